import type { LoginClient } from '../authentication/login-queue.js';
import type { HttpRequest } from '../filters/http-request.js';
import { KNOWN_FOR, type KnownClients } from '../sessions/known-clients.js';
import { isSecret, newSecret } from '../sessions/session-format.js';
import type { Cookie } from './cookies.js';
import { isSafeMethod } from './origin-check.js';

/** Tells the login queue and the throttle who has sent a login. */
export class LoginClients {
  /** `known` is set under `throttle.maxAccountFailures`, which alone needs the cookie. */
  constructor(
    private readonly cookie: Cookie,
    private readonly known: KnownClients | undefined,
  ) {}

  /** For a login whose result is a cookie or a token, which a client that has gone cannot take. */
  forSession(request: HttpRequest): LoginClient {
    return this.describe(request, () => request.hasLeft);
  }

  /** For a login that serves this request. If that may change something, it must run in any case. */
  forRequest(request: HttpRequest): LoginClient {
    return this.describe(request, () => request.hasLeft && isSafeMethod(request.method));
  }

  /** After a password login, so that strangers' guesses cannot lock this browser out. */
  noteBrowser(request: HttpRequest, username: string, principal: string): void {
    if (!this.known) return;
    const secret = this.browserOf(request) ?? newSecret();
    this.known.add({ username, tenant: request.tenant }, principal, 'browser', secret);
    this.cookie.write(request, secret, Date.now() + KNOWN_FOR);
  }

  private describe(request: HttpRequest, hasLeft: () => boolean): LoginClient {
    // The copy of a request that reviews its stream counts as a handshake too.
    const { address, isHandshake: isStream } = request;
    return { address, browser: this.browserOf(request), isStream, hasLeft };
  }

  private browserOf(request: HttpRequest): string | undefined {
    const value = this.known && this.cookie.read(request);
    return isSecret(value) ? value : undefined;
  }
}
