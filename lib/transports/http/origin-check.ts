import type { HttpRequest } from '../../filters/http-request.js';
import { RefusalError } from '../../subject/verdict.js';

/** Tells requests that a page of another origin made, by headers that a page cannot forge. */
export class OriginCheck {
  /** `trustedOrigins` is unset when the `csrf` option is `false`. */
  constructor(private readonly trustedOrigins: readonly string[] | undefined) {}

  isForeign({ headers, host, isSecure }: HttpRequest): boolean {
    const { origin, 'sec-fetch-site': site } = headers;
    if (!this.trustedOrigins || (origin !== undefined && this.trustedOrigins.includes(origin))) {
      return false;
    }
    if (site !== undefined) return site !== 'same-origin' && site !== 'none';
    // A client that sends neither header is no browser, so nobody is borrowing its cookies.
    if (origin === undefined) return false;
    // Behind a proxy that ends TLS, an HTTPS page's request arrives as HTTP. The reverse is foreign.
    const own = host.toLowerCase();
    return origin !== `https://${own}` && (isSecure || origin !== `http://${own}`);
  }

  refuseForeign(request: HttpRequest): void {
    if (!this.isForeign(request)) return;
    const reason = 'a request from another origin, which is not in csrf.trustedOrigins';
    throw new RefusalError({ kind: 'blocked', reason });
  }
}
