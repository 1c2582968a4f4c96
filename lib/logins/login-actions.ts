import type { HttpRequest } from '../filters/http-request.js';
import type { Login } from '../identity/login.js';
import { idOfToken } from '../sessions/session-format.js';
import type { LoginActions } from '../subject/subject-state.js';
import type { CookieLogins } from './cookie-logins.js';
import type { SavedRequest } from './cookies.js';
import type { FactorLogins } from './factor-logins.js';
import type { OriginCheck } from './origin-check.js';
import type { TokenHeaders } from './token-headers.js';
import type { TokenLogins } from './token-logins.js';

export interface ActionParts {
  readonly cookies: CookieLogins;
  readonly tokenLogins: TokenLogins;
  readonly factorLogins: FactorLogins;
  readonly tokens: TokenHeaders;
  readonly origins: OriginCheck;
  readonly savedRequest: SavedRequest;
}

/** What a `Subject` can do only in an HTTP request. */
export function loginActionsFor(request: HttpRequest, parts: ActionParts): LoginActions {
  const { cookies, tokenLogins, factorLogins, savedRequest } = parts;
  return {
    login: (token, extras) => cookies.login(request, token, extras),
    loginForToken: (credentials) => tokenLogins.login(request, credentials),
    verify: (token) => factorLogins.verify(request, token),
    async logout() {
      const ended = await logout(request, parts);
      request.pending = undefined;
      return ended;
    },
    takeSavedRequest: () => savedRequest.take(request),
    saveUrl: (url) => savedRequest.saveUrl(request, url),
  };
}

/** Ends each session that the request brings, and the one that it has started. */
async function logout(
  request: HttpRequest,
  { cookies, tokenLogins, tokens, origins }: ActionParts,
): Promise<Login | undefined> {
  const token = tokens.sessionToken(request);
  const ids = [token && idOfToken(token.value), tokenLogins.startedBy(request)].filter(
    (id) => id !== undefined,
  );
  if (ids.length === 0) return cookies.logout(request);
  const ended = await Promise.all(ids.map((id) => tokenLogins.logout(request, id)));
  // A page of any origin may end the token that it holds, but not the browser's cookies.
  const byCookie = origins.isForeign(request) ? undefined : await cookies.logout(request);
  return ended.findLast(Boolean) ?? byCookie;
}
