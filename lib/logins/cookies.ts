import { parse, serialize } from 'cookie';
import { localPartOf, type HttpRequest } from '../filters/http-request.js';
import { isLocalUrl } from '../foundation/urls.js';

export interface CookieOptions {
  /** Default: `shiro.sid`. */
  name?: string;
  domain?: string;
  /** Default: `/`. */
  path?: string;
  /** Default: `'lax'`. */
  sameSite?: 'lax' | 'strict' | 'none';
  /** Default: set on HTTPS requests. */
  secure?: boolean;
}

export const SESSION_COOKIE = 'shiro.sid';
export const REMEMBER_COOKIE = 'shiro.remember';

/** Browsers drop such cookies unless they are Secure. */
export function mustBeSecure(name: string, sameSite: CookieOptions['sameSite']): boolean {
  return sameSite === 'none' || /^__(?:Host|Secure)-/.test(name);
}

const AS_IS = { decode: (value: string): string => value };

/** One of our cookies. Scripts can read none of them. */
export class Cookie {
  /** What a response has set already, so that a logout also ends a login of the same request. */
  private readonly written = new WeakMap<HttpRequest, string>();

  constructor(
    readonly name: string,
    private readonly options: CookieOptions,
  ) {}

  read(request: HttpRequest): string | undefined {
    const { cookie } = request.headers;
    return (
      this.written.get(request) ??
      (cookie?.includes(this.name) ? parse(cookie, AS_IS)[this.name] : undefined)
    );
  }

  /** Without `expiresAt` it lasts until the browser closes. */
  write(request: HttpRequest, value: string, expiresAt?: number): void {
    const maxAge =
      expiresAt === undefined
        ? undefined
        : Math.max(0, Math.round((expiresAt - Date.now()) / 1000));
    this.written.set(request, value);
    request.addCookie(this.serialize(value, request.isSecure, maxAge));
    request.setHeader('Cache-Control', 'no-store');
  }

  clear(request: HttpRequest): void {
    if (this.read(request)) this.write(request, '', 0);
  }

  private serialize(value: string, isSecure: boolean, maxAge: number | undefined): string {
    const { domain, path = '/', sameSite = 'lax' } = this.options;
    const secure = this.options.secure ?? (isSecure || mustBeSecure(this.name, sameSite));
    return serialize(this.name, value, { httpOnly: true, domain, path, sameSite, secure, maxAge });
  }
}

/** The `Set-Cookie` values with this one, in place of any of the same name. */
export function withCookie(
  present: string | string[] | number | undefined,
  cookie: string,
): string[] {
  const name = cookie.slice(0, cookie.indexOf('=') + 1);
  const others = [present ?? []]
    .flat()
    .map(String)
    .filter((each) => !each.startsWith(name));
  return [...others, cookie];
}

const SAVED_FOR = 15 * 60_000;

/** Where a browser was going when it was sent to log in. A cookie holds it, so guests cost no memory. */
export class SavedRequest {
  constructor(
    private readonly cookie: Cookie,
    private readonly basePath: string,
  ) {}

  save(request: HttpRequest): void {
    // The way back is a redirect, which can only repeat a GET.
    if (request.method !== 'GET') return this.cookie.clear(request);
    this.saveUrl(request, localPartOf(request.originalUrl));
  }

  /** `url` is without the `basePath`. */
  saveUrl(request: HttpRequest, url: string): void {
    if (!isLocalUrl(url)) return this.cookie.clear(request);
    this.cookie.write(request, Buffer.from(url).toString('base64url'), Date.now() + SAVED_FOR);
  }

  take(request: HttpRequest): string | undefined {
    const url = Buffer.from(this.cookie.read(request) ?? '', 'base64url').toString();
    this.cookie.clear(request);
    return isLocalUrl(url) ? this.basePath + url : undefined;
  }
}
