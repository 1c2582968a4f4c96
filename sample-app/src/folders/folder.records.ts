import { Injectable } from '@nestjs/common';
import type { Asked, RecordSource, RecordType, RelatedCondition, Subject } from 'nestjs-shiro';
import { Database } from '../database/database.js';
import { RecordSources } from '../database/record-sources.js';
import { userRowOf } from '../users/user-row.js';

export interface FolderRecord {
  id: number;
  ownerId: number;
  parentId: number | null;
}

type Rule = RelatedCondition<FolderRecord, 'parent' | 'shares'>;

/** The shares that allow each action. No share allows any other, such as sharing. */
const ACCESS_FOR = new Map([
  ['read', ['read', 'edit']],
  ['edit', ['edit']],
]);

/** A folder is open to its owner, to the groups that it is shared with, and as its parent is. */
@Injectable()
export class FolderRecords implements RecordType<FolderRecord> {
  readonly name = 'folder';
  readonly recordSource: RecordSource;
  readonly fields = { id: 'integer', ownerId: 'integer', parentId: 'integer' } as const;
  readonly related = {
    parent: { type: 'folder', by: 'parentId' },
    shares: { type: 'folderShare', on: 'folderId' },
  } as const;

  readonly scopes = {
    own: async (subject: Subject): Promise<{ ownerId: number | undefined }> => ({
      ownerId: (await userRowOf(this.database, subject))?.id,
    }),
    shared: async (subject: Subject, { action }: Asked): Promise<Rule> => {
      const userId = (await userRowOf(this.database, subject))?.id;
      const access = { in: ACCESS_FOR.get(action) ?? [] };
      return { shares: { some: { access, group: { some: { members: { some: { userId } } } } } } };
    },
    inherited: (_: Subject, { action }: Asked): Rule => ({
      parent: { permits: action },
    }),
  };

  constructor(
    private readonly database: Database,
    sources: RecordSources,
  ) {
    this.recordSource = sources.table('folders', { ownerId: 'owner_id', parentId: 'parent_id' });
  }
}
