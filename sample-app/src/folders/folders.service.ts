import { Injectable, NotFoundException } from '@nestjs/common';
import type { PermittedRecords, Subject } from 'nestjs-shiro';
import { Database } from '../database/database.js';
import { userRowOf } from '../users/user-row.js';
import type { FolderDraft, FolderShareChange } from './folder-input.js';
import { SELECT_FOLDERS, type Folder } from './folder-lists.js';
import type { FolderRecord } from './folder.records.js';

export interface FolderShare {
  group: string;
  access: 'read' | 'edit';
}

@Injectable()
export class FoldersService {
  constructor(private readonly database: Database) {}

  async get(id: number): Promise<Folder> {
    const folder = await this.find(id);
    if (!folder) throw new NotFoundException('There is no such folder.');
    return folder;
  }

  /**
   * A subfolder belongs to its parent's owner. An editor who owned it could share what others put
   * there, and would keep it after leaving the group.
   */
  async create(
    subject: Subject,
    editable: PermittedRecords<FolderRecord>,
    { name, parentId }: FolderDraft,
  ): Promise<Folder> {
    const ownerId =
      parentId === null
        ? (await userRowOf(this.database, subject))?.id
        : (await this.find(parentId))?.ownerId;
    // Ids begin at 1. So a missing parent is denied like a forbidden one, to all but an admin.
    const draft = { ownerId: ownerId ?? 0, parentId };
    (await editable.among([draft])).checkNew(draft);
    if (ownerId === undefined) throw new NotFoundException('There is no such folder.');
    const [created] = await this.database.query<{ id: number }>(
      'INSERT INTO folders (owner_id, parent_id, name) VALUES ($1, $2, $3) RETURNING id',
      [ownerId, parentId, name],
    );
    return this.get(created!.id);
  }

  sharesOf(id: number): Promise<FolderShare[]> {
    return this.database.query(
      `SELECT g.name AS "group", s.access FROM folder_shares s JOIN groups g ON g.id = s.group_id
       WHERE s.folder_id = $1 ORDER BY g.name`,
      [id],
    );
  }

  /** It needs no `invalidate`: unlike a document's share, this is a related row and not a grant. */
  async share(id: number, { group, access }: FolderShareChange): Promise<FolderShare[]> {
    await this.get(id);
    const [found] = await this.database.query<{ id: number }>(
      'SELECT id FROM groups WHERE name = $1',
      [group],
    );
    if (!found) throw new NotFoundException('There is no such group.');
    if (access === 'none') {
      await this.database.query(
        'DELETE FROM folder_shares WHERE folder_id = $1 AND group_id = $2',
        [id, found.id],
      );
    } else {
      await this.database.query(
        `INSERT INTO folder_shares VALUES ($1, $2, $3)
         ON CONFLICT (folder_id, group_id) DO UPDATE SET access = $3`,
        [id, found.id, access],
      );
    }
    return this.sharesOf(id);
  }

  private async find(id: number): Promise<Folder | undefined> {
    const [folder] = await this.database.query<Folder>(`${SELECT_FOLDERS} WHERE f.id = $1`, [id]);
    return folder;
  }
}
