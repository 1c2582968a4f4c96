import { IndexUnion } from '../permissions/index-union.js';
import type { AskedPermission, KnownPermissions } from '../permissions/known-permissions.js';
import type { PermissionIndex } from '../permissions/permission-index.js';
import type { IndexedList } from './indexed-list.js';

/** Permissions held through a role, or directly. All subjects with a role share its one index. */
export interface GrantSource {
  readonly role: string | undefined;
  readonly index: PermissionIndex;
  /** Unset for a role in the options, which takes its memory whoever is cached. */
  readonly list: IndexedList | undefined;
}

/** One thing to ask of a realm's grants: a permission, or any other test. */
export type GrantTest = AskedPermission | ((grants: Grants) => boolean);

/** What one realm grants one subject, ready to be checked. */
export class Grants {
  private union: IndexUnion | undefined = undefined;

  constructor(
    readonly roles: ReadonlySet<string>,
    readonly sources: readonly GrantSource[],
    /** When the oldest thing that went into it is due to be loaded again. */
    readonly expiresAt: number,
    /** An estimate of its memory, less the indexes, which others may share. */
    readonly bytes: number,
  ) {}

  /** `known` is the app's, and so always the same. */
  toUnion(known: KnownPermissions): IndexUnion {
    return (this.union ??= unionOf(this.sources, known));
  }

  holds(test: GrantTest): boolean {
    if (typeof test === 'function') return test(this);
    const { sources } = this;
    for (let place = 0; place < sources.length; place++)
      if (sources[place]!.index.implies(test)) return true;
    return false;
  }
}

export function unionOf(sources: readonly GrantSource[], known: KnownPermissions): IndexUnion {
  return new IndexUnion(
    sources.map(({ index }) => index),
    known,
  );
}
