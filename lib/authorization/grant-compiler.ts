import { LimitExceededError } from '../errors.js';
import { after, afterAll, isPending, type MaybePromise } from '../foundation/maybe-promise.js';
import type { Log } from '../foundation/reporter.js';
import { MAX_GRANTS } from '../permissions/permission-index.js';
import { atOnce, paced, type Steps } from '../realms/pacer.js';
import type { GrantList } from './grant-list.js';
import { Grants, type GrantSource } from './grants.js';
import { IndexedList } from './indexed-list.js';
import { RoleHierarchy } from './role-hierarchy.js';
import type { RoleResolver, RoleSource } from './role-permissions.js';
import type { SharedIndexes } from './shared-indexes.js';

export interface CompileSettings {
  /** Only the cache gives this, since it must then hold the result. */
  readonly shared?: SharedIndexes | undefined;
  readonly expiresAt?: number;
  /** Makes no pause for the event loop, however long the lists are. */
  readonly isAtOnce?: boolean;
}

interface Roles {
  readonly roles: ReadonlySet<string>;
  readonly lookups: readonly MaybePromise<RoleSource | undefined>[];
  readonly bytes: number;
}

// What V8 takes, a little rounded up.
const GRANTS_BYTES = 500;
const ROLE_BYTES = 72;

/** Turns a realm's lists into `Grants`, with what `roleHierarchy` and `rolePermissions` add. */
export class GrantCompiler {
  constructor(
    private readonly resolveRole: RoleResolver,
    private readonly caseSensitive: boolean,
    private readonly log: Log,
    private readonly hierarchy = new RoleHierarchy(),
  ) {}

  compile(
    list: GrantList,
    source: string,
    { shared, expiresAt = Infinity, isAtOnce }: CompileSettings = {},
  ): MaybePromise<Grants> {
    const { permissions } = list;
    const run: typeof paced = isAtOnce ? atOnce : paced;
    const combine = (
      { roles, bytes }: Roles,
      found: (RoleSource | undefined)[],
    ): MaybePromise<Grants> => {
      const fromRoles = found.filter((role) => role !== undefined);
      const total = fromRoles.reduce((sum, { index }) => sum + index.size, permissions.length);
      if (total > MAX_GRANTS) {
        throw new LimitExceededError(`${source} gave over ${MAX_GRANTS} grants for one subject.`);
      }
      const earliest = fromRoles.reduce((time, role) => Math.min(time, role.expiresAt), expiresAt);
      // `slice` and `concat` leave out the spare room that `filter` and a spread would keep.
      if (permissions.length === 0) return new Grants(roles, fromRoles.slice(), earliest, bytes);
      // Last, so that nothing can fail between sharing a list and holding it.
      return after(
        run(this.index(permissions, source, shared)),
        (direct) => new Grants(roles, [direct].concat(fromRoles), earliest, bytes),
      );
    };
    return after(run(this.lookUp(list.roles)), (roles) =>
      afterAll(
        roles.lookups,
        (lookup) => lookup,
        (found) => combine(roles, found),
      ),
    );
  }

  private *lookUp(given: readonly string[]): Steps<Roles> {
    const roles = yield* this.hierarchy.expand(given);
    const lookups: MaybePromise<RoleSource | undefined>[] = [];
    let bytes = GRANTS_BYTES;
    for (const role of roles) {
      bytes += ROLE_BYTES + 2 * role.length;
      const lookup = this.resolveRole(role);
      if (lookup !== undefined) lookups.push(lookup);
      // Nothing else listens to it during a pause, and a rejection would end the process.
      if (isPending(lookup)) void lookup.then(undefined, () => undefined);
      yield isPending(lookup) ? 20 : 0.25;
    }
    return { roles, lookups, bytes };
  }

  private *index(
    permissions: readonly string[],
    source: string,
    shared: SharedIndexes | undefined,
  ): Steps<GrantSource> {
    const create = (): IndexedList => new IndexedList(permissions, this.caseSensitive);
    const list = shared ? yield* shared.listOf(permissions, create) : create();
    yield* list.build();
    list.warnOfMalformed(source, this.log);
    return { role: undefined, index: list.index, list };
  }
}
