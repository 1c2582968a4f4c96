import { messageOf } from '../errors.js';
import type { Log } from '../foundation/reporter.js';
import type { Parts } from '../permissions/parts.js';
import { PermissionIndex } from '../permissions/permission-index.js';

/** Permissions held through a role, or directly. All subjects with a role share its one index. */
export interface GrantSource {
  readonly role: string | undefined;
  readonly index: PermissionIndex;
}

/** One thing to ask of a realm's grants: a parsed permission, or any other test. */
export type GrantTest = Parts | ((grants: Grants) => boolean);

/** What one realm grants one subject, ready to be checked. */
export class Grants {
  constructor(
    readonly roles: ReadonlySet<string>,
    readonly sources: readonly GrantSource[],
    /** When the oldest thing that went into it is due to be loaded again. */
    readonly expiresAt: number,
  ) {}

  holds(test: GrantTest): boolean {
    if (typeof test === 'function') return test(this);
    for (const { index } of this.sources) if (index.find(test) !== undefined) return true;
    return false;
  }
}

/** One bad row in a database must not take a user's other grants with it. */
export function indexSkippingMalformed(
  permissions: readonly string[],
  caseSensitive: boolean,
  source: string,
  log: Log,
): PermissionIndex {
  const index = new PermissionIndex(caseSensitive);
  let firstProblem: string | undefined;
  for (const permission of permissions) {
    try {
      index.add(permission);
    } catch (error) {
      firstProblem ??= messageOf(error);
    }
  }
  if (firstProblem !== undefined) {
    const skipped = permissions.length - index.size;
    log.warn(`${source} gave ${skipped} malformed permission(s), now skipped. ${firstProblem}`);
  }
  return index;
}
