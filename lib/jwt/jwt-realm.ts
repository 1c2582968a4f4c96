import type { JWTVerifyGetKey, JWTVerifyOptions } from 'jose';
import {
  boolean,
  duration,
  isText,
  listOf,
  must,
  oneOrMore,
  shape,
  text,
} from '../foundation/option-checks.js';
import { SELF } from '../foundation/self.js';
import {
  REALM_HOOKS,
  type AuthenticationInfo,
  type AuthenticationToken,
  type BearerToken,
  type Realm,
  type RealmHooks,
} from '../realm-hooks/index.js';
import { factorsOfClaims } from './claim-factors.js';
import {
  checkAllowedScopes,
  claim,
  CLAIM_CHECKS,
  loginOfClaims,
  type ClaimOptions,
} from './claim-options.js';
import {
  type ClaimSource,
  holdsOneOf,
  invalidToken,
  type JwtClaims,
  quoteClaim,
  readClaim,
  readId,
} from './claims.js';
import { type KeyOptions, keysFor } from './keys.js';
import { MissingGrants } from './missing-grants.js';
import { verifyJwt } from './verify.js';
import { checkJoseVersion } from './version.js';

export interface JwtRealmOptions extends KeyOptions, ClaimOptions {
  /** Default: `'JwtRealm'`. */
  name?: string;
  /** The token's `iss` must be this, or one of these. */
  issuer: string | readonly string[];
  /** The token's `aud` must hold this, or one of these. */
  audience: string | readonly string[];
  /** Where the audience stands. Default: `'aud'`. */
  audienceClaim?: ClaimSource;
  /** The `typ` header to insist on, such as `'at+jwt'`. */
  tokenType?: string;
  /** How far clocks may differ, in milliseconds. Default: 0. */
  clockTolerance?: number;
}

const names = must('a non-empty string, or a list of them', oneOrMore(isText));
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
    secret: must(
      'a string or a Uint8Array',
      (value) => typeof value === 'string' || ArrayBuffer.isView(value),
    ),
    publicKey: textOrObject,
    jwksUrl: textOrObject,
    jwksCooldown: duration,
    allowHttp: boolean,
    algorithms: listOf(text),
    tokenType: text,
    ...CLAIM_CHECKS,
  },
  ['issuer', 'audience'],
);

/**
 * Accepts signed JSON Web Tokens as bearer tokens. It has no `getAuthorizationInfo`, because the
 * grants in a token belong to that token and must never be cached under its principal.
 */
export class JwtRealm implements Realm {
  /** @internal */
  static readonly [REALM_HOOKS]: RealmHooks<JwtRealm> = {
    takesPasswords: false,
    limitedLogins: ({ [SELF]: realm }) =>
      realm.#options.limitClaim === undefined ? undefined : 'bearer',
    start({ [SELF]: realm }, { advise }) {
      realm.#missingGrants.advise = advise;
    },
  };

  /** @internal */
  readonly [SELF]: JwtRealm = this;
  readonly name: string;
  readonly principalPrefix?: string;
  readonly missingTenantSetting?: string;
  // Private fields, so that logging the realm shows no secret.
  readonly #options: JwtRealmOptions;
  readonly #getKey: JWTVerifyGetKey;
  readonly #checks: JWTVerifyOptions;
  readonly #audiences: readonly string[];
  readonly #missingGrants: MissingGrants;

  constructor(options: JwtRealmOptions) {
    checkJoseVersion('JwtRealm');
    checkOptions(options, 'JwtRealm');
    checkAllowedScopes(options, 'JwtRealm');
    const { getKey, algorithms } = keysFor(options);
    this.name = options.name ?? 'JwtRealm';
    this.principalPrefix = options.principalPrefix;
    if (options.tenantClaim === undefined) this.missingTenantSetting = 'its "tenantClaim" option';
    this.#options = { ...options };
    this.#missingGrants = new MissingGrants(this.#options);
    this.#getKey = getKey;
    this.#audiences = [options.audience].flat();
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
    const options = this.#options;
    const claims = withTextSub(await verifyJwt(token.token, this.#getKey, this.#checks));
    if (!Number.isFinite(claims.exp)) throw invalidToken("The token's exp never comes.");
    this.#checkAudience(claims);
    const login = loginOfClaims(claims, options, token.tenant);
    login.expiresAt = claims.exp * 1000 + (options.clockTolerance ?? 0);
    if (options.factors) login.factors = factorsOfClaims(claims, options.factors);
    this.#missingGrants.checkFactors(claims);
    this.#missingGrants.check(claims);
    return login;
  }

  #checkAudience(claims: JwtClaims): void {
    const { audienceClaim = 'aud' } = this.#options;
    if (holdsOneOf(claims, audienceClaim, this.#audiences)) return;
    const given = readClaim(claims, audienceClaim);
    const found = given === undefined ? 'names no audience' : `is for ${quoteClaim(given)}`;
    throw invalidToken(
      `The token ${found}, and "audience" is ${quoteClaim(this.#audiences)}. Have the issuer name this API, or correct "audience" or "audienceClaim".`,
    );
  }
}

/** RFC 7519 asks for a string, but an app that signs its own tokens often puts a user's numeric id there. */
function withTextSub(claims: JwtClaims): JwtClaims {
  return isText(claims.sub) ? claims : { ...claims, sub: readId(claims, 'sub', 'sub') };
}
