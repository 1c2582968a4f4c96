import * as client from 'openid-client';
import { isLocalUrl, withoutQuery } from '../foundation/urls.js';
import type { BrowserRequest } from '../realm-hooks/index.js';
import { digestOf } from './digest.js';

/** A login that a browser has begun, and that the provider has yet to answer. */
export interface PendingLogin {
  readonly realm: string;
  readonly state: string;
  readonly nonce: string;
  readonly verifier: string;
  /** The levels of authentication that were asked for. */
  readonly levels: readonly string[] | undefined;
  /** A path of this origin, as the browser asks for it. */
  readonly returnTo: string | undefined;
  /** Set if it only fetches the ID token that a logout needs, and must log nobody in. */
  readonly isForLogout?: boolean;
}

const LIFETIME = 30 * 60_000;
/** Of all these cookies but that for a long URL. A proxy may refuse a header of 8 KiB. */
const MAX_BYTES = 4096;
/** Tabs that open at once cannot see each other's cookies, so each must stay small. */
const SHORT_URL = 300;
const ID_LENGTH = 10;

/** The state and the nonce show in a URL, so they are made from the one secret that does not. */
export function newLogin(
  given: Pick<PendingLogin, 'realm' | 'levels' | 'returnTo' | 'isForLogout'>,
  verifier = client.randomPKCECodeVerifier(),
): PendingLogin {
  const [state, nonce] = [digestOf(`state ${verifier}`), digestOf(`nonce ${verifier}`)];
  return { ...given, state, nonce, verifier, returnTo: localOnly(given.returnTo) };
}

/**
 * Keeps each in a cookie of its own. So tabs do not disturb each other, any instance can take the
 * callback, and guests cost no memory. It needs no signature: a user who edits theirs gains nothing.
 */
export class PendingLogins {
  private readonly prefix: string;
  /** Holds the latest URL that is too long for its login's own cookie. */
  private readonly longUrl: string;

  constructor(sessionCookie: string) {
    this.prefix = `${sessionCookie}.oidc.`;
    this.longUrl = `${sessionCookie}.oidc-return`;
  }

  save(request: BrowserRequest, login: PendingLogin): void {
    const { realm, state, verifier, levels, returnTo, isForLogout } = login;
    const expiresAt = Date.now() + LIFETIME;
    const short =
      returnTo && [returnTo, withoutQuery(returnTo)].find(({ length }) => length <= SHORT_URL);
    if (short !== returnTo) request.setCookie(this.longUrl, encode([state, returnTo]), expiresAt);
    // An instance that knows no such logout finds no realm in it, and so cannot take it for a login.
    const value = encode(
      isForLogout ? [null, verifier, null, null, realm] : [realm, verifier, levels, short],
    );
    let bytes = value.length;
    // A browser sends the oldest first.
    for (const [name, held = ''] of Object.entries(request.cookies).reverse()) {
      if (!this.isOurs(name)) continue;
      bytes += name.length + held.length;
      if (bytes > MAX_BYTES) request.setCookie(name, '', 0);
    }
    request.setCookie(this.cookieOf(state), value, expiresAt);
  }

  /** Each can be taken once. */
  take(request: BrowserRequest, realm: string, state: string): PendingLogin | undefined {
    const { cookies } = request;
    const cookie = this.cookieOf(state);
    const [ofLogin, verifier, asked, short, ofLogout] = decode(cookies[cookie]);
    if ((ofLogin ?? ofLogout) !== realm || typeof verifier !== 'string') return undefined;
    const [longState, long] = decode(cookies[this.longUrl]);
    const returnTo = localOnly(longState === state ? long : short);
    const levels = Array.isArray(asked) ? asked.map(String) : undefined;
    const login = newLogin({ realm, levels, returnTo, isForLogout: ofLogin !== realm }, verifier);
    if (login.state !== state) return undefined;
    request.setCookie(cookie, '', 0);
    if (longState === state) request.setCookie(this.longUrl, '', 0);
    return login;
  }

  private cookieOf(state: string): string {
    return this.prefix + state.slice(0, ID_LENGTH);
  }

  private isOurs(name: string): boolean {
    return name.startsWith(this.prefix) && /^[\w-]+$/.test(name.slice(this.prefix.length));
  }
}

function encode(fields: readonly unknown[]): string {
  return Buffer.from(JSON.stringify(fields)).toString('base64url');
}

function decode(value = ''): unknown[] {
  try {
    return [...(JSON.parse(Buffer.from(value, 'base64url').toString()) as unknown[])];
  } catch {
    return [];
  }
}

function localOnly(url: unknown): string | undefined {
  return isLocalUrl(url) ? url : undefined;
}
