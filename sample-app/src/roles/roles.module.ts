import { Module } from '@nestjs/common';
import { RolePagesController } from './role-pages.controller.js';
import { RolesService } from './roles.service.js';

@Module({ controllers: [RolePagesController], providers: [RolesService], exports: [RolesService] })
export class RolesModule {}
