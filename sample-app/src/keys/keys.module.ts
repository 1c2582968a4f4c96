import { Module } from '@nestjs/common';
import { KeyRealm } from './key.realm.js';
import { KeysApiController } from './keys-api.controller.js';
import { KeysService } from './keys.service.js';

@Module({
  controllers: [KeysApiController],
  providers: [KeysService, KeyRealm],
  exports: [KeysService, KeyRealm],
})
export class KeysModule {}
