import { Injectable } from '@nestjs/common';
import type { AuthorizationInfo, PrincipalCollection, Realm } from 'nestjs-shiro';
import { Database } from '../database/database.js';

/** Given here and not through a role, so that a user with no role keeps their documents. */
export const OWNER_GRANT = 'doc:read,edit,delete,share,readNote,writeNote:*:own';
const ACTIONS = { edit: 'read,edit', read: 'read' };

/** The owner's grant, and one such as `doc:read,edit:3` for each share. It logs nobody in: SqlRealm does. */
@Injectable()
export class ShareRealm implements Realm {
  constructor(private readonly database: Database) {}

  async getAuthorizationInfo(principals: PrincipalCollection): Promise<AuthorizationInfo> {
    const shares = await this.database.query<{ id: number; access: keyof typeof ACTIONS }>(
      `SELECT s.document_id AS id, s.access FROM shares s
       JOIN users u ON u.id = s.user_id WHERE u.username = $1`,
      [principals.primary],
    );
    return {
      permissions: [OWNER_GRANT, ...shares.map(({ id, access }) => `doc:${ACTIONS[access]}:${id}`)],
    };
  }
}
