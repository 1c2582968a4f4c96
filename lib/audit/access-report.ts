import type { Access } from './access-grid.js';

export interface AccessEntry {
  kind: 'http' | 'graphql' | 'websocket' | 'message';
  /** For a route. One that takes every method is listed under each of the five common ones. */
  method?: string;
  /** A route's path, a field such as `Query.doc`, or a message's pattern. */
  target: string;
  /** Such as `DocsController.edit`. */
  handler: string;
  /** The chain and the decorators together, in words. */
  rule: string;
  /** The rule that applies, such as `/admin/** = authc, roles[admin]`. */
  chain?: string;
  decorators: string[];
  guest: Access;
  /** Someone who is logged in, and has no role. */
  user: Access;
  /** Someone who is logged in, and has that one role. */
  roles: Record<string, Access>;
  /** Set if the `'depends'` of `user` is about the record: its scopes, such as `own or dept`. */
  userRecords?: string;
  /** The same for a guest, by `guestPermissions`. */
  guestRecords?: string;
  /** The same, by role. */
  records?: Record<string, string>;
  /** The relations that its scopes and limits could follow, such as `page.space`. */
  related?: string[];
}

/** Plain JSON in a fixed order, so that a snapshot changes only when a rule does. */
export interface AccessReport {
  roles: string[];
  entries: AccessEntry[];
}

export function labelOf({ kind, method }: AccessEntry): string {
  return method ?? { http: 'HTTP', graphql: 'GQL', websocket: 'WS', message: 'RPC' }[kind];
}

/** A line for the table and the page, if it has relations. */
export function relatedOf({ related }: AccessEntry): string[] {
  return related ? [`may follow ${related.join(', ')}`] : [];
}

/** The answers of one entry, under the columns guest, user and each role. */
export function cellsOf(
  entry: AccessEntry,
  roles: readonly string[],
): { access: Access; records?: string }[] {
  const records = new Map(Object.entries(entry.records ?? {}));
  return [
    { access: entry.guest, records: entry.guestRecords },
    { access: entry.user, records: entry.userRecords },
    ...roles.map((role) => ({ access: entry.roles[role]!, records: records.get(role) })),
  ];
}
