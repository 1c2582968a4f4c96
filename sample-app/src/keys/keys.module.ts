import { Module } from '@nestjs/common';
import { FactorsModule } from '../factors/factors.module.js';
import { KeyPagesController } from './key-pages.controller.js';
import { KeyRealm } from './key.realm.js';
import { KeysApiController } from './keys-api.controller.js';
import { KeysService } from './keys.service.js';

@Module({
  imports: [FactorsModule],
  controllers: [KeysApiController, KeyPagesController],
  providers: [KeysService, KeyRealm],
  exports: [KeysService, KeyRealm],
})
export class KeysModule {}
