import type { LoginWatch } from '../authorization/login-watches.js';
import { quote, type LoginFailureReason } from '../errors.js';
import type { Log, LoginWay, Reporter } from '../foundation/reporter.js';
import type { Login, ProvedLogin } from '../identity/login.js';
import { isPasswordToken, type AuthenticationToken } from '../realms/tokens.js';
import { isTooLong } from '../passwords/password-service.js';
import type { LoginClient, LoginQueue } from './login-queue.js';
import { attemptKey, type LoginThrottle, type Passed } from './login-throttle.js';
import {
  UnfinishedGuessError,
  type ModularRealmAuthenticator,
} from './modular-realm-authenticator.js';

export interface LoginFailure {
  readonly reason: LoginFailureReason | 'throttled';
  /** Milliseconds, when throttled. */
  readonly retryAfter?: number;
}

export type LoginResult = Login | LoginFailure;

export function isFailure(result: LoginResult): result is LoginFailure {
  return 'reason' in result;
}

/** A number is the milliseconds for which the attempt is throttled. */
type Refused = LoginFailureReason | number;
type RealmsAnswer = ProvedLogin | LoginFailureReason;

export function toFailure(refused: Refused): LoginFailure {
  return typeof refused === 'number'
    ? { reason: 'throttled', retryAfter: refused }
    : { reason: refused };
}

const MAX_NAME_LENGTH = 1024;

/** Every login passes here: it is queued, throttled, put to the realms and reported. */
export class LoginDesk {
  constructor(
    readonly authenticator: ModularRealmAuthenticator,
    private readonly queue: LoginQueue,
    private readonly throttle: LoginThrottle | undefined,
    private readonly reporter: Reporter,
    private readonly adviceLog: Log,
  ) {}

  /** For a login that serves one request. Nothing could keep it while it waits for a factor. */
  async attempt(
    token: AuthenticationToken,
    via: LoginWay,
    client: LoginClient,
  ): Promise<LoginResult> {
    const result = await this.run(token, via, client, async () => {
      const answer = await this.askRealms(token, via, client);
      if (typeof answer === 'string' || answer.needs.length === 0) return answer;
      this.adviceLog.warn(
        `A login of ${quote(answer.login.principals.primary)} was refused, since its realm gave "requiresFactor" and it starts no session. Have such a client use an API key, or loginForToken and verify.`,
      );
      return isPasswordToken(token) ? 'incorrect-credentials' : 'invalid-token';
    });
    return 'login' in result ? result.login : result;
  }

  /** For a login that starts a session, which may be a pending one. */
  attemptForSession(
    token: AuthenticationToken,
    client: LoginClient,
    watch: LoginWatch,
  ): Promise<ProvedLogin | LoginFailure> {
    const askRealms = (): Promise<RealmsAnswer> => this.askRealms(token, 'login', client);
    return this.run(token, 'login', client, () => watch.asOwn(askRealms));
  }

  private async run(
    token: AuthenticationToken,
    via: LoginWay,
    client: LoginClient,
    check: () => Promise<RealmsAnswer>,
  ): Promise<ProvedLogin | LoginFailure> {
    const { tenant } = token;
    const result = await this.admit(token, via, client, check).catch((error: unknown) => {
      if (!(error instanceof UnfinishedGuessError)) throw error;
      if (error.reason) this.reportFailure(error.reason, token, via, client);
      else if (this.throttle) {
        this.reporter.log.warn(
          `A login from ${quote(client.address)} was dropped after a realm had seen its password, and counts as a failed one. ${error.message}`,
        );
      }
      throw error;
    });

    if (typeof result === 'object') {
      const principal = result.login.principals.primary;
      const [factors] = result.needs;
      this.reporter.emit(
        factors
          ? { type: 'login-pending', principal, tenant, factors: [...factors] }
          : { type: 'login', principal, tenant, via },
      );
      return result;
    }
    const failure = toFailure(result);
    this.reportFailure(failure.reason, token, via, client);
    return failure;
  }

  /** For credentials that have just passed. It is no guess, and so is neither throttled nor reported. */
  checkAgain(token: AuthenticationToken, client: LoginClient): Promise<RealmsAnswer> {
    return this.queue.run(client, undefined, () => this.askRealms(token, 'login', client));
  }

  private reportFailure(
    reason: LoginFailure['reason'],
    token: AuthenticationToken,
    via: LoginWay,
    { address }: LoginClient,
  ): void {
    const { tenant } = token;
    const username =
      isPasswordToken(token) && typeof token.username === 'string'
        ? token.username.slice(0, MAX_NAME_LENGTH)
        : undefined;
    this.reporter.emit({ type: 'login-failure', reason, username, tenant, address, via });
  }

  /** Call it only inside `admit`, or it is neither queued nor throttled. */
  askRealms(token: AuthenticationToken, via: LoginWay, client: LoginClient): Promise<RealmsAnswer> {
    return this.authenticator.authenticate(token, via, this.queue.hashesOf(client));
  }

  /** Runs `check` when its turn comes, unless the token is a password that is throttled. */
  async admit<Result extends Passed>(
    token: AuthenticationToken,
    via: LoginWay,
    client: LoginClient,
    check: () => Promise<Result | Refused>,
  ): Promise<Result | Refused> {
    const { queue, throttle } = this;
    // A bearer token comes with every request of its client, and costs no slow hash.
    if (!isPasswordToken(token))
      return via === 'bearer' ? check() : queue.run(client, undefined, check);
    // These can never be right. They cost their sender nothing, so they must take no place and no count.
    if (![token.username, token.password].every(isAcceptableText)) return 'incorrect-credentials';
    if (!throttle) return queue.run(client, undefined, check);
    const account = { username: token.username, tenant: token.tenant };
    return queue.run(client, attemptKey(account, client.address), () =>
      throttle.run(account, client, check),
    );
  }
}

/** A field of a JSON body may be an object, which a realm could mistake for a query. */
function isAcceptableText(value: unknown): boolean {
  return typeof value === 'string' && !isTooLong(value);
}
