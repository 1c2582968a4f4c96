import { Body, Get, Param, Post, Query, Redirect } from '@nestjs/common';
import { CurrentSubject, Subject } from 'nestjs-shiro';
import { Page, PageController } from '../pages/page.decorator.js';
import { RolesService } from '../roles/roles.service.js';
import { asTickedRoles, asUsername, RoleChange } from './user-input.js';
import { usersPage } from './user-views.js';
import { UsersService } from './users.service.js';

/** The chain `/admin/users/**` asks for `role:assign`, and for the password. */
@PageController('admin/users')
export class UserPagesController {
  constructor(
    private readonly users: UsersService,
    private readonly roles: RolesService,
  ) {}

  @Get()
  @Page()
  async list(@CurrentSubject() subject: Subject, @Query('saved') saved?: string): Promise<string> {
    const [users, roles] = await Promise.all([this.users.list(), this.roles.list()]);
    return usersPage(subject, users, roles, saved === '1');
  }

  @Post(':username/roles')
  @Redirect('/admin/users?saved=1', 303)
  async setRoles(
    @CurrentSubject() subject: Subject,
    @Param('username', asUsername) username: string,
    @Body(asTickedRoles) change: RoleChange,
  ): Promise<void> {
    await this.users.setRoles(subject, username, change);
  }
}
