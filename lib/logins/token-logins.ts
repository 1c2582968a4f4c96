import { ConfigurationError } from '../errors.js';
import type { HttpRequest } from '../filters/http-request.js';
import type { Login } from '../identity/login.js';
import type { AuthenticationToken } from '../realms/tokens.js';
import { idOfToken, newSessionToken } from '../sessions/session-format.js';
import type { Sessions } from '../sessions/sessions.js';
import { reportLogout } from '../subject/login-changes.js';
import type { TokenLogin } from '../subject/subject-state.js';
import type { SessionLogins } from './session-logins.js';

/** Sessions whose client sends a token. No browser adds one by itself, so no origin is checked. */
export class TokenLogins {
  private readonly started = new WeakMap<HttpRequest, string>();

  constructor(
    private readonly logins: SessionLogins,
    private readonly sessions: Sessions,
    private readonly isOn: boolean,
  ) {}

  async login(request: HttpRequest, credentials: AuthenticationToken): Promise<TokenLogin> {
    if (!this.isOn) {
      throw new ConfigurationError(
        'subject.loginForToken() would give a token that nothing reads. Set the option "session.header" to true.',
      );
    }
    if (!request.mayCreateSession) {
      throw new ConfigurationError(
        'subject.loginForToken() starts a session. Take "noSessionCreation" out of the chain of this route.',
      );
    }
    const token = newSessionToken();
    const started = await this.logins.start(request, credentials, {
      keep: (proved) =>
        this.sessions.start(token, proved, { kind: 'authenticated', client: request }),
      undo: () => this.sessions.end(idOfToken(token)),
    });
    request.pending = started.pending;
    this.note(request, token);
    return { ...started, token };
  }

  /** For a token that the response to this request will carry. */
  note(request: HttpRequest, token: string): void {
    this.started.set(request, idOfToken(token)!);
    request.setHeader('Cache-Control', 'no-store');
  }

  /** The id of its session, so that a logout can take back a login of the same request. */
  startedBy(request: HttpRequest): string | undefined {
    return this.started.get(request);
  }

  /** Resolves to the login that it ended. */
  async logout(request: HttpRequest, id: string): Promise<Login | undefined> {
    // Only the event needs this, so a session that cannot be read is still ended.
    const peek = async (): Promise<Login | undefined> =>
      this.sessions.resume(id, request.tenant, false);
    const login = await peek().catch(() => undefined);
    await login?.session?.end();
    // The token no longer opens a session that `verify` has moved, so `peek` has not seen that one.
    const unseen = login ? undefined : await this.sessions.end(id);
    if (unseen) reportLogout(unseen, request.subject.reporter);
    return login;
  }
}
