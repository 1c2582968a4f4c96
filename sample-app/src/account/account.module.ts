import { Module } from '@nestjs/common';
import { KeysModule } from '../keys/keys.module.js';
import { AccountPagesController } from './account-pages.controller.js';

@Module({ imports: [KeysModule], controllers: [AccountPagesController] })
export class AccountModule {}
