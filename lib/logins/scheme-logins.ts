import type { BasicLogins } from '../authentication/basic-logins.js';
import { isFailure, type LoginDesk, type LoginResult } from '../authentication/login-desk.js';
import type { LoginClient } from '../authentication/login-queue.js';
import type { AuthScheme, HttpRequest, SchemeResult, TokenPlace } from '../filters/http-request.js';
import { after, type MaybePromise } from '../foundation/maybe-promise.js';
import { NO_FACTORS, PASSWORD } from '../identity/factors.js';
import type { Login } from '../identity/login.js';
import { KeyInHeader } from '../realms/api-key-realm.js';
import { BearerToken } from '../realms/tokens.js';
import { idOfToken } from '../sessions/session-format.js';
import type { Sessions } from '../sessions/sessions.js';
import { RefusalError } from '../subject/verdict.js';
import type { LoginClients } from './login-clients.js';
import { needsNoPreflight, type OriginCheck } from './origin-check.js';
import { credentialsOf, type TokenHeaders } from './token-headers.js';

const BEARER_TOKEN = /^[\x21-\x7e]+$/;

export interface SchemeParts {
  readonly desk: LoginDesk;
  readonly basic: BasicLogins;
  readonly clients: LoginClients;
  readonly sessions: Sessions;
  readonly tokens: TokenHeaders;
  readonly origins: OriginCheck;
}

/** Logins that a client puts in a header. They never start a session. */
export class SchemeLogins {
  constructor(private readonly parts: SchemeParts) {}

  read(scheme: AuthScheme | TokenPlace, request: HttpRequest): MaybePromise<SchemeResult> {
    const { basic, clients, tokens, origins } = this.parts;
    if (scheme === 'own-header') {
      const { kind, value, header } = tokens.find(request)!;
      return kind === 'session'
        ? this.resume(value, request)
        : this.askRealms(new KeyInHeader(value, header), request);
    }
    const credentials = credentialsOf(scheme, request.headers.authorization);
    if (credentials === undefined) return 'absent';
    if (scheme === 'basic') {
      // A browser keeps a Basic password, and adds it to any page's form as it would a cookie.
      if (needsNoPreflight(request)) origins.refuseForeign(request);
      const { tenant, address } = request;
      const client = (): LoginClient => clients.forRequest(request);
      return after(basic.attempt({ encoded: credentials, tenant, address, client }), (result) =>
        settle(isFailure(result) ? result : asOf(request, result)),
      );
    }
    if (!tokens.isForSessions(credentials))
      return this.askRealms(new BearerToken(credentials), request);
    const isInItsHeader = tokens.sessionToken(request)?.value === credentials;
    return isInItsHeader ? this.resume(credentials, request) : 'refused';
  }

  private resume(token: string, request: HttpRequest): MaybePromise<SchemeResult> {
    const { tenant, isRepetition } = request;
    const id = idOfToken(token);
    const login = this.parts.sessions.resume(id, tenant, !isRepetition, request);
    // The token of a pending login is a guest's. Its client must keep it, and not be told that it is invalid.
    const isPending = (): boolean => id !== undefined && request.pending?.recordId === id;
    return after(login, (found): SchemeResult => found ?? (isPending() ? 'absent' : 'refused'));
  }

  private askRealms(token: BearerToken, request: HttpRequest): MaybePromise<SchemeResult> {
    const { desk, clients } = this.parts;
    token.tenant = request.tenant;
    // A token that no realm takes may be meant for `identify`.
    if (!desk.authenticator.supports(token)) return 'absent';
    if (!BEARER_TOKEN.test(token.token)) return 'refused';
    return desk.attempt(token, 'bearer', clients.forRequest(request)).then(settle);
  }
}

/**
 * A remembered check of a Basic password is older than the request, which has just brought the password.
 * A socket has brought it once, and we do not know when. So there it proves no factor.
 */
function asOf({ isHandshake }: HttpRequest, login: Login): Login {
  if (!login.factors) return login;
  const factors = isHandshake ? NO_FACTORS : { ...login.factors, [PASSWORD]: Date.now() };
  return { ...login, factors };
}

function settle(result: LoginResult): SchemeResult {
  if (!isFailure(result)) return result;
  if (result.reason !== 'throttled') return 'refused';
  throw new RefusalError({ kind: 'login-failed', failure: result });
}
