import type { FactorDesk } from '../authentication/factor-desk.js';
import { ConfigurationError } from '../errors.js';
import type { HttpRequest } from '../filters/http-request.js';
import { rejoin, withProofs } from '../identity/derive-login.js';
import type { Factors } from '../identity/factors.js';
import { realLoginOf, type Login } from '../identity/login.js';
import type { AuthenticationToken } from '../realms/tokens.js';
import { idOfCookie, newSecret, newSessionToken } from '../sessions/session-format.js';
import type { SessionRenewals } from '../sessions/session-renewals.js';
import type { Verified } from '../subject/subject-state.js';
import { RefusalError } from '../subject/verdict.js';
import type { CookieLogins } from './cookie-logins.js';
import type { LoginClients } from './login-clients.js';
import { needsNoPreflight } from './origin-check.js';
import { credentialsOf } from './token-headers.js';
import type { TokenLogins } from './token-logins.js';

export interface FactorLoginParts {
  readonly desk: FactorDesk;
  readonly renewals: SessionRenewals;
  readonly clients: LoginClients;
  readonly cookies: CookieLogins;
  readonly tokenLogins: TokenLogins;
}

/** `subject.verify`: adds a proof to the login of a request, be it whole or pending. */
export class FactorLogins {
  constructor(private readonly parts: FactorLoginParts) {}

  async verify(request: HttpRequest, token: AuthenticationToken): Promise<Verified> {
    const { renewals, cookies, tokenLogins } = this.parts;
    await request.subject.identify();
    const { login } = request.subject;
    const own = login && ownLoginOf(login);
    const id = own ? own.session?.recordId : request.pending?.recordId;
    const isCookie = id !== undefined && id === idOfCookie(cookies.secretOf(request));
    if (isCookie) cookies.checkMayLogIn(request, token, 'verify');
    else if (id !== undefined && request.isAnswered)
      throw new ConfigurationError(
        'subject.verify() gives a new token. Await it before you answer.',
      );

    // `identify` may go by what a browser sends by itself, and another site's form could then use up the user's guesses.
    const isBearer = credentialsOf('bearer', request.headers.authorization) !== undefined;
    if (id === undefined && !isBearer && needsNoPreflight(request)) cookies.refuseForgery(request);

    const factors = await this.prove(request, token, own);
    // With no session to keep it, as under a JWT, the proof holds for this request.
    if (id === undefined) return { login: withProofs(login!, factors) };

    const secret = isCookie ? newSecret() : newSessionToken();
    const renewed = await renewals.renew(id, secret, factors);
    if (!renewed) throw unauthenticated('the session has ended');
    request.pending = renewed.pending;
    if (isCookie) cookies.write(request, secret, renewed.remember);
    else tokenLogins.note(request, secret);
    return {
      login: login?.joined ? rejoin(login.joined, renewed.login!) : renewed.login,
      token: isCookie ? undefined : { ...renewed, token: secret },
    };
  }

  private async prove(
    request: HttpRequest,
    token: AuthenticationToken,
    own: Login | undefined,
  ): Promise<Factors> {
    const { desk, clients } = this.parts;
    const pending = own ? undefined : request.pending;
    const user = own ? realLoginOf(own).principals : pending?.principals;
    if (!user) throw unauthenticated('verify needs a login, or one that is pending');
    if (typeof token?.kind !== 'string') {
      throw new ConfigurationError(
        'subject.verify() was given no token. Give one such as new TotpToken(code).',
      );
    }
    token.tenant = user.tenant;
    const client = clients.forRequest(request);
    const result = await desk.attempt({ token, user, client, wanted: pending?.needs.flat() });
    if ('reason' in result) throw new RefusalError({ kind: 'login-failed', failure: result });
    return result.factors;
  }
}

/** The login that takes the proof. It throws for one that can have none, before a code is used up. */
function ownLoginOf(login: Login): Login {
  const { joined, factors, provedBy } = login;
  if (provedBy === 'remember-me') throw unauthenticated('verify needs a fresh login');
  if (factors && joined?.isOwnUser !== false) return joined?.own ?? login;
  const reason = 'verify, for a key, a limited login, or a user who is not that of the session';
  throw new RefusalError({ kind: 'forbidden', reason });
}

function unauthenticated(reason: string): RefusalError {
  return new RefusalError({ kind: 'unauthenticated', reason });
}
