import { Injectable, NotFoundException } from '@nestjs/common';
import { SecurityManager, type PermittedRecords, type Subject } from 'nestjs-shiro';
import { toSql } from 'nestjs-shiro/sql';
import { Database } from '../database/database.js';
import type { Paging } from '../input/paging.js';
import type { ShareChange } from '../sharing/share-input.js';
import { userRowOf } from '../users/user-row.js';
import type { Draft, NewDraft, Place } from './document-input.js';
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

const SUMMARY = `d.id, d.title, u.username AS owner, d.owner_id AS "ownerId", d.department, d.archived,
  d.folder_id AS "folderId"`;

@Injectable()
export class DocumentsService {
  constructor(
    private readonly database: Database,
    private readonly security: SecurityManager,
  ) {}

  /** Filtered in SQL, so every page is full and a row that is not permitted is never loaded. */
  list(
    permitted: PermittedRecords<DocumentRecord>,
    { after = 0, limit }: Paging,
    folderId?: number,
  ): Promise<DocumentSummary[]> {
    const { sql, params } = toSql(permitted, {
      dialect: 'postgres',
      columns: {
        id: 'd.id',
        ownerId: 'd.owner_id',
        department: 'd.department',
        archived: 'd.archived',
        folderId: 'd.folder_id',
      },
      firstParameter: 4,
    });
    return this.database.query(
      `SELECT ${SUMMARY} FROM documents d JOIN users u ON u.id = d.owner_id
       WHERE d.id > $1 AND ($3::int IS NULL OR d.folder_id = $3) AND ${sql}
       ORDER BY d.id LIMIT $2`,
      // LIMIT NULL is no limit.
      [after, limit ?? null, folderId ?? null, ...params],
    );
  }

  async get(id: number): Promise<Document> {
    const [document] = await this.database.query<Document>(
      `SELECT ${SUMMARY}, d.body FROM documents d JOIN users u ON u.id = d.owner_id WHERE d.id = $1`,
      [id],
    );
    if (!document) throw new NotFoundException('There is no such document.');
    return document;
  }

  /** It needs no `invalidate`: the scope `own` covers the new document, and no grant changes. */
  async create(subject: Subject, { title, body, folderId }: NewDraft): Promise<Document> {
    const user = await userRowOf(this.database, subject);
    if (!user) throw new NotFoundException('There is no such user.');
    const draft = { ownerId: user.id, department: user.department, archived: false, folderId };
    const placeable = await subject.permittedRecords<DocumentRecord>('doc:place');
    (await placeable.among([draft])).checkNew(draft);
    const [created] = await this.database.query<{ id: number }>(
      `INSERT INTO documents (owner_id, department, folder_id, title, body)
       VALUES ($1, $2, $3, $4, $5) RETURNING id`,
      [user.id, user.department, folderId, title, body],
    );
    return { id: created!.id, ...draft, title, body, owner: subject.principal! };
  }

  async move(
    placeable: PermittedRecords<DocumentRecord>,
    id: number,
    place: Place,
  ): Promise<Document> {
    // Judged as if it were in no folder, so that an owner can take it out of one they have lost.
    const before = { ...(await this.get(id)), folderId: null };
    (await placeable.among([before, place])).checkChange(before, place);
    await this.database.query('UPDATE documents SET folder_id = $2 WHERE id = $1', [
      id,
      place.folderId,
    ]);
    return this.get(id);
  }

  async update(id: number, { title, body }: Draft): Promise<Document> {
    await this.database.query('UPDATE documents SET title = $2, body = $3 WHERE id = $1', [
      id,
      title,
      body,
    ]);
    return this.get(id);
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
    await this.get(id);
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
}
