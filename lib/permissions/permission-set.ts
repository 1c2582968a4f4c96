import { InvalidPermissionError, LimitExceededError } from '../errors.js';
import { IndexUnion } from './index-union.js';
import { KnownPermissions } from './known-permissions.js';
import { MAX_GRANTS, PermissionIndex, type PermittedValues } from './permission-index.js';
import { readCaseSensitive, type PermissionOptions } from './permission-options.js';
import { partsOf, slotOf, type Permission } from './permission.js';

/** Grants, indexed so that the cost of a check does not grow with their number. */
export class PermissionSet {
  private readonly index: PermissionIndex;
  private readonly union: IndexUnion;

  constructor(grants: Iterable<string>, options?: PermissionOptions) {
    // A string is iterable too, and the "*" among its characters would grant everything.
    if (typeof grants === 'string' || grants instanceof String) {
      throw new InvalidPermissionError(
        'PermissionSet takes a list of grants. Wrap the string in [].',
      );
    }
    this.index = new PermissionIndex(readCaseSensitive(options));
    for (const grant of grants) {
      if (this.index.size === MAX_GRANTS) {
        throw new LimitExceededError(`A PermissionSet holds at most ${MAX_GRANTS} grants.`);
      }
      this.index.add(grant);
    }
    this.union = new IndexUnion([this.index], new KnownPermissions());
  }

  /** Whether any one grant implies the permission. */
  implies(permission: Permission): boolean {
    return this.union.implies(permission);
  }

  /** Which values may stand for the `?` in a query such as `doc:read:?`. */
  permittedValues(query: Permission): PermittedValues {
    const slot = slotOf(query);
    const parts = partsOf(query);
    return parts ? this.index.valuesAt(parts, slot) : { all: false, values: [] };
  }
}
