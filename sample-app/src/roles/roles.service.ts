import { ConflictException, Injectable, NotFoundException } from '@nestjs/common';
import { SecurityManager, type Subject } from 'nestjs-shiro';
import { Database } from '../database/database.js';
import { mayGive } from './may-give.js';
import { MAX_GRANT, MAX_GRANTS } from './role-input.js';
import { ADMIN, lockRoles, readRoles, writeGrants, type Role } from './role-rows.js';

/** Why a role was not saved. */
export interface Refusal {
  status: 400 | 403;
  messages: string[];
}

@Injectable()
export class RolesService {
  constructor(
    private readonly database: Database,
    private readonly security: SecurityManager,
  ) {}

  list(): Promise<Role[]> {
    return readRoles(this.database);
  }

  async editable(id: number): Promise<Role> {
    return editableAmong(await this.list(), id);
  }

  /** A new role grants nothing, so there is nothing to check. */
  async create(name: string): Promise<number> {
    const [created] = await this.database.query<{ id: number }>(
      'INSERT INTO roles (name) VALUES ($1) ON CONFLICT DO NOTHING RETURNING id',
      [name],
    );
    if (!created) throw new ConflictException(`There is already a role "${name}".`);
    return created.id;
  }

  /** Saves all of the grants, or none. */
  async setGrants(subject: Subject, id: number, grants: string[]): Promise<Refusal | undefined> {
    const refusal = await this.database.transaction(async (transaction) => {
      const role = editableAmong(await lockRoles(transaction), id);
      const found = this.check(subject, role.grants, grants);
      if (!found) await writeGrants(transaction, id, grants);
      return found;
    });
    // After the commit: a request that came before it would cache the old grants again.
    if (!refusal) await this.security.invalidateAll();
    return refusal;
  }

  /** Only what changes is checked, so an editor can leave a grant that they could not have given. */
  private check(subject: Subject, before: string[], after: string[]): Refusal | undefined {
    if (after.length > MAX_GRANTS || after.some((grant) => grant.length > MAX_GRANT)) {
      const message = `A role may have ${MAX_GRANTS} grants of ${MAX_GRANT} characters at most.`;
      return { status: 400, messages: [message] };
    }
    const added = after.filter((grant) => !before.includes(grant));
    const removed = before.filter((grant) => !after.includes(grant));
    const slips = added.flatMap((grant) => this.security.checkGrant(grant)?.message ?? []);
    if (slips.length > 0) return { status: 400, messages: slips };

    const messages = [...added, ...removed]
      .filter((grant) => !mayGive(subject, grant))
      .map(
        (grant) =>
          `You may not give or take away "${grant}", since it allows more than you may do.`,
      );
    return messages.length > 0 ? { status: 403, messages } : undefined;
  }
}

/** The role `admin` never changes and always has a user, so someone can undo any other mistake. */
function editableAmong(roles: Role[], id: number): Role {
  const role = roles.find((each) => each.id === id);
  if (!role) throw new NotFoundException('There is no such role.');
  if (role.name === ADMIN) {
    throw new ConflictException(
      'The role "admin" is fixed, so that nobody can lock the admins out.',
    );
  }
  return role;
}
