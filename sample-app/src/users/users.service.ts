import {
  BadRequestException,
  ConflictException,
  Injectable,
  NotFoundException,
} from '@nestjs/common';
import { SecurityManager, type Subject } from 'nestjs-shiro';
import { Database } from '../database/database.js';
import { GrantRefusedException, mayAssign } from '../roles/may-give.js';
import { ADMIN, lockRoles } from '../roles/role-rows.js';
import type { RoleChange } from './user-input.js';

export interface User {
  username: string;
  roles: string[];
}

@Injectable()
export class UsersService {
  constructor(
    private readonly database: Database,
    private readonly security: SecurityManager,
  ) {}

  list(): Promise<User[]> {
    return this.database.query(
      `SELECT u.username, ARRAY(
         SELECT r.name FROM user_roles ur JOIN roles r ON r.id = ur.role_id
         WHERE ur.user_id = u.id ORDER BY r.name) AS roles
       FROM users u ORDER BY u.username`,
    );
  }

  async setRoles(subject: Subject, username: string, { roles }: RoleChange): Promise<User> {
    await this.database.transaction(async (transaction) => {
      // The lock makes changes take turns, so two admins cannot each remove the other.
      const known = await lockRoles(transaction);
      const unknown = roles.find((role) => !known.some(({ name }) => name === role));
      if (unknown !== undefined) throw new BadRequestException(`There is no role "${unknown}".`);
      const [user] = await transaction.query<{ id: number }>(
        'SELECT id FROM users WHERE username = $1',
        [username],
      );
      if (!user) throw new NotFoundException('There is no such user.');

      const before = await transaction.query<{ id: number }>(
        'DELETE FROM user_roles WHERE user_id = $1 RETURNING role_id AS id',
        [user.id],
      );
      const refused = known
        .filter((role) => roles.includes(role.name) !== before.some(({ id }) => id === role.id))
        .find((role) => !mayAssign(subject, role));
      if (refused) {
        throw new GrantRefusedException(
          `You may not give or take away the role "${refused.name}", since it allows more than you may do.`,
        );
      }
      await transaction.query(
        'INSERT INTO user_roles SELECT $1, id FROM roles WHERE name = ANY($2)',
        [user.id, roles],
      );
      const admins = await transaction.query(
        `SELECT 1 FROM user_roles ur JOIN roles r ON r.id = ur.role_id WHERE r.name = $1 LIMIT 1`,
        [ADMIN],
      );
      if (admins.length === 0) throw new ConflictException('At least one user must be an admin.');
    });
    // After the commit: a request that came before it would cache the old roles again.
    await this.security.invalidate(username);
    return { username, roles: [...new Set(roles)].sort() };
  }
}
