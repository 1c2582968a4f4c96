import type { Principals } from './principals.js';

/** What a successful login established. */
export interface Login {
  readonly principals: Principals;
  readonly attributes: Readonly<Record<string, unknown>>;
  /** Grants that belong to this one login, and so are never cached under its principal. */
  readonly grants:
    { readonly roles: readonly string[]; readonly permissions: readonly string[] } | undefined;
  readonly expiresAt: number | undefined;
  /** Looks it up again, for an open stream. Set where it can end with no revocation, as a key can. */
  readonly reread?: () => Promise<Login | undefined>;
}

export const NO_ATTRIBUTES: Login['attributes'] = Object.freeze({});

/** A time that is no number has passed too. */
export function hasExpired({ expiresAt }: { readonly expiresAt?: number | null }): boolean {
  return expiresAt != null && !(Date.now() < expiresAt);
}

/** For a principal that is taken on trust, with no realm asked. */
export function bareLogin(principals: Principals): Login {
  return { principals, attributes: NO_ATTRIBUTES, grants: undefined, expiresAt: undefined };
}
