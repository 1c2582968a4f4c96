import type { AuthenticationToken, RefusalExplanation } from '../realm-hooks/index.js';
import { redeem, type Confirmed } from './code-flow.js';
import type { PendingLogin } from './pending-logins.js';
import type { Provider } from './provider.js';

/** A provider's answer, on its way to the realm. Its fields are private, so logging it shows no code. */
export class CallbackToken implements AuthenticationToken {
  readonly kind = 'oidc';
  tenant?: string;
  /** Why it was refused, for the log. */
  refusal: RefusalExplanation | undefined;
  readonly #provider: Provider;
  readonly #url: URL;
  readonly #pending: PendingLogin;
  #confirmed: Confirmed | undefined;

  constructor(provider: Provider, url: URL, pending: PendingLogin) {
    this.#provider = provider;
    this.#url = url;
    this.#pending = pending;
  }

  /** No object that an app makes, as of a request's body, can pass for one. */
  static isFrom(provider: Provider, token: AuthenticationToken): token is CallbackToken {
    return #provider in token && token.#provider === provider;
  }

  get confirmed(): Confirmed | undefined {
    return this.#confirmed;
  }

  async redeem(): Promise<Confirmed> {
    return (this.#confirmed = await redeem(this.#provider, this.#url, this.#pending));
  }
}
