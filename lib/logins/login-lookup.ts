import { isDeepStrictEqual } from 'node:util';
import type {
  AuthScheme,
  HeaderLogins,
  HttpRequest,
  SchemeResult,
  TokenPlace,
} from '../filters/http-request.js';
import { after, isPending, type MaybePromise } from '../foundation/maybe-promise.js';
import { combine, inPlaceOf } from '../sessions/narrowed-login.js';
import type { SubjectLogin } from '../sessions/subject-login.js';
import type { HttpServices } from '../transports/http/http-services.js';
import type { LoginSource } from './login-sources.js';

type Found = SubjectLogin | undefined | null;

/** Finds one request's login, and remembers what each source has said. */
export class LoginLookup implements HeaderLogins {
  /** False until something asks who is calling. */
  hasBegun = false;

  // Private, since people log requests, and this is reachable from one.
  readonly #request: HttpRequest;
  readonly #services: HttpServices;
  #sources: readonly LoginSource[];
  #results: Partial<Record<AuthScheme | TokenPlace, MaybePromise<SchemeResult>>> | undefined;
  /** What `identify` gave last. `null`: a login that has expired, or is another tenant's. */
  #adopted: Found | 'unasked' = 'unasked';
  /** The answer of `identify` that the subject's login rests on, if it rests on one. */
  #basis: Found;
  /** What another source gave. The app may have derived its user from that, and then logged out. */
  #other: Found;

  constructor(request: HttpRequest, services: HttpServices, sources: readonly LoginSource[]) {
    this.#request = request;
    this.#services = services;
    this.#sources = sources;
  }

  /** Asks the sources in order, until one knows the caller. */
  find(tenant: string | undefined, from = 0): MaybePromise<SubjectLogin | undefined> {
    this.hasBegun = true;
    const sources = this.#sources;
    for (let place = from; place < sources.length; place++) {
      const source = sources[place]!;
      const login = source(this.#request, tenant);
      if (login !== undefined && isPending(login)) {
        return login.then((given) => {
          const found = this.#note(source, given);
          return found === undefined ? this.find(tenant, place + 1) : (found ?? undefined);
        });
      }
      const found = this.#note(source, login);
      if (found !== undefined) return found ?? undefined;
    }
    return undefined;
  }

  #note(source: LoginSource, login: Found): Found {
    if (source !== this.#services.identify) {
      if (login) this.#other = login;
      return login;
    }
    this.#adopted = login;
    return (this.#basis =
      login && this.#other ? inPlaceOf(this.#other, login) : (login ?? undefined));
  }

  /**
   * The app's middleware and guards may have set, narrowed or cleared its user since `identify` was
   * asked. This brings the subject up to date, and says whether a user who has passed a chain has changed.
   */
  refresh(hasPassed: boolean): MaybePromise<boolean> {
    const request = this.#request;
    const { subject } = request;
    const { identify } = this.#services;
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

    return after(identify(request, request.tenant), (now) => {
      if (isDeepStrictEqual(now, this.#adopted)) return false;
      const own = login.combined?.own ?? login;
      const [real = own] = own.previous ?? [];
      // Otherwise the login is a session's, or the app has made it by `login()` or `runAs()`.
      if (real.principals === this.#basis?.principals && (!now || real === own))
        subject.replaceLogin(this.#note(identify, now) ?? undefined);
      else if (now === null) {
        // The app has put this login in the session's place, so its end must not bring that back.
        this.useOnly(identify);
        subject.replaceLogin(undefined);
      } else subject.replaceLogin(now ? combine(own, now) : own);
      this.#adopted = now;
      return true;
    });
  }

  read(scheme: AuthScheme | TokenPlace): MaybePromise<SchemeResult> {
    const request = this.#request;
    if (scheme !== 'own-header' && request.headers.authorization === undefined) return 'absent';
    this.hasBegun = true;
    const results = (this.#results ??= {});
    if (results[scheme] !== undefined) return results[scheme];
    const result = this.#services.schemes.read(scheme, request);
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

  /** Makes the next `read` go to the realms again. */
  forgetHeaders(): void {
    this.#results = {};
  }

  /** Keeps `authcBasic` and `authcBearer` from putting the header's login in place of the sources'. */
  ignoreHeaders(): void {
    this.#results = { basic: 'absent', bearer: 'absent' };
  }

  /** Takes what another look-up has read from the same headers, so that no realm is asked twice. */
  shareHeadersOf(other: LoginLookup): void {
    this.#results = other.#results;
  }

  useOnly(source: LoginSource): void {
    this.#sources = [source];
  }
}
