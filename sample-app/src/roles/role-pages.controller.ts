import { Body, Get, Param, Post, Query, Redirect, Res } from '@nestjs/common';
import type { Response } from 'express';
import { CurrentSubject, SecurityManager, Subject } from 'nestjs-shiro';
import { Page, PageController } from '../pages/page.decorator.js';
import { asRoleForm, asRoleId, asRoleName, grantsIn, type RoleForm } from './role-input.js';
import { rolePage, rolesPage } from './role-views.js';
import { RolesService } from './roles.service.js';

/** The chain `/admin/roles/**` asks for `role:edit`, and for the password. */
@PageController('admin/roles')
export class RolePagesController {
  constructor(
    private readonly roles: RolesService,
    private readonly security: SecurityManager,
  ) {}

  @Get()
  @Page()
  async list(@CurrentSubject() subject: Subject, @Query('saved') saved?: string): Promise<string> {
    return rolesPage(subject, await this.roles.list(), saved === '1');
  }

  @Post()
  @Redirect('/admin/roles', 303)
  async create(@Body('name', asRoleName) name: string): Promise<{ url: string }> {
    return { url: `/admin/roles/${await this.roles.create(name)}` };
  }

  @Get(':roleId')
  @Page()
  async edit(
    @CurrentSubject() subject: Subject,
    @Param('roleId', asRoleId) id: number,
  ): Promise<string> {
    return rolePage(subject, this.security.catalogue(), await this.roles.editable(id));
  }

  /** A refused form is shown again as it was sent, so that no input is lost. */
  @Post(':roleId')
  @Page()
  async save(
    @CurrentSubject() subject: Subject,
    @Param('roleId', asRoleId) id: number,
    @Body(asRoleForm) form: RoleForm,
    @Res() response: Response,
  ): Promise<void> {
    const refusal = await this.roles.setGrants(subject, id, grantsIn(form));
    if (!refusal) return response.redirect(303, '/admin/roles?saved=1');
    const role = await this.roles.editable(id);
    const page = rolePage(subject, this.security.catalogue(), role, form, refusal.messages);
    response.status(refusal.status).send(page);
  }
}
