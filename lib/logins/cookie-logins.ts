import { ConfigurationError } from '../errors.js';
import type { HttpRequest } from '../filters/http-request.js';
import { after, type MaybePromise } from '../foundation/maybe-promise.js';
import type { Reporter } from '../foundation/reporter.js';
import type { Login } from '../identity/login.js';
import { isPasswordToken, type AuthenticationToken } from '../realms/tokens.js';
import type { RememberMe } from '../sessions/remember-me.js';
import { idOfCookie, newSecret } from '../sessions/session-format.js';
import type { SessionExtras, Sessions } from '../sessions/sessions.js';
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
      if (!login) return this.recall(request, tenant);
      this.refuseForgery(request);
      return login;
    });
  }

  /** By the session cookie alone. */
  resume(request: HttpRequest, tenant: string | undefined): MaybePromise<Login | undefined> {
    return this.parts.sessions.resume(idOfCookie(this.secretOf(request)), tenant);
  }

  secretOf(request: HttpRequest): string | undefined {
    return this.parts.sessionCookie.read(request);
  }

  async login(
    request: HttpRequest,
    token: AuthenticationToken,
    extras?: () => SessionExtras,
  ): Promise<Login> {
    const { origins, logins, clients } = this.parts;
    if (request.isAnswered) {
      throw new ConfigurationError('subject.login() sets a cookie. Await it before you answer.');
    }
    // A link in a mail, or an identity provider's redirect, is a GET from another site by nature.
    if (isPasswordToken(token)) origins.refuseForeign(request);
    else this.refuseForgery(request);
    if (!request.mayCreateSession) return logins.check(request, token);
    const started = await logins.start(request, token, {
      keep: async (login) => {
        // An id from before the login may be known to someone else, so it never carries over.
        await this.endStored(request);
        return this.start(
          request,
          login,
          isPasswordToken(token) && token.rememberMe === true,
          extras?.(),
        );
      },
      // If the store is down, the session stays in it, and the browser must not get its cookie.
      undo: () => this.endStored(request).finally(() => this.clearCookies(request)),
    });
    if (isPasswordToken(token))
      clients.noteBrowser(request, token.username, started.principals.primary);
    return started;
  }

  /** Resolves to the login that it ended. */
  async logout(request: HttpRequest): Promise<Login | undefined> {
    this.parts.origins.refuseForeign(request);
    // Only the event needs this, so a session that cannot be read is still ended.
    const login = await this.peek(request).catch(() => undefined);
    await this.endStored(request);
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
    login: Login,
    rememberMe: boolean,
    extras: SessionExtras | undefined,
  ): Promise<Login> {
    const { sessions, sessionCookie, remember } = this.parts;
    const token = rememberMe ? await remember?.tokens.issue(login) : undefined;
    const secret = newSecret();
    const { login: started } = await sessions.start(secret, login, {
      kind: 'authenticated',
      series: token?.series,
      extras,
      client: request,
    });
    sessionCookie.write(request, secret);
    if (token) remember?.cookie.write(request, token.cookie.value, token.cookie.expiresAt);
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
    const { sessions, sessionCookie, reporter } = this.parts;
    const recalled = await remember.tokens.recall(value, tenant);
    if (!recalled) return undefined;
    this.refuseForgery(request);
    if (!request.mayCreateSession || request.isAnswered)
      return remember.tokens.withoutSession(recalled);

    // The session comes first. A logout in between then either ends it or makes the rotation fail.
    const secret = newSecret();
    const { login: started } = await sessions.start(secret, recalled.login, {
      kind: 'remembered',
      series: recalled.series,
      client: request,
    });
    const rotated = await recalled.rotate();
    if (rotated === false) {
      await started.session?.end();
      return undefined;
    }
    sessionCookie.write(request, secret);
    if (rotated !== true) remember.cookie.write(request, rotated.value, rotated.expiresAt);
    const principal = recalled.login.principals.primary;
    reporter.emit({ type: 'login', principal, tenant, via: 'remember-me' });
    return started;
  }

  private async endStored(request: HttpRequest): Promise<void> {
    const { sessions, sessionCookie, remember } = this.parts;
    await remember?.tokens.forget(remember.cookie.read(request));
    await sessions.end(idOfCookie(sessionCookie.read(request)));
    this.clearCookies(request);
  }

  private clearCookies(request: HttpRequest): void {
    this.parts.sessionCookie.clear(request);
    this.parts.remember?.cookie.clear(request);
  }

  private refuseForgery(request: HttpRequest): void {
    if (!isSafeMethod(request.method)) this.parts.origins.refuseForeign(request);
  }
}
