import type { LoginWatch } from '../authorization/revocations.js';
import type { LoginFailureReason } from '../errors.js';
import type { LoginWay, Reporter } from '../foundation/reporter.js';
import type { Login } from '../identity/login.js';
import { isPasswordToken, type AuthenticationToken } from '../realms/tokens.js';
import { attemptKey, type LoginThrottle } from './login-throttle.js';
import {
  RefusedInOutageError,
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

const MAX_NAME_LENGTH = 1024;

/** Every login passes here: it is throttled, put to the realms and reported. */
export class LoginDesk {
  constructor(
    readonly authenticator: ModularRealmAuthenticator,
    private readonly throttle: LoginThrottle | undefined,
    private readonly reporter: Reporter,
  ) {}

  async attempt(
    token: AuthenticationToken,
    via: LoginWay,
    address: string,
    watch?: LoginWatch,
  ): Promise<LoginResult> {
    const { tenant } = token;
    const username =
      isPasswordToken(token) && typeof token.username === 'string'
        ? token.username.slice(0, MAX_NAME_LENGTH)
        : undefined;
    const askRealms = (): Promise<Login | LoginFailureReason> =>
      this.authenticator.authenticate(token, via);
    const authenticate = (): ReturnType<typeof askRealms> => watch?.asOwn(askRealms) ?? askRealms();
    const result = await (this.throttle && username !== undefined
      ? this.throttle.run(
          attemptKey(username, tenant, address),
          authenticate,
          (outcome) => typeof outcome === 'string' || outcome instanceof RefusedInOutageError,
        )
      : authenticate());

    if (typeof result === 'object') {
      this.reporter.emit({ type: 'login', principal: result.principals.primary, tenant, via });
      return result;
    }
    const failure: LoginFailure =
      typeof result === 'number' ? { reason: 'throttled', retryAfter: result } : { reason: result };
    const { reason } = failure;
    this.reporter.emit({ type: 'login-failure', reason, username, tenant, address, via });
    return failure;
  }
}
