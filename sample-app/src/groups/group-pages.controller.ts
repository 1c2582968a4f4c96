import { Body, Get, Param, Post, Redirect } from '@nestjs/common';
import { CurrentSubject, Subject } from 'nestjs-shiro';
import { Page, PageController } from '../pages/page.decorator.js';
import { asUsername } from '../users/user-input.js';
import { asGroupDraft, asGroupId, GroupDraft } from './group-input.js';
import { groupsPage } from './group-views.js';
import { GroupsService } from './groups.service.js';

/** The chain `/admin/**` admits only admins who have given their password. */
@PageController('admin/groups')
export class GroupPagesController {
  constructor(private readonly groups: GroupsService) {}

  @Get()
  @Page()
  async list(@CurrentSubject() subject: Subject): Promise<string> {
    return groupsPage(subject, await this.groups.list());
  }

  @Post()
  @Redirect('/admin/groups', 303)
  async create(@Body(asGroupDraft) draft: GroupDraft): Promise<void> {
    await this.groups.create(draft);
  }

  @Post(':groupId/members')
  @Redirect('/admin/groups', 303)
  addMember(
    @Param('groupId', asGroupId) id: number,
    @Body('username', asUsername) username: string,
  ): Promise<void> {
    return this.groups.addMember(id, username);
  }

  @Post(':groupId/members/remove')
  @Redirect('/admin/groups', 303)
  removeMember(
    @Param('groupId', asGroupId) id: number,
    @Body('username', asUsername) username: string,
  ): Promise<void> {
    return this.groups.removeMember(id, username);
  }
}
