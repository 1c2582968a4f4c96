import { Module } from '@nestjs/common';
import { GroupPagesController } from './group-pages.controller.js';
import { GroupRecords } from './group.records.js';
import { GroupsApiController } from './groups-api.controller.js';
import { GroupsService } from './groups.service.js';
import { MemberRecords } from './member.records.js';

@Module({
  controllers: [GroupsApiController, GroupPagesController],
  providers: [GroupsService, GroupRecords, MemberRecords],
  exports: [GroupRecords, MemberRecords],
})
export class GroupsModule {}
