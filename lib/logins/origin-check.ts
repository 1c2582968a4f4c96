import type { HttpRequest } from '../filters/http-request.js';
import { RefusalError } from '../subject/verdict.js';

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
    if (origin === `https://${own.replace(/:443$/, '')}`) return false;
    return isSecure || origin !== `http://${own.replace(/:80$/, '')}`;
  }

  refuseForeign(request: HttpRequest): void {
    if (!this.isForeign(request)) return;
    throw new RefusalError({ kind: 'blocked', reason: whyForeign(request) });
  }
}

export function whyForeign({ headers }: HttpRequest): string {
  if (headers.origin !== 'null' || headers['sec-fetch-site'] !== undefined)
    return 'a request from another origin, which is not in csrf.trustedOrigins';
  return 'a request with "Origin: null". Over plain HTTP a browser sends that from a page with "Referrer-Policy: no-referrer", as Helmet sets it. Use HTTPS, or the policy "same-origin"';
}

const SAFE_METHODS = ['GET', 'HEAD', 'OPTIONS'];

/** Whether a request of this method is meant to change nothing. */
export function isSafeMethod(method: string): boolean {
  return SAFE_METHODS.includes(method);
}

/** The one unsafe request that a page can send to another origin without the leave of its CORS. */
export function needsNoPreflight({ method, headers }: HttpRequest): boolean {
  if (method !== 'POST') return false;
  const type = headers['content-type'];
  return type === undefined || /text\/plain|form-urlencoded|multipart\/form-data/i.test(type);
}
