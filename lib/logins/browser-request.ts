import { parse } from 'cookie';
import {
  askingFor,
  publicUrl,
  redirect,
  redirectToOtherSite,
  refresh,
  type HttpRequest,
} from '../filters/http-request.js';
import type { FilterSettings } from '../filters/step.js';
import { isRecord } from '../foundation/option-checks.js';
import { isLocalUrl, withoutQuery } from '../foundation/urls.js';
import type { BrowserRequest, KeptWithSession } from '../realms/browser-login.js';
import type { AuthenticationToken } from '../realms/tokens.js';
import type { SessionExtras } from '../sessions/sessions.js';
import { login } from '../subject/login-changes.js';
import { ANSWERED, isRefusalError, stillPending, type Refusal } from '../subject/verdict.js';
import { Cookie, type CookieOptions } from './cookies.js';

export interface BrowserSettings extends FilterSettings {
  readonly unauthorizedUrl: string | undefined;
  readonly cookie: CookieOptions & { readonly name: string };
}

/** What a realm sees of a request. Nothing in it can let the request pass. */
export class RealmRequest implements BrowserRequest {
  /** Set once the realm has answered. */
  answer: Refusal | undefined = undefined;
  /** An outage inside `login` has been reported there. */
  hasCalledLogin = false;

  readonly #request: HttpRequest;
  readonly #settings: BrowserSettings;
  readonly #toExtras: (kept: KeptWithSession) => SessionExtras;

  constructor(
    request: HttpRequest,
    settings: BrowserSettings,
    toExtras: (kept: KeptWithSession) => SessionExtras,
  ) {
    this.#request = request;
    this.#settings = settings;
    this.#toExtras = toExtras;
  }

  get method(): string {
    return this.#request.method;
  }

  get query(): URLSearchParams {
    const { originalUrl } = this.#request;
    return new URLSearchParams(originalUrl.slice(withoutQuery(originalUrl).length));
  }

  get tenant(): string | undefined {
    return this.#request.tenant;
  }

  get cookies(): BrowserRequest['cookies'] {
    return parse(this.#request.headers.cookie ?? '');
  }

  async body(fields: readonly string[]): Promise<Record<string, unknown>> {
    const body = await this.#request.body(fields);
    return isRecord(body) ? body : {};
  }

  setCookie(name: string, value: string, expiresAt: number): void {
    const { cookie } = this.#settings;
    // A strict cookie would not come back from the other site.
    const options = cookie.sameSite === 'strict' ? { ...cookie, sameSite: 'lax' as const } : cookie;
    new Cookie(name, options).write(this.#request, value, expiresAt);
  }

  redirect(url: string): void {
    redirectToOtherSite(this.#request, url);
    this.answer = ANSWERED;
  }

  send(status: number): void {
    this.#request.send(status);
    this.answer = ANSWERED;
  }

  refuse(reason: string): void {
    this.answer = { kind: 'invalid-request', reason };
  }

  async login(
    token: AuthenticationToken,
    { returnTo, keep }: Parameters<BrowserRequest['login']>[1] = {},
  ): Promise<boolean> {
    this.hasCalledLogin = true;
    try {
      await login(this.#request.subject, token, () => this.#toExtras(keep?.() ?? { data: '' }));
    } catch (error) {
      if (!isRefusalError(error)) throw error;
      // A failure is never a redirect, which would lead back to the other site.
      this.answer = error.refusal;
      return false;
    }
    this.answer = this.#sendOn(isLocalUrl(returnTo) ? returnTo : undefined);
    return true;
  }

  #sendOn(returnTo: string | undefined): Refusal {
    const request = this.#request;
    const { basePath, cookie, factorUrl, successUrl } = this.#settings;
    // A strict cookie is not sent along redirects that began at another site.
    const goTo = cookie.sameSite === 'strict' ? refresh : redirect;
    const factors = request.pending?.needs[0];
    if (!factors) goTo(request, returnTo ?? publicUrl(basePath, successUrl));
    else if (factorUrl === undefined) return stillPending(factors);
    else {
      if (returnTo) request.subject.call.logins!.saveUrl(returnTo.slice(basePath.length));
      goTo(request, publicUrl(basePath, askingFor(factorUrl, factors)));
    }
    return ANSWERED;
  }
}
