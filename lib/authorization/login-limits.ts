import { LRUCache } from 'lru-cache';
import { ConfigurationError, LimitExceededError } from '../errors.js';
import { describeUnlessOnly } from '../foundation/option-checks.js';
import type { Log } from '../foundation/reporter.js';
import { atOnce } from '../realms/pacer.js';
import type { LoginLimit } from '../identity/principals.js';
import type { LimitTo } from '../realms/realm.js';
import { toStrings } from './grant-list.js';
import { Grants } from './grants.js';
import { IndexedList } from './indexed-list.js';
import { RoleHierarchy } from './role-hierarchy.js';

/** What a login with a `limitTo` meets where a rule asks only for a login. */
export type LimitedLogins = 'pass' | 'need-grant';

/** A limit is indexed with no pause for the event loop, so it has to be short. */
const MAX_ENTRIES = 10_000;
const MAX_BYTES = 16_000_000;
const ENTRY_BYTES = 700;
const ROLE_BYTES = 72;

/** Checks a `limitTo`. Only `undefined` and `null` mean that there is none. `source` gave it. */
export function toLimits(
  given: LimitTo | null | undefined,
  source: string,
  log: Log,
): LoginLimit[] {
  if (given === undefined || given === null) return [];
  const found = describeUnlessOnly(['roles', 'permissions'], given);
  if (found !== undefined) {
    throw new ConfigurationError(
      `${source} gave ${found} as "limitTo". Give { permissions, roles }, or null for no limit.`,
    );
  }
  const roles = toStrings(given.roles, `${source} gave limitTo.roles`, log);
  const permissions = toStrings(given.permissions, `${source} gave limitTo.permissions`, log);
  if (roles.length + permissions.length > MAX_ENTRIES) {
    throw new LimitExceededError(`${source} gave a "limitTo" of over ${MAX_ENTRIES} entries.`);
  }
  return [{ roles, permissions }];
}

/** Turns limits into `Grants`. A key brings its limit with each request, so equal ones share theirs. */
export class LimitCompiler {
  private readonly known = new LRUCache<string, Grants>({
    maxSize: MAX_BYTES,
    sizeCalculation: ({ bytes }) => Math.ceil(bytes),
  });

  constructor(
    private readonly caseSensitive: boolean,
    private readonly log: Log,
    private readonly hierarchy = new RoleHierarchy(),
  ) {}

  /** A role brings the roles below it, and no permission: those are for the other list to name. */
  compile(limit: LoginLimit): Grants {
    const key = JSON.stringify(limit);
    const known = this.known.get(key);
    if (known) return known;

    const roles = atOnce(this.hierarchy.expand(limit.roles));
    const list = new IndexedList(limit.permissions, this.caseSensitive);
    atOnce(list.build());
    list.warnOfMalformed('A "limitTo"', this.log);
    const bytes = ENTRY_BYTES + list.bytes + ROLE_BYTES * roles.size + 4 * key.length;
    const sources = [{ role: undefined, index: list.index, list }];
    const grants = new Grants(roles, sources, Infinity, bytes);
    this.known.set(key, grants);
    return grants;
  }
}
