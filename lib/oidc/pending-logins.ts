import { parse } from 'cookie';
import { randomNonce, randomPKCECodeVerifier, randomState } from 'openid-client';
import type { HttpRequest } from '../filters/http-request.js';
import { Cookie, LOCAL_URL, type CookieOptions } from '../transports/http/cookies.js';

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
}

const LIFETIME = 30 * 60_000;
/** Two logins with the longest URLs, or about twenty usual ones. A proxy may refuse a header of 8 KiB. */
const MAX_BYTES = 6400;
const ID_LENGTH = 10;

export function newLogin(given: Pick<PendingLogin, 'realm' | 'levels' | 'returnTo'>): PendingLogin {
  const secrets = {
    state: randomState(),
    nonce: randomNonce(),
    verifier: randomPKCECodeVerifier(),
  };
  return { ...given, ...secrets, returnTo: localOnly(given.returnTo) };
}

/**
 * Keeps each in a cookie of its own. So tabs do not disturb each other, any instance can take the
 * callback, and guests cost no memory. It needs no signature: a user who edits theirs gains nothing.
 */
export class PendingLogins {
  private readonly prefix: string;
  private readonly options: CookieOptions;

  constructor(session: CookieOptions & { readonly name: string }) {
    this.prefix = `${session.name}.oidc.`;
    // A strict cookie would not come back from the provider's site.
    this.options = session.sameSite === 'strict' ? { ...session, sameSite: 'lax' } : session;
  }

  save(request: HttpRequest, login: PendingLogin): void {
    const { realm, state, nonce, verifier, levels, returnTo } = login;
    const json = JSON.stringify([realm, state, nonce, verifier, levels, returnTo]);
    const value = Buffer.from(json).toString('base64url');
    let bytes = value.length;
    // A browser sends the oldest first.
    for (const [name, held = ''] of Object.entries(parse(request.headers.cookie ?? '')).reverse()) {
      if (!this.isOurs(name)) continue;
      bytes += name.length + held.length;
      if (bytes > MAX_BYTES) new Cookie(name, this.options).clear(request);
    }
    this.cookieOf(state).write(request, value, Date.now() + LIFETIME);
  }

  /** Each can be taken once. */
  take(request: HttpRequest, realm: string, state: string): PendingLogin | undefined {
    if (!/^[\w-]{43}$/.test(state)) return undefined;
    const cookie = this.cookieOf(state);
    const login = read(cookie.read(request));
    if (login?.state !== state || login.realm !== realm) return undefined;
    cookie.clear(request);
    return login;
  }

  private cookieOf(state: string): Cookie {
    return new Cookie(this.prefix + state.slice(0, ID_LENGTH), this.options);
  }

  private isOurs(name: string): boolean {
    return name.startsWith(this.prefix) && /^[\w-]+$/.test(name.slice(this.prefix.length));
  }
}

function read(value = ''): PendingLogin | undefined {
  try {
    const fields = JSON.parse(Buffer.from(value, 'base64url').toString()) as unknown[];
    const [realm, state, nonce, verifier] = fields.slice(0, 4).map(String);
    const [levels, returnTo] = fields.slice(4);
    if (!realm || !state || !nonce || !verifier) return undefined;
    const asked = Array.isArray(levels) ? levels.map(String) : undefined;
    return { realm, state, nonce, verifier, levels: asked, returnTo: localOnly(returnTo) };
  } catch {
    return undefined;
  }
}

function localOnly(url: unknown): string | undefined {
  return typeof url === 'string' && LOCAL_URL.test(url) ? url : undefined;
}
