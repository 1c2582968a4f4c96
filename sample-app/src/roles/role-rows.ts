import type { Queries } from '../database/database.js';

/** The one role that the chains ask for by name. */
export const ADMIN = 'admin';

export interface Role {
  id: number;
  name: string;
  grants: string[];
}

export function readRoles(database: Queries): Promise<Role[]> {
  return database.query(
    `SELECT r.id, r.name, ARRAY(
       SELECT p.permission FROM role_permissions rp JOIN permissions p ON p.id = rp.permission_id
       WHERE rp.role_id = r.id ORDER BY p.permission) AS grants
     FROM roles r ORDER BY r.name`,
  );
}

/** Changes take turns, so a role cannot gain a grant between its check and its assignment. */
export async function lockRoles(transaction: Queries): Promise<Role[]> {
  await transaction.query('LOCK TABLE roles IN SHARE ROW EXCLUSIVE MODE');
  return readRoles(transaction);
}

export async function writeGrants(
  transaction: Queries,
  roleId: number,
  grants: string[],
): Promise<void> {
  await transaction.query(
    'INSERT INTO permissions (permission) SELECT unnest($1::text[]) ON CONFLICT DO NOTHING',
    [grants],
  );
  await transaction.query('DELETE FROM role_permissions WHERE role_id = $1', [roleId]);
  await transaction.query(
    'INSERT INTO role_permissions SELECT $1, id FROM permissions WHERE permission = ANY($2)',
    [roleId, grants],
  );
}
