import { Injectable } from '@nestjs/common';
import type { Asked, RecordSource, RecordType, RelatedCondition, Subject } from 'nestjs-shiro';
import { Database } from '../database/database.js';
import { RecordSources } from '../database/record-sources.js';
import { userRowOf } from '../users/user-row.js';

/** What the rules need to know of a document. */
export interface DocumentRecord {
  id: number;
  ownerId: number;
  department: string | null;
  archived: boolean;
  folderId: number | null;
  published: boolean;
  /** Missing in a list, and for a user who may not read it. */
  note?: string;
}

type Rule = RelatedCondition<DocumentRecord, 'folder'>;

/** What each scope means in a grant such as `doc:read:*:dept`, for routes, lists and buttons. */
@Injectable()
export class DocumentRecords implements RecordType<DocumentRecord> {
  readonly name = 'doc';
  readonly recordSource: RecordSource;
  readonly fields = {
    id: 'integer',
    ownerId: 'integer',
    department: 'string',
    archived: 'boolean',
    folderId: 'integer',
    published: 'boolean',
  } as const;
  readonly related = { folder: { type: 'folder', by: 'folderId' } } as const;
  readonly guardedFields = { note: { read: 'readNote', write: 'writeNote' } };

  readonly scopes = {
    // By id and not by name, so that a list can use the index on owner_id.
    own: async (subject: Subject): Promise<{ ownerId: number | undefined }> => ({
      ownerId: (await userRowOf(this.database, subject))?.id,
    }),
    // A null equals nothing, so having no department does not open the documents that have none.
    dept: async (subject: Subject): Promise<{ department: string | null | undefined }> => ({
      department: (await userRowOf(this.database, subject))?.department,
    }),
    folder: (_: Subject, { action }: Asked): Rule => ({
      folder: { permits: action },
    }),
    // The only rule that runs for a guest, since `read` has no limit.
    published: (): { published: boolean } => ({ published: true }),
  };

  readonly limits = {
    'edit,delete': (): { archived: boolean } => ({ archived: false }),
    // A folder decides who reads a document, so choosing one is a way of sharing. This is a limit
    // and not a scope, so that a role with `doc:*` cannot fill other people's folders.
    place: (): Rule => ({
      permits: 'share',
      anyOf: [{ folderId: { isNull: true } }, { folder: { permits: 'edit' } }],
    }),
    // Without this, `doc:publish` would be a way to read every document.
    publish: (): Rule => ({ permits: 'share' }),
  };

  constructor(
    private readonly database: Database,
    sources: RecordSources,
  ) {
    this.recordSource = sources.table('documents', { ownerId: 'owner_id', folderId: 'folder_id' });
  }
}
