import type { LoginWatch } from '../authorization/login-watches.js';
import { quote, type LoginFailureReason } from '../errors.js';
import type { LoginWay, Reporter } from '../foundation/reporter.js';
import type { Login } from '../identity/login.js';
import { isPasswordToken, type AuthenticationToken } from '../realms/tokens.js';
import { isTooLong } from '../passwords/password-service.js';
import type { LoginClient, LoginQueue } from './login-queue.js';
import { attemptKey, type LoginThrottle } from './login-throttle.js';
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

type RealmsAnswer = Login | LoginFailureReason;
/** A number is the milliseconds for which the login is throttled. */
type Answer = RealmsAnswer | number;

const MAX_NAME_LENGTH = 1024;

/** Every login passes here: it is queued, throttled, put to the realms and reported. */
export class LoginDesk {
  constructor(
    readonly authenticator: ModularRealmAuthenticator,
    private readonly queue: LoginQueue,
    private readonly throttle: LoginThrottle | undefined,
    private readonly reporter: Reporter,
  ) {}

  async attempt(
    token: AuthenticationToken,
    via: LoginWay,
    client: LoginClient,
    watch?: LoginWatch,
  ): Promise<LoginResult> {
    const { tenant } = token;
    const askRealms = (): Promise<RealmsAnswer> => this.askRealms(token, via, client);
    const result = await this.admit(
      token,
      via,
      client,
      () => watch?.asOwn(askRealms) ?? askRealms(),
    ).catch((error: unknown) => {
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
      this.reporter.emit({ type: 'login', principal: result.principals.primary, tenant, via });
      return result;
    }
    const failure: LoginFailure =
      typeof result === 'number' ? { reason: 'throttled', retryAfter: result } : { reason: result };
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

  private askRealms(
    token: AuthenticationToken,
    via: LoginWay,
    client: LoginClient,
  ): Promise<RealmsAnswer> {
    return this.authenticator.authenticate(token, via, this.queue.hashesOf(client));
  }

  private async admit(
    token: AuthenticationToken,
    via: LoginWay,
    client: LoginClient,
    check: () => Promise<RealmsAnswer>,
  ): Promise<Answer> {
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
