import { NO_FACTORS, type FactorNeeds, type Factors } from './factors.js';
import type { Principals } from './principals.js';
import type { Session } from './session.js';

/** Each way of proving who one is, and whether it counts as "authenticated". */
export const AUTHENTICATES = {
  /** Credentials that were given to the login form or to `subject.login`. */
  login: true,
  basic: true,
  /** A JWT, an API key or another token that comes with each request. */
  bearer: true,
  'remember-me': false,
  /** The word of `identify` or `identifyMessage`. */
  identify: true,
  /** The word of the app's own code, as in `subjectFor`. */
  app: true,
  /** `TestLogins`. It stands for a login through whichever realm a rule asks for. */
  test: true,
} as const;

export type Proof = keyof typeof AUTHENTICATES;

/**
 * All that is known of one login. Change none by spreading it: `derive-login.ts` is the one place
 * that makes a login from another, and sees to it that no restriction is lost.
 */
export interface Login {
  /** Who it is: the principal, its realms and the tenant. The `limitTo` is kept there too. */
  readonly principals: Principals;
  readonly provedBy: Proof;
  /** When the realms were asked. Unset if we did not see that, as for `identify`. */
  readonly provedAt: number | undefined;
  /**
   * What the real user has proved. Unset for a login that can have no factor, such as a key, a limited
   * or a remembered one. So add to it only as in `factors && addFactors(factors, more)`.
   */
  readonly factors: Factors | undefined;
  readonly attributes: Readonly<Record<string, unknown>>;
  /** Grants that belong to this one login, and so are never cached under its principal. */
  readonly grants: LoginGrants | undefined;
  readonly expiresAt: number | undefined;
  /** A check passes only if it also passes for each of these. */
  readonly parents?: readonly ParentLogin[] | undefined;
  /** Under `runAs`, the login to go back to. The last in this line is the real one. */
  readonly previous?: Login | undefined;
  /** Set if `identify` has named a user after the request had a login: the two that this is made of. */
  readonly joined?: JoinedLogins | undefined;
  readonly session?: LoginSession | undefined;
  /** Looks it up again, for an open stream. Set where it can end with no revocation, as a key can. */
  readonly reread?: (() => Promise<Login | undefined>) | undefined;
}

/** What the realms have accepted. It is no `Login`, so that none is used while it `needs` a factor. */
export interface ProvedLogin {
  readonly login: Login;
  readonly needs: FactorNeeds;
}

/** A stored login that waits for a factor. Its request is a guest's. */
export interface PendingLogin {
  readonly recordId: string;
  readonly principals: Principals;
  readonly needs: FactorNeeds;
}

export interface LoginGrants {
  readonly roles: readonly string[];
  readonly permissions: readonly string[];
}

/**
 * The same user, as seen by a login that this one was made from. A key's parent has the role
 * `contractor` if the login that made the key had it. So the role still restricts the key, and
 * grants it nothing, since the key must pass without it too.
 */
export interface ParentLogin {
  /** Set if the parent belongs to a realm, and the derived login to none. */
  readonly realm?: string | undefined;
  readonly attributes: Login['attributes'];
  readonly grants: LoginGrants | undefined;
}

export interface JoinedLogins {
  /** The login that the request had, such as its session's. */
  readonly own: Login;
  /** What `identify` gave. */
  readonly adopted: Login;
  readonly isOwnUser: boolean;
}

/** What the module itself needs of a login's session. */
export interface LoginSession extends Session {
  readonly recordId: string;
  field(name: string): string | undefined;
  /** Resolves to `false` if the session has ended. */
  saveLogin(login: Login): Promise<boolean>;
  end(): Promise<void>;
}

export const NO_ATTRIBUTES: Login['attributes'] = Object.freeze({});

/** A principal and nothing more, with no realm asked. */
export function bareLogin(principals: Principals, provedBy: Proof = 'app'): Login {
  return {
    principals,
    provedBy,
    provedAt: undefined,
    factors: provedBy === 'identify' ? NO_FACTORS : undefined,
    attributes: NO_ATTRIBUTES,
    grants: undefined,
    expiresAt: undefined,
  };
}

export function isAuthenticated(login: Login | undefined): boolean {
  return login !== undefined && AUTHENTICATES[login.provedBy];
}

/** A time that is no number has passed too. */
export function hasExpired({ expiresAt }: { readonly expiresAt?: number | null }): boolean {
  return expiresAt != null && !(Date.now() < expiresAt);
}

/** Whether the login, or any that it was derived from in this request, has expired or was revoked. */
export function isStale(login: Login, wasRevoked: (login: Login) => boolean): boolean {
  const source = login.joined?.own ?? login.previous;
  return (
    hasExpired(login) || wasRevoked(login) || (source !== undefined && isStale(source, wasRevoked))
  );
}

/** Who logged in. It is the login itself unless that is under `runAs`. */
export function realLoginOf(login: Login): Login {
  return login.previous ? realLoginOf(login.previous) : login;
}

/** The real login, and then each one that was assumed through `runAs`. */
export function runAsLineOf(login: Login): Login[] {
  return login.previous ? [...runAsLineOf(login.previous), login] : [login];
}
