import type { KnownPermissions } from './known-permissions.js';
import { scanSimple } from './parts.js';
import type { PermissionIndex } from './permission-index.js';
import { partsOf, type Permission } from './permission.js';

/** Indexes of which any one is enough. This is the short way that most checks take. */
export class IndexUnion {
  constructor(
    private readonly indexes: readonly PermissionIndex[],
    private readonly permissions: KnownPermissions,
  ) {}

  /** Throws for a malformed permission. */
  implies(permission: Permission): boolean {
    if (typeof permission !== 'string') return this.impliesParsed(permission);
    const known = this.permissions.get(permission);
    if (known === undefined) return this.impliesText(permission);
    const { indexes } = this;
    for (let place = 0; place < indexes.length; place++)
      if (indexes[place]!.impliesKnown(known)) return true;
    return false;
  }

  private impliesText(text: string): boolean {
    const { ends } = this.permissions;
    if (!scanSimple(text, ends)) return this.impliesParsed(text);
    const { indexes } = this;
    for (let place = 0; place < indexes.length; place++)
      if (indexes[place]!.impliesSimple(text, ends)) return true;
    return false;
  }

  private impliesParsed(permission: string | Permission): boolean {
    const parts = partsOf(permission);
    return parts !== undefined && this.indexes.some((index) => index.implies(parts));
  }
}
