import { Module } from '@nestjs/common';
import { FactorsModule } from '../factors/factors.module.js';
import { KeysModule } from '../keys/keys.module.js';
import { AccountPagesController } from './account-pages.controller.js';

@Module({ imports: [FactorsModule, KeysModule], controllers: [AccountPagesController] })
export class AccountModule {}
