import { ConfigurationError } from '../errors.js';
import type { HttpRequest } from '../filters/http-request.js';
import { after, type MaybePromise } from '../foundation/maybe-promise.js';
import type { Reporter } from '../foundation/reporter.js';
import type { Login, LoginSession, ProvedLogin } from '../identity/login.js';
import { isPasswordToken, type AuthenticationToken } from '../realms/tokens.js';
import type { RememberCookie, RememberMe } from '../sessions/remember-me.js';
import { idOfCookie, newSecret } from '../sessions/session-format.js';
import type { SessionExtras, Sessions, StartedSession } from '../sessions/sessions.js';
import { reportLogout } from '../subject/login-changes.js';
import type { Cookie } from './cookies.js';
import type { LoginClients } from './login-clients.js';
import { isSafeMethod, type OriginCheck } from './origin-check.js';
import type { SessionLogins } from './session-logins.js';

export interface CookieLoginParts {
  readonly logins: SessionLogins;
  readonly clients: LoginClients;
  readonly sessions: Sessions;
  readonly sessionCookie: Cookie;
  readonly remember: { readonly tokens: RememberMe; readonly cookie: Cookie } | undefined;
  readonly origins: OriginCheck;
  readonly reporter: Reporter;
}

/** Logins that a browser keeps: the session cookie, and the remember-me cookie behind it. */
export class CookieLogins {
  constructor(private readonly parts: CookieLoginParts) {}

  identify(request: HttpRequest, tenant: string | undefined): MaybePromise<Login | undefined> {
    if (request.headers.cookie === undefined) return undefined;
    return after(this.resume(request, tenant), (login) => {
      if (!login) return request.pending ? undefined : this.recall(request, tenant);
      this.refuseForgery(request);
      return login;
    });
  }

  /** By the session cookie alone. */
  resume(request: HttpRequest, tenant: string | undefined): MaybePromise<Login | undefined> {
    return this.parts.sessions.resume(idOfCookie(this.secretOf(request)), tenant, true, request);
  }

  secretOf(request: HttpRequest): string | undefined {
    return this.parts.sessionCookie.read(request);
  }

  /** Resolves to `undefined` if the login is pending. */
  async login(
    request: HttpRequest,
    token: AuthenticationToken,
    extras?: () => SessionExtras,
  ): Promise<Login | undefined> {
    const { logins, clients } = this.parts;
    this.checkMayLogIn(request, token, 'login');
    if (!request.mayCreateSession) return logins.check(request, token);
    const { login, pending } = await logins.start(request, token, {
      keep: async (proved) => {
        // An id from before the login may be known to someone else, so it never carries over.
        await this.endStored(request);
        return this.start(
          request,
          proved,
          isPasswordToken(token) && token.rememberMe === true,
          extras?.(),
        );
      },
      // If the store is down, the session stays in it, and the browser must not get its cookie.
      undo: () => this.endStored(request).finally(() => this.clearCookies(request)),
    });
    request.pending = pending;
    if (isPasswordToken(token))
      clients.noteBrowser(request, token.username, (login ?? pending)!.principals.primary);
    return login;
  }

  /** Throws if the browser could not get a cookie, or if a page of another origin has sent the token. */
  checkMayLogIn(
    request: HttpRequest,
    token: AuthenticationToken,
    method: 'login' | 'verify',
  ): void {
    if (request.isAnswered) {
      throw new ConfigurationError(
        `subject.${method}() sets a cookie. Await it before you answer.`,
      );
    }
    // A link in a mail, or an identity provider's redirect, is a GET from another site by nature.
    if (isPasswordToken(token)) this.parts.origins.refuseForeign(request);
    else this.refuseForgery(request);
  }

  /** Gives the browser the secret of its session, and a remember-me token if there is a new one. */
  write(request: HttpRequest, secret: string, token: RememberCookie | undefined): void {
    this.parts.sessionCookie.write(request, secret);
    if (token) this.parts.remember?.cookie.write(request, token.value, token.expiresAt);
  }

  /** Resolves to the login that it ended. */
  async logout(request: HttpRequest): Promise<Login | undefined> {
    this.parts.origins.refuseForeign(request);
    // Only the event needs this, so a session that cannot be read is still ended.
    const login = await this.peek(request).catch(() => undefined);
    // The cookie no longer opens a session that `verify` has moved, so `peek` has not seen that one.
    const unseen = await this.endStored(request, login?.session);
    if (unseen) reportLogout(unseen, this.parts.reporter);
    return login;
  }

  private async peek(request: HttpRequest): Promise<Login | undefined> {
    const { remember } = this.parts;
    const { tenant } = request;
    const login = await this.resume(request, tenant);
    return login ?? (await remember?.tokens.recall(remember.cookie.read(request), tenant))?.login;
  }

  private async start(
    request: HttpRequest,
    proved: ProvedLogin,
    rememberMe: boolean,
    extras: SessionExtras | undefined,
  ): Promise<StartedSession> {
    const { sessions, remember } = this.parts;
    const isWhole = proved.needs.length === 0;
    const token = rememberMe && isWhole ? await remember?.tokens.issue(proved.login) : undefined;
    const secret = newSecret();
    const started = await sessions.start(secret, proved, {
      kind: 'authenticated',
      series: token?.series,
      extras,
      client: request,
      rememberMe,
    });
    this.write(request, secret, token?.cookie);
    return started;
  }

  private recall(
    request: HttpRequest,
    tenant: string | undefined,
  ): Promise<Login | undefined> | undefined {
    const { remember } = this.parts;
    const value = remember?.cookie.read(request);
    return remember && value ? this.startRemembered(request, tenant, remember, value) : undefined;
  }

  private async startRemembered(
    request: HttpRequest,
    tenant: string | undefined,
    remember: NonNullable<CookieLoginParts['remember']>,
    value: string,
  ): Promise<Login | undefined> {
    const { sessions, reporter } = this.parts;
    const recalled = await remember.tokens.recall(value, tenant);
    if (!recalled) return undefined;
    this.refuseForgery(request);
    // A new session's cookie would take the place of the one that `verify` has just set.
    const isLate = recalled.movedFrom === (idOfCookie(this.secretOf(request)) ?? null);
    if (!request.mayCreateSession || request.isAnswered || isLate)
      return remember.tokens.withoutSession(recalled);

    // The session comes first. A logout in between then either ends it or makes the rotation fail.
    const secret = newSecret();
    const { login: started } = await sessions.start(
      secret,
      { login: recalled.login, needs: [] },
      {
        kind: 'remembered',
        series: recalled.series,
        client: request,
      },
    );
    const rotated = await recalled.rotate();
    if (rotated === false) {
      await started!.session!.end();
      return undefined;
    }
    this.write(request, secret, rotated === true ? undefined : rotated);
    const principal = recalled.login.principals.primary;
    reporter.emit({ type: 'login', principal, tenant, via: 'remember-me' });
    return started;
  }

  /**
   * A `verify` may have moved a session since it was read. The `known` one can still find it.
   * Gives the login that it has ended, unless that is the known one.
   */
  private async endStored(request: HttpRequest, known?: LoginSession): Promise<Login | undefined> {
    const { sessions, sessionCookie, remember } = this.parts;
    await remember?.tokens.forget(remember.cookie.read(request));
    await known?.end();
    const ended = known ? undefined : await sessions.end(idOfCookie(sessionCookie.read(request)));
    this.clearCookies(request);
    return ended;
  }

  private clearCookies(request: HttpRequest): void {
    this.parts.sessionCookie.clear(request);
    this.parts.remember?.cookie.clear(request);
  }

  refuseForgery(request: HttpRequest): void {
    if (!isSafeMethod(request.method)) this.parts.origins.refuseForeign(request);
  }
}
