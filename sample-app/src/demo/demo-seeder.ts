import { Injectable, type OnModuleInit } from '@nestjs/common';
import { PasswordService } from 'nestjs-shiro';
import { Database, type Queries } from '../database/database.js';
import { writeGrants } from '../roles/role-rows.js';
import { DOCUMENTS, FOLDERS, GROUPS, ROLES, USERS } from './demo-data.js';

/** Fills a database that has no users, and leaves any other as it is. */
@Injectable()
export class DemoSeeder implements OnModuleInit {
  constructor(
    private readonly database: Database,
    private readonly passwords: PasswordService,
  ) {}

  onModuleInit(): Promise<void> {
    return this.database.transaction(async (transaction) => {
      // Instances that start together take turns.
      await transaction.query('LOCK TABLE users IN SHARE ROW EXCLUSIVE MODE');
      if ((await transaction.query('SELECT 1 FROM users LIMIT 1')).length > 0) return;
      await this.addRoles(transaction);
      await this.addUsers(transaction);
      await this.addGroups(transaction);
      await this.addFolders(transaction);
      await this.addDocuments(transaction);
    });
  }

  private async addRoles(transaction: Queries): Promise<void> {
    for (const [name, grants] of Object.entries(ROLES)) {
      const [role] = await transaction.query<{ id: number }>(
        'INSERT INTO roles (name) VALUES ($1) RETURNING id',
        [name],
      );
      await writeGrants(transaction, role!.id, grants);
    }
  }

  private async addUsers(transaction: Queries): Promise<void> {
    for (const { username, password, role, department } of USERS) {
      await transaction.query(
        `WITH u AS (INSERT INTO users (username, password_hash, department)
                    VALUES ($1, $2, $3) RETURNING id)
         INSERT INTO user_roles SELECT u.id, r.id FROM u, roles r WHERE r.name = $4`,
        [username, await this.passwords.hash(password), department ?? null, role ?? null],
      );
    }
  }

  private async addGroups(transaction: Queries): Promise<void> {
    for (const [name, members] of Object.entries(GROUPS)) {
      await transaction.query(
        `WITH g AS (INSERT INTO groups (name) VALUES ($1) RETURNING id)
         INSERT INTO group_members SELECT g.id, u.id FROM g, users u WHERE u.username = ANY($2)`,
        [name, members],
      );
    }
  }

  private async addFolders(transaction: Queries): Promise<void> {
    for (const { owner, name, parent, shares } of FOLDERS) {
      await transaction.query(
        `WITH f AS (INSERT INTO folders (owner_id, name, parent_id)
                    SELECT id, $2, (SELECT id FROM folders WHERE name = $3)
                    FROM users WHERE username = $1 RETURNING id)
         INSERT INTO folder_shares SELECT f.id, g.id, s.value
         FROM f, json_each_text($4::text::json) s JOIN groups g ON g.name = s.key`,
        [owner, name, parent ?? null, JSON.stringify(shares)],
      );
    }
  }

  private async addDocuments(transaction: Queries): Promise<void> {
    for (const { owner, title, body, shares, folder, ...more } of DOCUMENTS) {
      const { note = '', archived = false, published = false } = more;
      await transaction.query(
        `WITH d AS (INSERT INTO documents (owner_id, department, title, body, archived, folder_id, note, published)
                    SELECT id, department, $2, $3, $4, (SELECT id FROM folders WHERE name = $6), $7, $8
                    FROM users WHERE username = $1 RETURNING id)
         INSERT INTO shares SELECT d.id, u.id, s.value
         FROM d, json_each_text($5::text::json) s JOIN users u ON u.username = s.key`,
        [owner, title, body, archived, JSON.stringify(shares), folder ?? null, note, published],
      );
    }
  }
}
