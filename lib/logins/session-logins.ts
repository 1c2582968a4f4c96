import { isDeepStrictEqual } from 'node:util';
import type { LoginDesk, LoginFailure } from '../authentication/login-desk.js';
import type { LoginClient } from '../authentication/login-queue.js';
import type { LoginWatch } from '../authorization/login-watches.js';
import type { Revocations } from '../authorization/revocations.js';
import { UnavailableError } from '../errors.js';
import type { HttpRequest } from '../filters/http-request.js';
import type { Login, ProvedLogin } from '../identity/login.js';
import { isPasswordToken, type AuthenticationToken } from '../realms/tokens.js';
import type { BackendConnection } from '../subject/backend.js';
import { RefusalError } from '../subject/verdict.js';
import type { LoginClients } from './login-clients.js';

/** How a login is kept: behind a cookie, or behind a token. */
export interface Keeper<Kept> {
  keep(proved: ProvedLogin): Promise<Kept>;
  undo(): Promise<unknown>;
}

/** Checks credentials and starts their session, so that no revocation falls between the two. */
export class SessionLogins {
  constructor(
    private readonly desk: LoginDesk,
    private readonly clients: LoginClients,
    private readonly revocations: Revocations,
    private readonly backend: BackendConnection | undefined,
  ) {}

  /** For a login that is not kept. */
  async check(request: HttpRequest, token: AuthenticationToken): Promise<Login> {
    token.tenant = request.tenant;
    return unlessFailed(await this.desk.attempt(token, 'login', this.clients.forRequest(request)));
  }

  async start<Kept>(
    request: HttpRequest,
    token: AuthenticationToken,
    keeper: Keeper<Kept>,
  ): Promise<Kept> {
    // A late notice of an earlier revocation would look as if it had overtaken this login.
    // In an outage the credentials are still checked, and storing the session is what fails.
    await this.backend?.catchUp().catch(() => undefined);
    const watch = this.revocations.watchLogin();
    return this.attempt(request, token, keeper, watch).finally(() => watch.end());
  }

  private async attempt<Kept>(
    request: HttpRequest,
    token: AuthenticationToken,
    keeper: Keeper<Kept>,
    watch: LoginWatch,
  ): Promise<Kept> {
    const { revocations } = this;
    const { mark } = revocations;
    const client = this.clients.forSession(request);
    token.tenant = request.tenant;
    const proved = unlessFailed(await this.desk.attemptForSession(token, client, watch));
    const kept = await keeper.keep(proved);
    const { principals, grants } = proved.login;
    // Only a password can be tried twice, and the login's own grants and limits are stored already.
    const isRepeatable = !grants && !principals.limits && isPasswordToken(token);
    try {
      // Another instance may have ended the user's sessions just before this one was stored.
      await this.backend?.catchUp();
      if (!(isRepeatable ? revocations.since(mark, principals) : watch.wasOvertaken(principals)))
        return kept;
      if (!isRepeatable)
        throw new UnavailableError('The user was invalidated while this login was made.');
      await this.confirm(token, client, proved);
      return kept;
    } catch (error) {
      await keeper.undo();
      throw error;
    }
  }

  /**
   * For a login that a revocation overtook, such as that of a password change. Its session is
   * stored by now, so a revocation after this second look will find it.
   */
  private async confirm(
    token: AuthenticationToken,
    client: LoginClient,
    { login: first, needs }: ProvedLogin,
  ): Promise<void> {
    const again = await this.desk.checkAgain(token, client);
    if (typeof again === 'string')
      throw new RefusalError({ kind: 'login-failed', failure: { reason: again } });
    const { principals, grants, expiresAt = Infinity } = again.login;
    const isSame = principals.key === first.principals.key && !principals.limits && !grants;
    // The revocation may be the one that follows when a user turns a second factor on.
    const needsMore = !isDeepStrictEqual(again.needs, needs);
    if (!isSame || needsMore || expiresAt < (first.expiresAt ?? Infinity))
      throw new UnavailableError('The user was changed while this login was made.');
  }
}

function unlessFailed<T extends object>(result: T | LoginFailure): T {
  if ('reason' in result) throw new RefusalError({ kind: 'login-failed', failure: result });
  return result;
}
