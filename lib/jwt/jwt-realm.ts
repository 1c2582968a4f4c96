import { errors, jwtVerify, type JWTVerifyGetKey, type JWTVerifyOptions } from 'jose';
import { ConfigurationError } from '../errors.js';
import { duration, listOf, must, recordOf, shape, text } from '../foundation/option-checks.js';
import type { AuthenticationInfo, Realm } from '../realms/realm.js';
import type { AuthenticationToken, BearerToken } from '../realms/tokens.js';
import {
  type ClaimSource,
  type ClaimValue,
  holdsOneOf,
  invalidToken,
  isScopeClaim,
  type JwtClaims,
  readGrants,
  readId,
} from './claims.js';
import { type KeyOptions, keysFor } from './keys.js';

export interface JwtRealmOptions extends KeyOptions {
  /** Default: `'JwtRealm'`. */
  name?: string;
  /** The token's `iss` must be this, or one of these. */
  issuer: string | readonly string[];
  /** The token's `aud` must hold this, or one of these. */
  audience: string | readonly string[];
  /** Where the audience stands. Default: `'aud'`. */
  audienceClaim?: ClaimSource;
  /** By a claim's name or dotted path, the value that it must hold, or a list of which it must hold one. */
  requiredClaims?: Readonly<Record<string, ClaimValue | readonly ClaimValue[]>>;
  /** The `typ` header to insist on, such as `'at+jwt'`. */
  tokenType?: string;
  /** How far clocks may differ, in milliseconds. Default: 0. */
  clockTolerance?: number;
  /** Default: `'sub'`. */
  principalClaim?: ClaimSource;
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
}

const isText = (value: unknown): boolean => typeof value === 'string' && value !== '';
const names = must('a non-empty string, or a list of them', (value) =>
  Array.isArray(value) ? value.length > 0 && value.every(isText) : isText(value),
);
const claim = must(
  'the name of a claim, a dotted path or a function',
  (value) => isText(value) || typeof value === 'function',
);
const claimValues = must('a string, a safe integer or a boolean, or a list of them', (value) => {
  const values = [value].flat();
  const isValue = (each: unknown): boolean =>
    isText(each) || Number.isSafeInteger(each) || typeof each === 'boolean';
  return values.length > 0 && values.every(isValue);
});
const scope = must(
  'one scope, with no space',
  (value) => typeof value === 'string' && /^\S+$/.test(value),
);
const textOrObject = must(
  'a non-empty string or an object',
  (value) => isText(value) || (typeof value === 'object' && value !== null),
);

const checkOptions = shape(
  {
    name: text,
    issuer: names,
    audience: names,
    audienceClaim: claim,
    requiredClaims: recordOf(claimValues),
    secret: must(
      'a string or a Uint8Array',
      (value) => typeof value === 'string' || ArrayBuffer.isView(value),
    ),
    publicKey: textOrObject,
    jwksUrl: textOrObject,
    jwksCooldown: duration,
    algorithms: listOf(text),
    tokenType: text,
    clockTolerance: (value, path) => (value === 0 ? undefined : duration(value, path)),
    principalClaim: claim,
    rolesClaim: claim,
    permissionsClaim: claim,
    limitClaim: claim,
    allowedScopes: listOf(scope),
    tenantClaim: claim,
  },
  ['issuer', 'audience'],
);

/**
 * Accepts signed JSON Web Tokens as bearer tokens. It has no `getAuthorizationInfo`, because the
 * grants in a token belong to that token and must never be cached under its principal.
 */
export class JwtRealm implements Realm {
  readonly name: string;
  readonly missingTenantSetting?: string;
  // Private fields, so that logging the realm shows no secret.
  readonly #options: JwtRealmOptions;
  readonly #getKey: JWTVerifyGetKey;
  readonly #checks: JWTVerifyOptions;
  readonly #required: readonly (readonly [ClaimSource, ClaimValue[]])[];

  constructor(options: JwtRealmOptions) {
    checkOptions(options, 'JwtRealm');
    if (
      options.allowedScopes &&
      ![options.rolesClaim, options.permissionsClaim, options.limitClaim].some(isScopeClaim)
    ) {
      throw new ConfigurationError(
        'The option "JwtRealm.allowedScopes" would limit nothing. It needs "permissionsClaim", "rolesClaim" or "limitClaim" to be "scope" or "scp".',
      );
    }
    const { getKey, algorithms } = keysFor(options);
    this.name = options.name ?? 'JwtRealm';
    if (options.tenantClaim === undefined) this.missingTenantSetting = 'its "tenantClaim" option';
    this.#options = { ...options };
    this.#getKey = getKey;
    this.#required = [
      [options.audienceClaim ?? 'aud', options.audience] as const,
      ...Object.entries(options.requiredClaims ?? {}),
    ].map(([source, values]) => [source, [values].flat()]);
    this.#checks = {
      algorithms,
      issuer: [options.issuer].flat(),
      typ: options.tokenType,
      requiredClaims: ['exp', 'sub'],
      clockTolerance: (options.clockTolerance ?? 0) / 1000,
    };
  }

  supports(token: AuthenticationToken): boolean {
    return token.kind === 'bearer';
  }

  async getAuthenticationInfo(token: BearerToken): Promise<AuthenticationInfo> {
    const {
      principalClaim = 'sub',
      rolesClaim,
      permissionsClaim,
      limitClaim,
      tenantClaim,
      allowedScopes,
    } = this.#options;
    const claims = await this.#verify(token.token, this.#getKey);
    if (!isText(claims.sub) || !Number.isFinite(claims.exp)) throw invalidToken();
    if (!this.#required.every((each) => holdsOneOf(claims, ...each))) throw invalidToken();
    if (tenantClaim !== undefined && readId(claims, tenantClaim) !== token.tenant) {
      throw invalidToken();
    }
    return {
      principal: readId(claims, principalClaim),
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
      expiresAt: claims.exp * 1000 + (this.#options.clockTolerance ?? 0),
    };
  }

  async #verify(jwt: string, getKey: JWTVerifyGetKey): Promise<JwtClaims> {
    try {
      return (await jwtVerify<JwtClaims>(jwt, getKey, this.#checks)).payload;
    } catch (error) {
      if (!(error instanceof errors.JOSEError)) throw error;
      // During a rotation, a token that names no key may be signed by any of those on offer.
      if (error instanceof errors.JWKSMultipleMatchingKeys) {
        for await (const key of error) {
          const claims = await this.#verify(jwt, () => key).catch(() => undefined);
          if (claims !== undefined) return claims;
        }
      }
      throw invalidToken();
    }
  }
}
