import { Module } from '@nestjs/common';
import { RolesModule } from '../roles/roles.module.js';
import { UserPagesController } from './user-pages.controller.js';
import { UsersApiController } from './users-api.controller.js';
import { UsersService } from './users.service.js';

@Module({
  imports: [RolesModule],
  controllers: [UsersApiController, UserPagesController],
  providers: [UsersService],
})
export class UsersModule {}
