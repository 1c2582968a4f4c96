import type { Subject } from 'nestjs-shiro';
import type { Queries } from '../database/database.js';

export interface UserRow {
  id: number;
  department: string | null;
}

export async function userRowOf(
  database: Queries,
  { principal }: Subject,
): Promise<UserRow | undefined> {
  if (principal === undefined) return undefined; // A guest.
  const [user] = await database.query<UserRow>(
    'SELECT id, department FROM users WHERE username = $1',
    [principal],
  );
  return user;
}
