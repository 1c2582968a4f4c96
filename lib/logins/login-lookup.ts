import { isDeepStrictEqual } from 'node:util';
import type { Revocations } from '../authorization/revocations.js';
import type {
  AuthScheme,
  HeaderLogins,
  HttpRequest,
  SchemeResult,
  TokenPlace,
} from '../filters/http-request.js';
import { after, isPending, type MaybePromise } from '../foundation/maybe-promise.js';
import { inPlaceOf, join } from '../identity/derive-login.js';
import { hasExpired, realLoginOf, type Login, type Proof } from '../identity/login.js';
import type { Sessions } from '../sessions/sessions.js';
import type { LoginSource } from './login-sources.js';
import { renew } from './renew-login.js';
import type { SchemeLogins } from './scheme-logins.js';
import type { StreamReads } from './stream-reads.js';

export interface LookupParts {
  /** The source that asks the `identify` option. Its login may have expired, or be another tenant's. */
  readonly identify: LoginSource | undefined;
  readonly tenantOf: ((request: unknown) => unknown) | undefined;
  readonly schemes: SchemeLogins;
  readonly sessions: Sessions;
  readonly revocations: Revocations;
  readonly streamReads: StreamReads;
}

type Found = Login | undefined | null;

/** Finds one request's login, and remembers what each source has said. */
export class LoginLookup implements HeaderLogins {
  /** False until something asks who is calling. */
  hasBegun = false;
  /** That of the revocations, when a source first knew the caller. */
  mark: number | undefined = undefined;

  // Private, since people log requests, and this is reachable from one.
  readonly #request: HttpRequest;
  readonly #parts: LookupParts;
  #sources: readonly LoginSource[];
  #results: Partial<Record<AuthScheme | TokenPlace, MaybePromise<SchemeResult>>> | undefined;
  /** What `identify` gave last. */
  #adopted: Found | 'unasked' = 'unasked';
  /** The answer of `identify` that the subject's login rests on, if it rests on one. */
  #basis: Login | undefined;
  /** What another source gave. The app may have derived its user from that, and then logged out. */
  #other: Login | undefined;

  constructor(request: HttpRequest, parts: LookupParts, sources: readonly LoginSource[]) {
    this.#request = request;
    this.#parts = parts;
    this.#sources = sources;
  }

  /** Asks the sources in order, until one knows the caller. */
  find(tenant: string | undefined, from = 0): MaybePromise<Login | undefined> {
    this.hasBegun = true;
    const sources = this.#sources;
    for (let place = from; place < sources.length; place++) {
      const source = sources[place]!;
      const login = source(this.#request, tenant);
      if (login !== undefined && isPending(login)) {
        return login.then((given) => {
          const found = this.#note(source, given, tenant);
          return found === undefined ? this.find(tenant, place + 1) : (found ?? undefined);
        });
      }
      const found = this.#note(source, login, tenant);
      if (found !== undefined) return found ?? undefined;
    }
    return undefined;
  }

  #note(source: LoginSource, given: Found, tenant: string | undefined): Found {
    if (given) this.mark ??= this.#parts.revocations.mark;
    if (source !== this.#parts.identify) {
      if (given) this.#other = given;
      return given;
    }
    this.#adopted = given;
    const isPlain = given?.expiresAt === undefined && !this.#parts.tenantOf;
    const login = isPlain ? (given ?? undefined) : this.#ifValid(given, tenant);
    return (this.#basis = login && this.#other ? inPlaceOf(this.#other, login) : login);
  }

  /** A login is a guest once it has expired, and in any tenant but its own. */
  #ifValid(login: Found, tenant: string | undefined): Login | undefined {
    if (!login || hasExpired(login)) return undefined;
    return !this.#parts.tenantOf || login.principals.tenant === tenant ? login : undefined;
  }

  /**
   * The app's middleware and guards may have set, narrowed or cleared its user since `identify` was
   * asked. This brings the subject up to date, and says whether a user who has passed a chain has changed.
   */
  refresh(hasPassed: boolean): MaybePromise<boolean> {
    const request = this.#request;
    const { subject } = request;
    const { identify } = this.#parts;
    const { identifying, isIdentified, login } = subject;
    if (identifying) return identifying.then(() => this.refresh(hasPassed));
    if (!login) {
      subject.forgetGuest();
      return (
        hasPassed && isIdentified && after(subject.identify(), () => subject.login !== undefined)
      );
    }
    // The sources before it are the client's own word, and some of them count each attempt.
    if (!identify || this.#adopted === 'unasked') return false;

    const { tenant } = request;
    return after(identify(request, tenant), (given) => {
      if (isDeepStrictEqual(given, this.#adopted)) return false;
      const now = this.#ifValid(given, tenant);
      const own = login.joined?.own ?? login;
      // Otherwise the login is a session's, or the app has made it by `login()` or `runAs()`.
      if (realLoginOf(own) === this.#basis && (!now || !own.previous))
        subject.replaceLogin(this.#note(identify, given, tenant) ?? undefined);
      else if (given && !now) {
        // The app has put this login in the session's place, so its end must not bring that back.
        this.#useOnly(identify, 'absent');
        subject.replaceLogin(undefined);
      } else subject.replaceLogin(now ? join(own, now) : own);
      this.#adopted = given;
      return true;
    });
  }

  /**
   * For the copy of a request that reviews its stream: gives the stream's `login` as it is now.
   * The marks are those of the revocations at the last review, and at the request's login.
   */
  renew(login: Login, reviewMark: number, loginMark = 0): MaybePromise<Login | undefined> {
    const { revocations, sessions, streamReads } = this.#parts;
    // An instance that has lost its backend hears of no revocation, and so must assume one.
    const since = (mark: number, { principals }: Login): boolean =>
      !revocations.isComplete || revocations.since(mark, principals);
    return renew(login, {
      mayBeRevoked: (each) => since(reviewMark, each),
      mayBeRevokedSinceLogin: (each) => since(Math.max(reviewMark, loginMark), each),
      readSession: ({ session, principals }) =>
        streamReads.session.run(principals.key, () =>
          sessions.resume(session!.recordId, principals.tenant, false),
        ),
      reread: ({ provedBy, principals, reread }) =>
        streamReads[provedBy === 'bearer' ? 'key' : 'session'].run(principals.key, reread!),
      proveAgain: (proof) => this.#proveAgain(proof),
    });
  }

  /** For that copy too. `authcBasic` and `authcBearer` then put no other login in its place. */
  settleOn(login: Login | undefined, hadLogin = true): void {
    this.#useOnly(() => login, login || !hadLogin ? 'absent' : 'refused');
    this.#request.subject.setLogin(login);
  }

  #proveAgain(proof: Proof): MaybePromise<Login | undefined> {
    const request = this.#request;
    if (proof === 'basic' || proof === 'bearer')
      return after(this.read(proof), (result) => (typeof result === 'string' ? undefined : result));
    // The credentials of `subject.login` are not kept, and so cannot be checked again.
    if (proof !== 'identify') return undefined;
    const { tenant } = request;
    return after(this.#parts.identify!(request, tenant), (given) => this.#ifValid(given, tenant));
  }

  #useOnly(source: LoginSource, headers: 'absent' | 'refused'): void {
    this.#sources = [source];
    this.#results = { basic: headers, bearer: headers };
  }

  read(scheme: AuthScheme | TokenPlace): MaybePromise<SchemeResult> {
    const request = this.#request;
    if (scheme !== 'own-header' && request.headers.authorization === undefined) return 'absent';
    this.hasBegun = true;
    const results = (this.#results ??= {});
    if (results[scheme] !== undefined) return results[scheme];
    const result = this.#parts.schemes.read(scheme, request);
    return (results[scheme] = isPending(result)
      ? result.then((settled) => (results[scheme] = settled))
      : result);
  }

  wasRefused(scheme: AuthScheme | TokenPlace): boolean {
    return this.#results?.[scheme] === 'refused';
  }

  isLoggedInBy(scheme: AuthScheme): boolean {
    const { login } = this.#request.subject;
    return login !== undefined && this.#results?.[scheme] === login;
  }
}
