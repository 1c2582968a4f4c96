import { Injectable } from '@nestjs/common';
import type { PermittedRecords, Subject } from 'nestjs-shiro';
import { toSql } from 'nestjs-shiro/sql';
import { Database } from '../database/database.js';
import type { Paging } from '../input/paging.js';
import { withPaths, type FolderWithPath } from './folder-paths.js';
import type { FolderRecord } from './folder.records.js';

export interface Folder extends FolderRecord {
  name: string;
  owner: string;
}

export const SELECT_FOLDERS = `
  SELECT f.id, f.name, u.username AS owner, f.owner_id AS "ownerId", f.parent_id AS "parentId"
  FROM folders f JOIN users u ON u.id = f.owner_id`;

/** Each list is filtered by `folder:read`, so none names a folder that the user may not read. */
@Injectable()
export class FolderLists {
  constructor(private readonly database: Database) {}

  list(
    readable: PermittedRecords<FolderRecord>,
    { after = 0, limit }: Paging = {},
  ): Promise<Folder[]> {
    return this.select(readable, 'f.id > $1', after, limit);
  }

  inside(readable: PermittedRecords<FolderRecord>, parentId: number): Promise<Folder[]> {
    return this.select(readable, 'f.parent_id = $1', parentId);
  }

  /** To read a document or a subfolder is not to read the folder that holds it. */
  async ifReadable(subject: Subject, id: number | null): Promise<Folder | undefined> {
    if (id === null) return undefined;
    const [folder] = await this.select(
      await subject.permittedRecords('folder:read'),
      'f.id = $1',
      id,
    );
    return folder;
  }

  /** The folders that the user may put something into. */
  async destinations(subject: Subject): Promise<FolderWithPath[]> {
    const folders = withPaths(await this.list(await subject.permittedRecords('folder:read')));
    const editable = await subject.permittedRecords<FolderRecord>('folder:edit');
    return (await editable.among(folders)).filter(folders);
  }

  private select(
    readable: PermittedRecords<FolderRecord>,
    where: string,
    id: number,
    limit?: number,
  ): Promise<Folder[]> {
    const { sql, params } = toSql(readable, {
      dialect: 'postgres',
      columns: { id: 'f.id', ownerId: 'f.owner_id', parentId: 'f.parent_id' },
      firstParameter: 3,
    });
    return this.database.query(
      `${SELECT_FOLDERS} WHERE ${where} AND ${sql} ORDER BY f.id LIMIT $2`,
      [id, limit ?? null, ...params],
    );
  }
}
