import { AuthenticationError } from '../errors.js';
import { isRecord } from '../foundation/option-checks.js';

/** The payload of a token whose signature, issuer, audience and expiry have been checked. */
export interface JwtClaims {
  readonly iss: string;
  readonly sub: string;
  readonly exp: number;
  readonly [claim: string]: unknown;
}

/** The name of a claim, a dotted path to a nested one, or a function that picks the value. */
export type ClaimSource = string | ((claims: JwtClaims) => unknown);

export type ClaimValue = string | number | boolean;

/** Any client may ask for these. As a permission, `profile` would imply `profile:delete:*`. */
const OPEN_SCOPES = [
  ...['openid', 'profile', 'email', 'address', 'phone', 'offline_access'],
  // Those of Keycloak, Okta and Dex.
  ...['organization', 'organization:*', 'roles', 'groups'],
];

export function isScopeClaim(source: unknown): boolean {
  return source === 'scope' || source === 'scp';
}

export function invalidToken(): AuthenticationError {
  // No cause: jose's errors hold the token's claims.
  return new AuthenticationError('invalid-token');
}

/** A principal or a tenant. */
export function readId(claims: JwtClaims, source: ClaimSource): string {
  const value = readClaim(claims, source);
  // A larger number was rounded in parsing, and may now be another user's.
  if (Number.isSafeInteger(value)) return String(value);
  if (typeof value === 'string' && value !== '') return value;
  throw invalidToken();
}

/** Roles or permissions. */
export function readGrants(
  claims: JwtClaims,
  source: ClaimSource | undefined,
  allowedScopes: readonly string[] | undefined,
): string[] {
  const value = (source === undefined ? undefined : readClaim(claims, source)) ?? [];
  const list: unknown[] = Array.isArray(value) ? value : [value];
  if (!list.every((each) => typeof each === 'string')) throw invalidToken();
  // Only scopes are split: the role "former admin" must not become "admin".
  const counts = (scope: string): boolean =>
    allowedScopes?.includes(scope) ?? !OPEN_SCOPES.includes(scope);
  const grants = isScopeClaim(source)
    ? list.flatMap((each) => each.split(' ')).filter(counts)
    : list;
  return grants.filter((grant) => grant !== '');
}

/** Whether the claim is, or lists, one of these values. */
export function holdsOneOf(
  claims: JwtClaims,
  source: ClaimSource,
  values: readonly ClaimValue[],
): boolean {
  return [readClaim(claims, source)].flat().some((each) => values.includes(each as ClaimValue));
}

export function hasClaim(claims: JwtClaims, name: string): boolean {
  return readClaim(claims, name) !== undefined;
}

function readClaim(claims: JwtClaims, source: ClaimSource): unknown {
  if (typeof source === 'function') return source(claims);
  // The whole name comes first, since a namespaced claim is a URL with dots in it.
  if (Object.hasOwn(claims, source)) return claims[source];
  let value: unknown = claims;
  for (const key of source.split('.')) {
    value = isRecord(value) && Object.hasOwn(value, key) ? value[key] : undefined;
  }
  return value;
}
