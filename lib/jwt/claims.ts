import { quote, type AuthenticationError } from '../errors.js';
import { nearestOf } from '../foundation/did-you-mean.js';
import { describeValue, isRecord, isText } from '../foundation/option-checks.js';
import { refusal, type RefusalExplanation } from '../realm-hooks/index.js';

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

/** Each of these has a second claim, with `_verified` after its name. */
export const VERIFIABLE = ['email', 'phone_number'];

/** How many names of claims a line in the log may list. */
const MAX_NAMES = 50;

/** For a flag such as `email_verified`, which some providers send as text, as a number or in a list. */
export function isNo(flag: unknown): boolean {
  if (Array.isArray(flag)) return flag.some(isNo);
  return flag === false || flag === 0 || (typeof flag === 'string' && /^(?:false|0)$/i.test(flag));
}

export function isScopeClaim(source: unknown): boolean {
  return source === 'scope' || source === 'scp';
}

/** It has no `cause`, since jose's errors hold the token's claims. */
export function invalidToken(
  why: string,
  more?: Omit<RefusalExplanation, 'text'>,
): AuthenticationError {
  return refusal('invalid-token', why, more);
}

/** For the log. Only for a claim that is about the app, such as `iss`, and never one about the user. */
export function quoteClaim(value: unknown): string {
  const list = [value].flat().map((each) => (isText(each) ? each : describeValue(each)));
  return JSON.stringify(list.join(', ').slice(0, 400));
}

/** For the log. It gives the names of the other claims, and none of their values. */
export function describeAbsence(claims: JwtClaims, name: string): string {
  const nested = name.includes('.') ? pathsIn(claims).slice(0, MAX_NAMES) : [];
  const names = [...new Set([...Object.keys(claims).slice(0, MAX_NAMES), ...nested])];
  const nearest = nearestOf(name, names);
  const others = nearest
    ? `one named ${quote(nearest)}`
    : JSON.stringify(names.join(', ').slice(0, 600));
  return `The token has no ${quote(name)}, but has ${others}.`;
}

function pathsIn(object: Record<string, unknown>, depth = 3): string[] {
  return Object.entries(object).flatMap(([key, value]) =>
    isRecord(value) && depth > 1 ? pathsIn(value, depth - 1).map((rest) => `${key}.${rest}`) : key,
  );
}

/** A principal or a tenant. `what` names it in the log. */
export function readId(claims: JwtClaims, source: ClaimSource, what: string): string {
  const value = readClaim(claims, source);
  // A larger number was rounded in parsing, and may now be another user's.
  if (Number.isSafeInteger(value)) return String(value);
  if (isText(value)) return value;
  const found =
    value === undefined && typeof source === 'string'
      ? describeAbsence(claims, source)
      : `It is ${typeof value === 'number' ? 'a fraction or past 2^53' : describeValue(value)}.`;
  throw invalidToken(`The token's ${what} must be a string or an exact integer. ${found}`);
}

/** Roles or permissions. */
export function readGrants(
  claims: JwtClaims,
  source: ClaimSource | undefined,
  allowedScopes: readonly string[] | undefined,
): string[] {
  const value = (source === undefined ? undefined : readClaim(claims, source)) ?? [];
  const list: unknown[] = Array.isArray(value) ? value : [value];
  if (!list.every((each) => typeof each === 'string')) {
    const what = typeof source === 'string' ? `The claim ${quote(source)}` : "A function's result";
    throw invalidToken(
      `${what} gives grants, and is neither a string nor a list of strings. Name the list inside it by a dotted path, or give a function that makes one.`,
    );
  }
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

export function readClaim(claims: JwtClaims, source: ClaimSource): unknown {
  if (typeof source === 'function') return source(claims);
  // The whole name comes first, since a namespaced claim is a URL with dots in it.
  if (Object.hasOwn(claims, source)) return claims[source];
  let value: unknown = claims;
  for (const key of source.split('.')) {
    value = isRecord(value) && Object.hasOwn(value, key) ? value[key] : undefined;
  }
  return value;
}
