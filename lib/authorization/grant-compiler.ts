import { LimitExceededError } from '../errors.js';
import { after, afterAll, type MaybePromise } from '../foundation/maybe-promise.js';
import { paced, type Steps } from '../realms/pacer.js';
import type { Log } from '../foundation/reporter.js';
import { MAX_GRANTS } from '../permissions/permission-index.js';
import type { GrantList } from './grant-list.js';
import { Grants, type GrantSource } from './grants.js';
import { IndexedList } from './indexed-list.js';
import { RoleHierarchy } from './role-hierarchy.js';
import type { RoleResolver } from './role-permissions.js';
import type { SharedIndexes } from './shared-indexes.js';

// What V8 takes, a little rounded up.
const GRANTS_BYTES = 400;
const ROLE_BYTES = 72;

/** Turns a realm's lists into `Grants`, with what `roleHierarchy` and `rolePermissions` add. */
export class GrantCompiler {
  constructor(
    private readonly resolveRole: RoleResolver,
    private readonly caseSensitive: boolean,
    private readonly log: Log,
    private readonly hierarchy = new RoleHierarchy(),
    private readonly run: <Result>(steps: Steps<Result>) => MaybePromise<Result> = paced,
  ) {}

  /** Only the cache passes `shared`, since it must then hold the result. */
  compile(
    list: GrantList,
    source: string,
    shared?: SharedIndexes,
    expiresAt = Infinity,
  ): MaybePromise<Grants> {
    const { permissions } = list;
    return after(this.run(this.hierarchy.expand(list.roles)), (roles) =>
      afterAll([...roles], this.resolveRole, (found) => {
        const fromRoles = found.filter((role) => role !== undefined);
        const total = fromRoles.reduce((sum, { index }) => sum + index.size, permissions.length);
        if (total > MAX_GRANTS) {
          throw new LimitExceededError(`${source} gave over ${MAX_GRANTS} grants for one subject.`);
        }
        const earliest = fromRoles.reduce(
          (time, role) => Math.min(time, role.expiresAt),
          expiresAt,
        );
        const grantsOf = (sources: readonly GrantSource[]): Grants =>
          new Grants(roles, sources, earliest, bytesOf(roles));
        // `slice` and `concat` leave out the spare room that `filter` and a spread would keep.
        if (permissions.length === 0) return grantsOf(fromRoles.slice());
        // Last, so that nothing can fail between sharing a list and holding it.
        return after(this.run(this.index(permissions, source, shared)), (direct) =>
          grantsOf([direct].concat(fromRoles)),
        );
      }),
    );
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

function bytesOf(roles: ReadonlySet<string>): number {
  let bytes = GRANTS_BYTES;
  for (const role of roles) bytes += ROLE_BYTES + 2 * role.length;
  return bytes;
}
