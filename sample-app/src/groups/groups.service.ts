import { ConflictException, Injectable, NotFoundException } from '@nestjs/common';
import { Database } from '../database/database.js';
import type { GroupDraft } from './group-input.js';

export interface Group {
  id: number;
  name: string;
  members: string[];
}

/** Nothing here needs `invalidate`: the rules read the members anew for each request. */
@Injectable()
export class GroupsService {
  constructor(private readonly database: Database) {}

  list(): Promise<Group[]> {
    return this.database.query(
      `SELECT g.id, g.name, ARRAY(
         SELECT u.username FROM group_members m JOIN users u ON u.id = m.user_id
         WHERE m.group_id = g.id ORDER BY u.username) AS members
       FROM groups g ORDER BY g.name`,
    );
  }

  async create({ name }: GroupDraft): Promise<Group> {
    const [created] = await this.database.query<{ id: number }>(
      'INSERT INTO groups (name) VALUES ($1) ON CONFLICT DO NOTHING RETURNING id',
      [name],
    );
    if (!created) throw new ConflictException(`There is already a group named "${name}".`);
    return { id: created.id, name, members: [] };
  }

  async addMember(id: number, username: string): Promise<void> {
    await this.database.query(
      'INSERT INTO group_members VALUES ($1, $2) ON CONFLICT DO NOTHING',
      await this.membership(id, username),
    );
  }

  async removeMember(id: number, username: string): Promise<void> {
    await this.database.query(
      'DELETE FROM group_members WHERE group_id = $1 AND user_id = $2',
      await this.membership(id, username),
    );
  }

  private async membership(id: number, username: string): Promise<[group: number, user: number]> {
    const [group] = await this.database.query<{ userId: number | null }>(
      'SELECT (SELECT id FROM users WHERE username = $2) AS "userId" FROM groups WHERE id = $1',
      [id, username],
    );
    if (!group) throw new NotFoundException('There is no such group.');
    if (group.userId === null) throw new NotFoundException('There is no such user.');
    return [id, group.userId];
  }
}
