import { ConfigurationError, quote } from '../errors.js';
import { eachOf, type Steps } from '../realms/pacer.js';

/** Which roles each role brings with it. */
export class RoleHierarchy {
  private readonly below: ReadonlyMap<string, readonly string[]>;

  /** Throws for a cycle, which would give a role all that is above it. */
  constructor(table: Readonly<Record<string, readonly string[]>> = {}) {
    this.below = new Map(Object.entries(table).map(([role, roles]) => [role, [...roles]]));
    this.refuseCycles();
  }

  *expand(roles: readonly string[]): Steps<Set<string>> {
    const all = new Set<string>();
    yield* eachOf(roles, (role) => all.add(role));
    if (this.below.size === 0) return all;
    // A Set's loop also visits what is added on the way.
    for (const role of all) this.below.get(role)?.forEach((each) => all.add(each));
    return all;
  }

  /** Depth first, with a stack of its own, since a table from a database can be deep. */
  private refuseCycles(): void {
    const done = new Set<string>();
    const path = new Set<string>();
    const stack = [...this.below.keys()].map((role) => ({ role, isEntered: false })).reverse();
    for (let top = stack.at(-1); top; top = stack.at(-1)) {
      const { role } = top;
      if (top.isEntered || done.has(role)) {
        done.add(role);
        path.delete(role);
        stack.pop();
        continue;
      }
      if (path.has(role)) {
        const cycle = [...path].slice([...path].indexOf(role)).concat(role);
        throw new ConfigurationError(
          `"roleHierarchy" has a cycle: ${cycle.map(quote).join(' → ')}. Remove one of those steps.`,
        );
      }
      top.isEntered = true;
      path.add(role);
      for (const each of this.below.get(role) ?? []) stack.push({ role: each, isEntered: false });
    }
  }
}
