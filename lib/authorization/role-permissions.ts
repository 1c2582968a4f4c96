import { LRUCache } from 'lru-cache';
import { ConfigurationError, messageOf, quote } from '../errors.js';
import { withDeadline } from '../overload/deadline.js';
import type { MaybePromise } from '../foundation/maybe-promise.js';
import type { Log } from '../foundation/reporter.js';
import { MAX_GRANTS, PermissionIndex } from '../permissions/permission-index.js';
import { Pacer, type Steps } from '../realms/pacer.js';
import { toStrings } from './grant-list.js';
import { Grants, type GrantSource } from './grants.js';
import { IndexedList } from './indexed-list.js';
import type { Revocations } from './revocations.js';

export type RolePermissionsLookup = (
  role: string,
) => MaybePromise<Iterable<string> | null | undefined>;

export type RolePermissions = Record<string, Iterable<string>> | RolePermissionsLookup;

export interface RoleSource extends GrantSource {
  readonly expiresAt: number;
}

export type RoleResolver = (role: string) => MaybePromise<RoleSource | undefined>;

export function fixedRoles(
  table: Record<string, Iterable<string>>,
  caseSensitive: boolean,
): RoleResolver {
  const sources = new Map<string, RoleSource>();
  for (const [role, permissions] of Object.entries(table)) {
    const index = indexOf(permissions, caseSensitive, `rolePermissions, role ${quote(role)}`);
    sources.set(role, { role, index, list: undefined, expiresAt: Infinity });
  }
  return (role) => sources.get(role);
}

/** For the option `guestPermissions`. An empty list is the same as none. */
export function guestGrantsOf(
  permissions: readonly string[] | undefined,
  caseSensitive: boolean,
): Grants | undefined {
  if (!permissions?.length) return undefined;
  const index = indexOf(permissions, caseSensitive, 'guestPermissions');
  return new Grants(new Set(), [{ role: undefined, index, list: undefined }], Infinity, 0);
}

function indexOf(
  permissions: Iterable<string>,
  caseSensitive: boolean,
  place: string,
): PermissionIndex {
  const index = new PermissionIndex(caseSensitive);
  try {
    let count = 0;
    for (const permission of permissions) {
      if (++count > MAX_GRANTS) throw new Error(`it has over ${MAX_GRANTS} permissions.`);
      index.add(permission);
    }
  } catch (error) {
    throw new ConfigurationError(`In ${place}: ${messageOf(error)}`);
  }
  return index;
}

interface LookupSettings {
  readonly caseSensitive: boolean;
  /** 0 when the cache is off. */
  readonly ttl: number;
  readonly maxBytes: number;
  readonly realmTimeout: number;
}

interface KnownRole {
  readonly mark: number;
  readonly expiresAt: number;
  readonly list: IndexedList | undefined;
  source?: MaybePromise<RoleSource>;
}

const MAX_ROLES = 10_000;
/** How long an expired role is kept for its index, which the next load may find unchanged. */
const KEPT_EXPIRED = 60_000;

export function lookedUpRoles(
  lookup: RolePermissionsLookup,
  { caseSensitive, ttl, maxBytes, realmTimeout }: LookupSettings,
  revocations: Revocations,
  log: Log,
): RoleResolver {
  // No role counts for less than its share, which bounds their number too.
  const share = Math.max(1, Math.floor(maxBytes / MAX_ROLES));
  const known = new LRUCache<string, KnownRole>({
    maxSize: maxBytes,
    sizeCalculation: ({ list }) => Math.max(share, list?.bytes ?? 0),
  });
  // One for all roles, since a subject's many small ones can come at the same moment.
  const pacer = new Pacer();
  revocations.listen((revoked) => revoked === undefined && known.clear());

  function dropUnused(): void {
    for (;;) {
      const [oldest] = known.rvalues();
      if (!oldest || Date.now() < oldest.expiresAt + KEPT_EXPIRED) return;
      known.pop();
    }
  }

  async function load(role: string, entry: KnownRole): Promise<RoleSource> {
    const what = `rolePermissions(${quote(role)})`;
    const given = await withDeadline(lookup(role), realmTimeout, what);
    const permissions = toStrings(given, `${what} gave permissions`, log);
    const list = await pacer.run(listOf(permissions, entry.list, what));
    const source = { role, index: list.index, list, expiresAt: entry.expiresAt };
    if (known.peek(role) === entry) known.set(role, { ...entry, list, source });
    return source;
  }

  /** An unchanged role keeps its index, which the subjects cached before this load still share. */
  function* listOf(
    permissions: readonly string[],
    last: IndexedList | undefined,
    what: string,
  ): Steps<IndexedList> {
    if (last && (yield* last.equals(permissions))) return last;
    const list = new IndexedList(permissions, caseSensitive);
    yield* list.build();
    list.warnOfMalformed(what, log);
    return list;
  }

  return (role) => {
    const last = known.get(role);
    // Any invalidation counts: it may have been made because one of the user's roles changed.
    const isFresh = last?.mark === revocations.mark && Date.now() < last.expiresAt;
    if (isFresh && last.source && revocations.isComplete) return last.source;
    const entry: KnownRole = {
      mark: revocations.mark,
      expiresAt: Date.now() + ttl,
      list: last?.list,
    };
    known.set(role, entry);
    dropUnused();
    return (entry.source = load(role, entry).catch((error: unknown) => {
      entry.source = undefined;
      throw error;
    }));
  };
}
