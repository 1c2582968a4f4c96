import { ConfigurationError, quote } from '../errors.js';
import {
  duration,
  isText,
  isWord,
  listOf,
  must,
  oneOrMore,
  recordOf,
  type Check,
} from '../foundation/option-checks.js';
import { principalPrefix } from '../foundation/principal-prefix.js';
import type { AuthenticationInfo } from '../realm-hooks/index.js';
import { amrFactors, type AmrFactors } from './claim-factors.js';
import {
  type ClaimSource,
  type ClaimValue,
  describeAbsence,
  hasClaim,
  holdsOneOf,
  isScopeClaim,
  type JwtClaims,
  readGrants,
  readId,
  invalidToken,
  isNo,
  VERIFIABLE,
} from './claims.js';

/** How the claims of a token become a login. */
export interface ClaimOptions {
  /** By a claim's name or dotted path, the value that it must hold, or a list of which it must hold one. */
  requiredClaims?: Readonly<Record<string, ClaimValue | readonly ClaimValue[]>>;
  /** Default: `'sub'`. */
  principalClaim?: ClaimSource;
  /** Put before each principal of this realm, such as `'staff.'`. */
  principalPrefix?: string;
  /** Default: the token gives no roles. */
  rolesClaim?: ClaimSource;
  /** Default: the token gives no permissions. */
  permissionsClaim?: ClaimSource;
  /** The permissions that the login is limited to, such as `'scope'`. Default: no limit. */
  limitClaim?: ClaimSource;
  /** The only scopes that count. Default: all but those that any client may ask for. */
  allowedScopes?: readonly string[];
  /** Must equal the tenant of the request. */
  tenantClaim?: ClaimSource;
  /** The factors that the token's `amr` proves, at its `auth_time`: `{ totp: 'otp' }`. Default: none. */
  factors?: AmrFactors;
}

export const claim = must(
  'the name of a claim, a dotted path or a function',
  (value) => isText(value) || typeof value === 'function',
);
const claimValues = must(
  'a string, a safe integer or a boolean, or a list of them',
  oneOrMore((each) => isText(each) || Number.isSafeInteger(each) || typeof each === 'boolean'),
);
export const scope = must('one scope, with no space', isWord);

export const CLAIM_CHECKS: Readonly<Record<string, Check>> = {
  requiredClaims: recordOf(claimValues),
  clockTolerance: (value, path) => (value === 0 ? undefined : duration(value, path)),
  principalClaim: claim,
  principalPrefix,
  rolesClaim: claim,
  permissionsClaim: claim,
  limitClaim: claim,
  allowedScopes: listOf(scope),
  tenantClaim: claim,
  factors: amrFactors,
};

export function checkAllowedScopes(options: ClaimOptions, realm: string): void {
  const sources = [options.rolesClaim, options.permissionsClaim, options.limitClaim];
  if (!options.allowedScopes || sources.some(isScopeClaim)) return;
  throw new ConfigurationError(
    `The option "${realm}.allowedScopes" would limit nothing. It needs "permissionsClaim", "rolesClaim" or "limitClaim" to be "scope" or "scp".`,
  );
}

function checkRequiredClaims(claims: JwtClaims, { requiredClaims = {} }: ClaimOptions): void {
  for (const [name, values] of Object.entries(requiredClaims)) {
    if (holdsOneOf(claims, name, [values].flat())) continue;
    const found = hasClaim(claims, name)
      ? `Its ${quote(name)} has another value, or is of another type.`
      : describeAbsence(claims, name);
    throw invalidToken(`The token does not meet "requiredClaims". ${found}`);
  }
}

/** The addresses and numbers on which a login rests. */
export function verifiableClaimsOf({ principalClaim, requiredClaims }: ClaimOptions): string[] {
  return VERIFIABLE.filter(
    (name) => principalClaim === name || requiredClaims?.[name] !== undefined,
  );
}

/** Many providers let a user enter any address or number, and say that they have not checked it. */
function checkVerified(claims: JwtClaims, options: ClaimOptions): void {
  const { requiredClaims } = options;
  for (const name of verifiableClaimsOf(options)) {
    const flag = `${name}_verified`;
    if (!isNo(claims[flag]) || requiredClaims?.[flag] !== undefined) continue;
    throw invalidToken(
      `The login rests on the token's ${name}, and its ${flag} is false. Have the user verify it, or go by another claim.`,
    );
  }
}

function checkTenant(claims: JwtClaims, source: ClaimSource, tenant: string | undefined): void {
  const own = readId(claims, source, 'tenant');
  if (own === tenant) return;
  const asked = tenant === undefined ? 'names none' : `is for ${quote(tenant)}`;
  throw invalidToken(
    `The token is for the tenant ${quote(own)}, and the request ${asked}. "tenantClaim" and "tenant" must give the same text.`,
  );
}

/** Throws `AuthenticationError` unless the claims meet the options. */
export function loginOfClaims(
  claims: JwtClaims,
  options: ClaimOptions,
  tenant: string | undefined,
): AuthenticationInfo {
  const { principalClaim = 'sub', rolesClaim, permissionsClaim, limitClaim } = options;
  const { tenantClaim, allowedScopes } = options;
  checkRequiredClaims(claims, options);
  checkVerified(claims, options);
  if (tenantClaim !== undefined) checkTenant(claims, tenantClaim, tenant);
  return {
    principal: readId(claims, principalClaim, 'principal'),
    verified: true,
    // With no claim to read, the token has no vote, where an empty one would deny under 'all'.
    ...((rolesClaim ?? permissionsClaim) && {
      roles: readGrants(claims, rolesClaim, allowedScopes),
      permissions: readGrants(claims, permissionsClaim, allowedScopes),
    }),
    ...(limitClaim && {
      limitTo: { permissions: readGrants(claims, limitClaim, allowedScopes) },
    }),
    attributes: claims,
  };
}
