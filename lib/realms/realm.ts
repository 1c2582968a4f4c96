import type { MaybePromise } from '../foundation/maybe-promise.js';
import type { Principal, PrincipalCollection, PrincipalInput } from '../identity/principals.js';
import type { AuthenticationToken } from './tokens.js';

export interface AuthorizationInfo {
  roles?: Iterable<string>;
  permissions?: Iterable<string>;
}

/** All that one login may use of what its realms grant. A list that is left out is empty. */
export interface LimitTo {
  roles?: Iterable<string> | null;
  permissions?: Iterable<string> | null;
}

/** Give `credentials` for the module to check the password, or `verified: true` if the realm did. */
export interface AuthenticationInfo<
  Id extends PrincipalInput = Principal,
> extends AuthorizationInfo {
  principal: Id;
  /** The stored password hash. */
  credentials?: string | null;
  /** For a salted digest that does not hold its own salt. */
  salt?: string | Uint8Array | null;
  verified?: boolean;
  /** Like `roles` and `permissions`, these belong to this one login. */
  attributes?: Record<string, unknown>;
  /** Narrows this login, as for a read-only key. */
  limitTo?: LimitTo | null;
  /** When the login stops being valid, in milliseconds since 1970. No session outlives it. */
  expiresAt?: number | null;
  /** When the user proved each factor, such as `{ totp: Date.now() }`. The module adds `password` itself. */
  factors?: FactorTimes | null;
  /** The login is pending until the user proves one of these, such as `['totp', 'recovery-code']`. */
  requiresFactor?: string | readonly string[] | null | false;
}

/** By the name of each factor, a date or milliseconds since 1970. */
export type FactorTimes = Readonly<Record<string, Date | number | null | undefined>>;

/** A fresh hash for a user who has just logged in on an outdated one. */
export interface PasswordUpgrade {
  principal: string;
  tenant: string | undefined;
  /** Save the new hash only where this one is still stored, so as not to undo a password change. */
  oldHash: string;
  newHash: string;
}

/** The module counts guesses for each principal in each tenant. */
export interface Guesses {
  /**
   * Counts this one for a secret too, which may serve a user in several tenants. Await it before you
   * compare the code, and let its error pass. Only a hash of `secret` is kept.
   */
  countFor(secret: string): Promise<void>;
}

/** A source of users, of their grants, or of both. Returning nothing means "I do not know them". */
export interface Realm {
  /** Unique in an app. Default: the class name. */
  readonly name?: string;
  /** `'own'`: not asked about a subject that only other realms authenticated. */
  readonly answersFor?: 'any' | 'own';
  /**
   * Such as `'staff.'`. It is put before each principal that this realm logs in, so that no other
   * realm's user has the same one. The realm itself is still asked by its own spelling.
   */
  readonly principalPrefix?: string;
  /**
   * Set by a realm that has not been told how to read the tenant, to the setting that would tell
   * it. With the `tenant` option such a realm stops start-up.
   */
  readonly missingTenantSetting?: string;
  /** Default: a `UsernamePasswordToken` only. */
  supports?(token: AuthenticationToken): boolean;
  getAuthenticationInfo?(
    token: AuthenticationToken,
  ): MaybePromise<AuthenticationInfo<PrincipalInput> | null | undefined>;
  getAuthorizationInfo?(
    principals: PrincipalCollection,
  ): MaybePromise<AuthorizationInfo | null | undefined>;
  /**
   * For `subject.verify`: whether the token is a proof by this user. Only `true` accepts it, as the factor
   * that has the name of the token's `kind`. Give `false` or throw an `AuthenticationError` for a wrong one.
   * Any other error is an outage. Nobody can log in through this method.
   */
  verifyFactor?(
    token: AuthenticationToken,
    principals: PrincipalCollection,
    guesses: Guesses,
  ): MaybePromise<boolean>;
  upgradePassword?(upgrade: PasswordUpgrade): MaybePromise<unknown>;
}
