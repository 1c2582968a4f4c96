import type { Principals } from '../identity/principals.js';

/** Whom a revocation is for: one principal, one tenant's users, or with `undefined` everyone. */
export type Revoked = string | { readonly tenant: string } | undefined;

/**
 * The names under which a revocation is noted. One of a tenant also reaches the logins that have no
 * tenant, since their realms may have given them that tenant's grants.
 */
export function namesOf(revoked: NonNullable<Revoked>): string[] {
  return typeof revoked === 'string' ? [revoked] : [nameOfTenant(revoked), nameOfTenant({})];
}

/** A principal that is spelt like this would only be revoked more often. */
export function nameOfTenant({ tenant = '' }: Partial<Pick<Principals, 'tenant'>>): string {
  return `\0tenant:${tenant}`;
}
