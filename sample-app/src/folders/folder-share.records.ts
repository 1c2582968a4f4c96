import { Injectable } from '@nestjs/common';
import type { RecordSource } from 'nestjs-shiro';
import { RecordSources } from '../database/record-sources.js';

@Injectable()
export class FolderShareRecords {
  readonly name = 'folderShare';
  readonly recordSource: RecordSource;
  readonly idField = false;
  readonly fields = { folderId: 'integer', groupId: 'integer', access: 'string' } as const;
  readonly related = { group: { type: 'group', by: 'groupId' } } as const;

  constructor(sources: RecordSources) {
    this.recordSource = sources.table('folder_shares', {
      folderId: 'folder_id',
      groupId: 'group_id',
    });
  }
}
