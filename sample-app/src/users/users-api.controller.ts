import { Body, Controller, Get, Param, Put } from '@nestjs/common';
import { CurrentSubject, Subject } from 'nestjs-shiro';
import { asRoleChange, asUsername, RoleChange } from './user-input.js';
import { UsersService, type User } from './users.service.js';

/** The chain `/api/admin/users/**` asks for `role:assign`. */
@Controller('api/admin/users')
export class UsersApiController {
  constructor(private readonly users: UsersService) {}

  @Get()
  list(): Promise<User[]> {
    return this.users.list();
  }

  @Put(':username/roles')
  setRoles(
    @CurrentSubject() subject: Subject,
    @Param('username', asUsername) username: string,
    @Body(asRoleChange) change: RoleChange,
  ): Promise<User> {
    return this.users.setRoles(subject, username, change);
  }
}
