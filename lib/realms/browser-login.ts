// The contract of a login that leaves for another site and comes back, as under OpenID Connect or CAS.
import type { MaybePromise } from '../foundation/maybe-promise.js';
import type { AuthenticationToken } from './tokens.js';

/** A filter that a realm's class brings. It lets authenticated users pass, and sends guests to log in. */
export interface BrowserFilter<Own> {
  /** As chains write it, such as `authcOidc`. Its arguments are a realm's name, and `name=value` settings. */
  readonly name: string;
  /** The session's field for the realm's data, and the start of its tags. Lower-case letters only. */
  readonly storedAs: string;
  /** Called once for each realm in each app. */
  open(realm: Own, app: BrowserApp): BrowserLogin;
}

export interface BrowserApp {
  readonly realmName: string;
  /** Begin the names of your cookies with it, so that they share its prefix, such as `__Host-`. */
  readonly sessionCookie: string;
  /** Where a browser goes after a logout. */
  readonly afterLogoutUrl: string;
  /** Repeated lines are left out, so a client cannot flood it. */
  readonly log: { debug(line: string): void; warn(line: string): void };
  /** Ends those sessions that have the tag and are due, for a provider that reports a logout. */
  endSessions(
    tag: string,
    isDue: (session: { readonly data: string; readonly createdAt: number }) => boolean,
  ): Promise<void>;
}

/** One realm's part in one app. Throw `UnavailableError` for an outage. */
export interface BrowserLogin {
  /** Where the other site sends the browser back to, as the browser asks for it. A path is enough. */
  readonly callbackUrl: string;
  /** Reads the settings of one use of the filter, and throws for wrong ones. Without it, none is allowed. */
  rule?(settings: readonly string[]): BrowserRule;
  /** Must answer, usually by a redirect to the other site. */
  begin(request: BrowserRequest, start: LoginStart): MaybePromise<void>;
  /** Takes a GET or POST to the path of `callbackUrl`. A GET that it leaves unanswered begins a login. */
  callback(request: BrowserRequest): MaybePromise<void>;
  /** Where the `logout` filter sends the browser. `data` is unset if the session had timed out. */
  logoutUrl?(request: BrowserRequest, data: string | undefined): MaybePromise<string | undefined>;
}

export interface BrowserRule {
  /** Whether only this realm's logins pass. That is also so where the chain names the realm. */
  readonly isExclusive: boolean;
  /** Asked about those logins, if it is so. `data` is unset for a subject of `TestLogins`. */
  accepts(data: string | undefined, attributes: Readonly<Record<string, unknown>>): boolean;
}

export interface LoginStart {
  /** Those of the filter's use, which `rule` has checked. */
  readonly settings: readonly string[];
  /** The page that the browser wanted. Keep it, as in a cookie, and give it to `login`. */
  readonly returnTo: string | undefined;
  /** Set if the browser has come through `factorUrl`, so the other site must not reuse its session. */
  readonly wantsFreshProof: boolean;
  /** What the realm keeps with the caller's present session, if it has one. */
  readonly data: string | undefined;
}

/** The same on Express and Fastify. `redirect`, `send`, `refuse` and `login` each answer it. */
export interface BrowserRequest {
  readonly method: string;
  readonly query: URLSearchParams;
  readonly tenant: string | undefined;
  readonly cookies: Readonly<Record<string, string | undefined>>;
  /** These fields of a form or a JSON body of up to 16 KiB. */
  body(fields: readonly string[]): Promise<Readonly<Record<string, unknown>>>;
  /** With the session cookie's attributes, except that it comes back from another site. A past time deletes it. */
  setCookie(name: string, value: string, expiresAt: number): void;
  redirect(url: string): void;
  /** With no body. */
  send(status: number): void;
  /** A 400, whose `reason` the client is shown. */
  refuse(reason: string): void;
  /**
   * Logs in as `subject.login` does, and sends the browser on: to `factorUrl` if the login is pending, and
   * else to `returnTo` if that is a page of this app. A refused login gets 401, and resolves to `false`.
   */
  login(
    token: AuthenticationToken,
    options?: { returnTo?: string | undefined; keep?: () => KeptWithSession },
  ): Promise<boolean>;
}

/** Unlike a session's attributes, the app cannot change it. */
export interface KeptWithSession {
  readonly data: string;
  /** For `endSessions`. Hash what is personal, since stores show their keys. */
  readonly tags?: readonly string[];
}
