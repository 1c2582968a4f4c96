import { Injectable, NotFoundException } from '@nestjs/common';
import {
  SecurityManager,
  type FieldAccess,
  type PermittedRecords,
  type Subject,
} from 'nestjs-shiro';
import { toSql } from 'nestjs-shiro/sql';
import { Database } from '../database/database.js';
import type { Paging } from '../input/paging.js';
import type { ShareChange } from '../sharing/share-input.js';
import { userRowOf } from '../users/user-row.js';
import type { Draft, NewDraft, Place, Publication, Search } from './document-input.js';
import type { DocumentRecord } from './document.records.js';

export interface DocumentSummary extends DocumentRecord {
  title: string;
  owner: string;
}

export interface Document extends DocumentSummary {
  body: string;
}

export interface Share {
  username: string;
  access: 'read' | 'edit';
}

interface Filter extends Search {
  folderId?: number;
  published?: boolean;
}

type Documents = PermittedRecords<DocumentRecord>;

/** It has no note, so a list needs no `mask`. */
const SUMMARY = `d.id, d.title, u.username AS owner, d.owner_id AS "ownerId", d.department, d.archived,
  d.folder_id AS "folderId", d.published`;

const COLUMNS = {
  id: 'd.id',
  ownerId: 'd.owner_id',
  department: 'd.department',
  archived: 'd.archived',
  folderId: 'd.folder_id',
  published: 'd.published',
};

/** A whole document leaves this class only through `get`, which masks it. */
@Injectable()
export class DocumentsService {
  constructor(
    private readonly database: Database,
    private readonly security: SecurityManager,
  ) {}

  /** Filtered in SQL, so every page is full and a row that is not permitted is never loaded. */
  list(
    permitted: Documents,
    { after = 0, limit }: Paging,
    { folderId, note, published }: Filter,
  ): Promise<DocumentSummary[]> {
    // Without `using`, a few searches would spell out a note that the user may not read.
    const usable = permitted.using(note === undefined ? [] : ['note']);
    const { sql, params } = toSql(usable, {
      dialect: 'postgres',
      columns: COLUMNS,
      firstParameter: 6,
    });
    return this.database.query(
      `SELECT ${SUMMARY} FROM documents d JOIN users u ON u.id = d.owner_id
       WHERE d.id > $1 AND ($3::int IS NULL OR d.folder_id = $3)
         AND ($4::text IS NULL OR strpos(lower(d.note), lower($4)) > 0)
         AND ($5::boolean IS NULL OR d.published = $5) AND ${sql}
       ORDER BY d.id LIMIT $2`,
      // LIMIT NULL is no limit.
      [after, limit ?? null, folderId ?? null, note ?? null, published ?? null, ...params],
    );
  }

  async get(permitted: Documents, id: number): Promise<Document> {
    const document = await this.load(id);
    // `mask` makes every field optional in the type, but takes away only the note.
    return (await permitted.among([document])).mask(document) as Document;
  }

  /** What a form may do with the note of this document, or with that of a new one. */
  async fieldAccess(permitted: Documents, record: Partial<DocumentRecord>): Promise<FieldAccess> {
    return (await permitted.among([record])).fieldAccess(record);
  }

  /** The fields that a new document gets from its owner, and never from a request. */
  async blank(subject: Subject): Promise<Omit<DocumentRecord, 'id'>> {
    const user = await userRowOf(this.database, subject);
    if (!user) throw new NotFoundException('There is no such user.');
    const { id: ownerId, department } = user;
    return { ownerId, department, archived: false, published: false, folderId: null };
  }

  /** It needs no `invalidate`: the scope `own` covers the new document, and no grant changes. */
  async create(subject: Subject, { title, body, note, folderId }: NewDraft): Promise<Document> {
    const draft = { ...(await this.blank(subject)), folderId, note };
    const placeable = await subject.permittedRecords<DocumentRecord>('doc:place');
    (await placeable.among([draft])).checkNew(draft);
    const [created] = await this.database.query<{ id: number }>(
      `INSERT INTO documents (owner_id, department, folder_id, title, body, note)
       VALUES ($1, $2, $3, $4, $5, $6) RETURNING id`,
      [draft.ownerId, draft.department, folderId, title, body, note ?? ''],
    );
    return this.get(placeable, created!.id);
  }

  async move(placeable: Documents, id: number, place: Place): Promise<Document> {
    // Judged as if it were in no folder, so that an owner can take it out of one they have lost.
    const before = { ...(await this.load(id)), folderId: null };
    (await placeable.among([before, place])).checkChange(before, place);
    await this.database.query('UPDATE documents SET folder_id = $2 WHERE id = $1', [
      id,
      place.folderId,
    ]);
    return this.get(placeable, id);
  }

  /** `checkChange` denies a draft that has a note, unless the user may write that too. */
  async update(editable: Documents, id: number, draft: Draft): Promise<Document> {
    const before = await this.load(id);
    (await editable.among([before])).checkChange(before, draft);
    await this.database.query(
      'UPDATE documents SET title = $2, body = $3, note = COALESCE($4, note) WHERE id = $1',
      [id, draft.title, draft.body, draft.note ?? null],
    );
    return this.get(editable, id);
  }

  /** It needs no `invalidate`: the scope `published` reads the row for each request. */
  async publish(publishable: Documents, id: number, change: Publication): Promise<Document> {
    const before = await this.load(id);
    (await publishable.among([before])).checkChange(before, change);
    await this.database.query('UPDATE documents SET published = $2 WHERE id = $1', [
      id,
      change.published,
    ]);
    return this.get(publishable, id);
  }

  /** Ids are never used again, so a cached grant on a deleted document opens nothing. */
  async delete(id: number): Promise<void> {
    const rows = await this.database.query('DELETE FROM documents WHERE id = $1 RETURNING id', [
      id,
    ]);
    if (rows.length === 0) throw new NotFoundException('There is no such document.');
  }

  sharesOf(id: number): Promise<Share[]> {
    return this.database.query(
      `SELECT u.username, s.access FROM shares s JOIN users u ON u.id = s.user_id
       WHERE s.document_id = $1 ORDER BY u.username`,
      [id],
    );
  }

  async share(id: number, username: string, { access }: ShareChange): Promise<Share[]> {
    await this.load(id);
    const [user] = await this.database.query<{ id: number }>(
      'SELECT id FROM users WHERE username = $1',
      [username],
    );
    if (!user) throw new NotFoundException('There is no such user.');
    if (access === 'none') {
      await this.database.query('DELETE FROM shares WHERE document_id = $1 AND user_id = $2', [
        id,
        user.id,
      ]);
    } else {
      await this.database.query(
        `INSERT INTO shares VALUES ($1, $2, $3)
         ON CONFLICT (document_id, user_id) DO UPDATE SET access = $3`,
        [id, user.id, access],
      );
    }
    // A share is a grant, and grants are cached.
    await this.security.invalidate(username);
    return this.sharesOf(id);
  }

  private async load(id: number): Promise<Document> {
    const [document] = await this.database.query<Document>(
      `SELECT ${SUMMARY}, d.body, d.note FROM documents d JOIN users u ON u.id = d.owner_id
       WHERE d.id = $1`,
      [id],
    );
    if (!document) throw new NotFoundException('There is no such document.');
    return document;
  }
}
