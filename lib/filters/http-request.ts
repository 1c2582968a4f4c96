import type { IncomingHttpHeaders } from 'node:http';
import type { ExecutionContext } from '@nestjs/common';
import type { MaybePromise } from '../foundation/maybe-promise.js';
import { withoutQuery } from '../foundation/urls.js';
import type { Login, PendingLogin } from '../identity/login.js';
import type { SubjectState } from '../subject/subject-state.js';
import type { EnteredFilter } from './entered-filters.js';

export type AuthScheme = 'basic' | 'bearer';
/** Where a session token or API key stands: as a bearer token, or in a header named for it. */
export type TokenPlace = 'bearer' | 'own-header';
export type SchemeResult = Login | 'absent' | 'refused';

/** What filters, logins and denials see of a request. It is the same on Express and Fastify. */
export interface HttpRequest {
  /** The adapter's own objects, for user code. */
  readonly request: unknown;
  readonly response: unknown;
  readonly subject: SubjectState;
  readonly lookup: HeaderLogins;
  /** The handler being decided, once a guard has the request. */
  readonly handler: ExecutionContext | undefined;
  /** Whether this is the request that opened a socket. Its response is long gone. */
  readonly isHandshake: boolean;
  /** Whether this only decides an open stream again, which is no use of its session. */
  readonly isRepetition: boolean;
  readonly method: string;
  /** The target as the client sent it. */
  readonly originalUrl: string;
  readonly headers: IncomingHttpHeaders;
  readonly tenant: string | undefined;
  // These three follow the adapter's trust-proxy setting.
  readonly address: string;
  readonly isSecure: boolean;
  readonly host: string;
  readonly isApiClient: boolean;
  readonly isAnswered: boolean;
  /** Whether the client has hung up without its answer. */
  readonly hasLeft: boolean;
  mayCreateSession: boolean;
  /** The schemes that the chain has named, which a 401 then asks for. */
  namedSchemes: readonly AuthScheme[];
  /** Why a login that it brought was not taken. */
  whyGuest: string | undefined;
  /** Set once its cookie or token has turned out to be that of a login which waits for a factor. */
  pending: PendingLogin | undefined;
  /** Set while middleware that may set the user has yet to run. */
  readonly lookAhead: LookAhead | undefined;

  /** Whether this request is for `path` in its plain spelling, whatever the query. */
  isFor(path: string): boolean;
  /** Signs a user's filter up for its `postHandle` and `afterCompletion`. */
  enter(filter: EnteredFilter): void;
  /** Reads a form or JSON body if the adapter has not yet. Of a form it reads these fields. */
  body(fields: readonly string[]): Promise<unknown>;
  setHeader(name: string, value: string | string[]): void;
  addCookie(cookie: string): void;
  /** Answers with no body. */
  send(status: number): void;
}

export interface HeaderLogins {
  /** Logs in with a header, once at most, since each failure counts. */
  read(scheme: AuthScheme | TokenPlace): MaybePromise<SchemeResult>;
  wasRefused(scheme: AuthScheme | TokenPlace): boolean;
  isLoggedInBy(scheme: AuthScheme): boolean;
}

export interface LookAhead {
  /** Runs that middleware until the caller is known, or with `orHeader` has an `Authorization`. */
  untilUser(orHeader?: boolean): Promise<void>;
  /** Runs all of it, and resolves to whether one has answered, as a rate limit may. */
  runRest(): Promise<boolean>;
}

/** The method that a CORS preflight asks about. */
export function preflightMethodOf(request: HttpRequest): string | undefined {
  if (request.method !== 'OPTIONS' || request.headers.origin === undefined) return undefined;
  return request.headers['access-control-request-method'];
}

export function redirect(request: HttpRequest, location: string): void {
  request.setHeader('Location', location);
  request.send(302);
}

/** Goes there from an empty page. To a browser that is a new navigation, which this origin began. */
export function refresh(request: HttpRequest, url: string): void {
  request.setHeader('Refresh', `0; url=${url}`);
  request.setHeader('Content-Type', 'text/html');
  request.setHeader('Referrer-Policy', 'no-referrer');
  request.send(200);
}

/** Under the `form-action` that Helmet sets, a browser does not follow a form's redirect to another site. */
export function redirectToOtherSite(request: HttpRequest, url: string): void {
  const isFromForm = request.method === 'POST' && request.headers['sec-fetch-dest'] === 'document';
  (isFromForm ? refresh : redirect)(request, url);
}

/** One of the app's paths as the browser must ask for it, through a proxy that strips `basePath`. */
export function publicUrl(basePath: string, url: string): string {
  return /^\/(?!\/)/.test(url) ? basePath + url : url;
}

/** `factorUrl`, with the factors that the page should ask for in its query. */
export function askingFor(factorUrl: string, factors: readonly string[]): string {
  const query = factors.map((name) => `factor=${name}`).join('&');
  return `${factorUrl}${factorUrl.includes('?') ? '&' : '?'}${query}`;
}

/** The path and query of a target, which a proxy may have sent with its origin. */
export function localPartOf(url: string): string {
  return url.startsWith('/') ? url : url.replace(/^[a-z]+:\/\/[^/?]*\/?/i, '/');
}

export function pathOf(url: string): string {
  return withoutQuery(localPartOf(url));
}
