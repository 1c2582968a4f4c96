import { Injectable } from '@nestjs/common';
import type { RecordSource } from 'nestjs-shiro';
import { RecordSources } from '../database/record-sources.js';

/** Leads from a folder's share to the members. */
@Injectable()
export class GroupRecords {
  readonly name = 'group';
  readonly recordSource: RecordSource;
  readonly fields = { id: 'integer' } as const;
  readonly related = { members: { type: 'member', on: 'groupId' } } as const;

  constructor(sources: RecordSources) {
    this.recordSource = sources.table('groups');
  }
}
