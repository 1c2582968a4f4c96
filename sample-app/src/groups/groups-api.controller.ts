import { Body, Controller, Delete, Get, HttpCode, Param, Post, Put } from '@nestjs/common';
import { asUsername } from '../users/user-input.js';
import { asGroupDraft, asGroupId, GroupDraft } from './group-input.js';
import { GroupsService, type Group } from './groups.service.js';

/** The chain `/api/admin/**` admits only admins. */
@Controller('api/admin/groups')
export class GroupsApiController {
  constructor(private readonly groups: GroupsService) {}

  @Get()
  list(): Promise<Group[]> {
    return this.groups.list();
  }

  @Post()
  create(@Body(asGroupDraft) draft: GroupDraft): Promise<Group> {
    return this.groups.create(draft);
  }

  @Put(':groupId/members/:username')
  @HttpCode(204)
  addMember(
    @Param('groupId', asGroupId) id: number,
    @Param('username', asUsername) username: string,
  ): Promise<void> {
    return this.groups.addMember(id, username);
  }

  @Delete(':groupId/members/:username')
  @HttpCode(204)
  removeMember(
    @Param('groupId', asGroupId) id: number,
    @Param('username', asUsername) username: string,
  ): Promise<void> {
    return this.groups.removeMember(id, username);
  }
}
