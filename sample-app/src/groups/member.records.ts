import { Injectable } from '@nestjs/common';
import type { RecordSource } from 'nestjs-shiro';
import { RecordSources } from '../database/record-sources.js';

@Injectable()
export class MemberRecords {
  readonly name = 'member';
  readonly recordSource: RecordSource;
  readonly idField = false;
  readonly fields = { groupId: 'integer', userId: 'integer' } as const;

  constructor(sources: RecordSources) {
    this.recordSource = sources.table('group_members', { groupId: 'group_id', userId: 'user_id' });
  }
}
