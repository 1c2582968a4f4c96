// Ends the provider's session after ours (OpenID Connect RP-Initiated Logout 1.0).
import * as client from 'openid-client';
import { isAuthenticationError, isUnavailableError, quote, UnavailableError } from '../errors.js';
import { explanationOf, type BrowserApp, type BrowserRequest } from '../realm-hooks/index.js';
import { authorizationUrl } from './code-flow.js';
import { urlInTenant } from './options.js';
import { newLogin, type PendingLogin, type PendingLogins } from './pending-logins.js';
import type { Provider } from './provider.js';
import { exchangeCode } from './token-exchange.js';

/** Our own session has ended by now, so a provider that fails only gets a warning. */
export class ProviderLogout {
  constructor(
    private readonly app: BrowserApp,
    private readonly provider: Provider,
    private readonly pending: PendingLogins,
  ) {}

  /** Where the browser goes next. `idToken` is missing if it was too long to keep, or our session had timed out. */
  async begin(request: BrowserRequest, idToken: string | undefined): Promise<string | undefined> {
    const { options, advise } = this.provider;
    if (!this.returnUrlFor(request)) return undefined;
    return this.warningOfFailure(async () => {
      const url = await this.endSessionUrl(request, idToken);
      if (idToken !== undefined) return url;
      if (options.logoutNeedsIdToken) return this.askForIdToken(request);
      if (options.logoutNeedsIdToken === undefined && options.logoutParams?.id_token_hint !== null)
        advise(
          `had no ID token for a logout, since it was too long to keep or the session had timed out. Okta and Hydra refuse such a logout. Set "logoutNeedsIdToken" to true for them, and to false for others.`,
        );
      return url;
    });
  }

  /** Takes the provider's answer to `askForIdToken`, which logs nobody in. Gives where the browser goes next. */
  async finish(
    request: BrowserRequest,
    callback: URL,
    pending: PendingLogin,
  ): Promise<string | undefined> {
    const returnUrl = this.returnUrlFor(request);
    // The provider has no session to end.
    if (!returnUrl || callback.searchParams.get('error') === 'login_required') return returnUrl;
    const url = await this.warningOfFailure(async () => {
      const { idToken } = await exchangeCode(this.provider, callback, pending);
      return this.endSessionUrl(request, idToken);
    });
    return url ?? returnUrl;
  }

  private async askForIdToken(request: BrowserRequest): Promise<string | undefined> {
    const realm = this.app.realmName;
    const { options } = this.provider;
    const redirectUrl = urlInTenant(options.redirectUrl, request.tenant);
    if (!redirectUrl) throw new UnavailableError('The request names no tenant.');
    const pending = newLogin({ realm, levels: undefined, returnTo: undefined, isForLogout: true });
    const url = await authorizationUrl(this.provider, new URL(redirectUrl).href, pending);
    this.pending.save(request, pending);
    return url;
  }

  private async endSessionUrl(
    request: BrowserRequest,
    idToken: string | undefined,
  ): Promise<string> {
    const { config, metadata } = await this.provider.reach();
    if (!metadata.end_session_endpoint)
      throw new UnavailableError(
        'The provider has no end_session_endpoint. Remove postLogoutRedirectUrl.',
      );
    const url = client.buildEndSessionUrl(config, {
      ...(idToken && { id_token_hint: idToken }),
      post_logout_redirect_uri: this.returnUrlFor(request)!,
    });
    for (const [name, given] of Object.entries(this.provider.options.logoutParams ?? {})) {
      const value = given === null ? undefined : urlInTenant(given, request.tenant);
      if (value === undefined) url.searchParams.delete(name);
      else url.searchParams.set(name, value);
    }
    return url.href;
  }

  private returnUrlFor({ tenant }: BrowserRequest): string | undefined {
    const { postLogoutRedirectUrl } = this.provider.options;
    return postLogoutRedirectUrl && urlInTenant(postLogoutRedirectUrl, tenant);
  }

  private async warningOfFailure(
    work: () => Promise<string | undefined>,
  ): Promise<string | undefined> {
    try {
      return await work();
    } catch (error) {
      if (!isUnavailableError(error) && !isAuthenticationError(error)) throw error;
      const why = JSON.stringify(explanationOf(error)?.text ?? error.message);
      this.app.log.warn(
        `A user stays logged in at the provider of ${quote(this.app.realmName)}. ${why}`,
      );
      return undefined;
    }
  }
}
