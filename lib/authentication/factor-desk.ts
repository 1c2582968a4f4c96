import {
  ConfigurationError,
  isAuthenticationError,
  messageOf,
  quote,
  UnavailableError,
  type LoginFailureReason,
} from '../errors.js';
import { isFactorName } from '../foundation/factor-name.js';
import type { Log, Reporter } from '../foundation/reporter.js';
import { hasFactor, PASSWORD, type Factors } from '../identity/factors.js';
import type { Principals } from '../identity/principals.js';
import { withDeadline } from '../overload/deadline.js';
import { onceAMinute } from '../overload/limited-log.js';
import { realmsOfUsers } from '../realms/api-key-realm.js';
import type { NamedRealm, RealmSource } from '../realms/named-realms.js';
import type { PrincipalPrefixes } from '../realms/principal-prefixes.js';
import { explanationOf } from '../realms/refusal.js';
import { isPasswordToken, supports, type AuthenticationToken } from '../realms/tokens.js';
import { GuessCounts } from './guess-counts.js';
import { toFailure, type LoginDesk, type LoginFailure } from './login-desk.js';
import type { LoginLimiter } from './login-limiter.js';
import type { LoginClient } from './login-queue.js';
import { withoutSecret } from './without-secret.js';

export interface FactorDeskParts {
  readonly desk: LoginDesk;
  readonly realms: RealmSource;
  readonly prefixes: PrincipalPrefixes;
  readonly limiter: LoginLimiter;
  readonly realmTimeout: number;
  readonly reporter: Reporter;
}

/** One call of `subject.verify`. */
export interface FactorAttempt {
  readonly token: AuthenticationToken;
  /** Who logged in, also under `runAs`. */
  readonly user: Principals;
  readonly client: LoginClient;
  /** For a pending login: the factors that would bring it further. */
  readonly wanted: readonly string[] | undefined;
}

type Answer = Factors | LoginFailureReason;

/** Every proof by a user who is known already passes here: it is counted, put to the realms and reported. */
export class FactorDesk {
  private readonly adviceLog: Log;

  constructor(private readonly parts: FactorDeskParts) {
    this.adviceLog = onceAMinute(parts.reporter.log);
  }

  async attempt(attempt: FactorAttempt): Promise<{ factors: Factors } | LoginFailure> {
    const { desk, reporter } = this.parts;
    const { token, user, client } = attempt;
    const result = await desk.admit(token, 'login', client, async () => {
      const answer = await this.counted(attempt);
      return typeof answer === 'object' ? { login: { principals: user }, factors: answer } : answer;
    });
    const { primary: principal, tenant } = user;
    if (typeof result === 'object') {
      for (const factor of Object.keys(result.factors))
        reporter.emit({ type: 'factor', factor, principal, tenant });
      return result;
    }
    const failure = toFailure(result);
    const [{ reason }, { address }, factor] = [failure, client, factorOf(token)];
    reporter.emit({ type: 'factor-failure', factor, reason, principal, tenant, address });
    return failure;
  }

  /** An error stays counted, since many libraries throw for a wrong code. A number is the milliseconds to wait. */
  private async counted(attempt: FactorAttempt): Promise<Answer | number> {
    const guesses = new GuessCounts(this.parts.limiter);
    await guesses.countForAccount(attempt.user, isPasswordToken(attempt.token));
    if (guesses.wait > 0) return guesses.wait;
    const answer = await this.askRealms(attempt, guesses);
    if (guesses.wait > 0) return guesses.wait;
    if (typeof answer === 'object') await guesses.giveBack();
    return answer;
  }

  private async askRealms(attempt: FactorAttempt, guesses: GuessCounts): Promise<Answer> {
    const { token, wanted } = attempt;
    const realms = this.parts
      .realms()
      .filter(
        (each) => !isPasswordToken(token) && each.realm.verifyFactor && supports(each, token),
      );
    if (realms.length > 0) return this.askFactorRealms(realms, attempt, guesses);
    const answer = await this.logInAgain(attempt);
    return typeof answer === 'object' && wanted && !hasFactor(answer, wanted)
      ? 'invalid-token'
      : answer;
  }

  /** The first realm that accepts is enough, whatever the `authenticationStrategy`. */
  private async askFactorRealms(
    realms: readonly NamedRealm[],
    { token, user, wanted }: FactorAttempt,
    guesses: GuessCounts,
  ): Promise<Answer> {
    const factor = factorOf(token);
    // A code works only once, so no realm sees one that would not bring the login further.
    if (factor === undefined || wanted?.includes(factor) === false) return 'invalid-token';
    // For a body with no code, a realm that has sent none would compare `undefined` with `undefined`.
    if ('code' in token && (token.code ?? '') === '') return 'incorrect-credentials';
    realms.forEach(refuseEveryKind);
    if (user.all().length > 1) {
      this.adviceLog.warn(
        `A factor was refused, since several realms have logged one password in as ${user.all().map(quote).join(' and ')}. A proof by one of these users says nothing of the others. Keep the password in one realm, or set "authenticationStrategy" to 'first'.`,
      );
      return 'invalid-token';
    }
    const factors = Object.freeze({ [factor]: Date.now() });
    let refused: LoginFailureReason | UnavailableError = 'incorrect-credentials';
    for (const realm of realms) {
      const answer = await this.askFactorRealm(realm, token, user, guesses);
      if (answer === true) return factors;
      if (typeof refused === 'string') refused = answer;
    }
    if (typeof refused === 'string') return refused;
    throw refused;
  }

  private async askFactorRealm(
    { name, realm }: NamedRealm,
    token: AuthenticationToken,
    user: Principals,
    guesses: GuessCounts,
  ): Promise<true | LoginFailureReason | UnavailableError> {
    const { realmTimeout, reporter } = this.parts;
    const source = `The realm ${quote(name)}`;
    try {
      const answer = await withDeadline(
        realm.verifyFactor!(token, user, { countFor: guesses.countFor }),
        realmTimeout,
        source,
      );
      if (answer && answer !== true)
        this.adviceLog.warn(
          `${source} gave ${typeof answer} from verifyFactor. Only true accepts.`,
        );
      return answer === true || 'incorrect-credentials';
    } catch (error) {
      if (guesses.wait > 0) return 'incorrect-credentials';
      if (isAuthenticationError(error)) {
        const { level = 'warn', text } = explanationOf(error) ?? {};
        if (text)
          this.adviceLog[level](`${source} refused a factor. ${withoutSecret(text, token)}`);
        return error.reason;
      }
      const message = withoutSecret(messageOf(error), token);
      reporter.log.error(`${source} failed to check a factor: ${JSON.stringify(message)}`);
      reporter.emit({ type: 'realm-failure', realm: name, during: 'authentication', message });
      return new UnavailableError(`${source} failed to check a factor.`);
    }
  }

  /** For a token that logs a user in, such as a password. It proves something only if that is this user. */
  private async logInAgain({ token, user, client }: FactorAttempt): Promise<Answer> {
    const proved = await this.parts.desk.askRealms(token, 'login', client);
    if (typeof proved === 'string') return proved;
    const { principals, factors, provedAt } = proved.login;
    if (!this.isSameUser(user, principals)) return 'incorrect-credentials';
    if (!factors) return 'invalid-token';
    if (Object.keys(factors).length > 0) return factors;
    // A bearer token is as old as its issuer says. Bringing it again proves nothing new.
    const factor = token.kind === 'bearer' ? undefined : factorOf(token);
    return factor === undefined ? 'invalid-token' : Object.freeze({ [factor]: provedAt! });
  }

  /** A user from `identify` belongs to no realm. Whose password is theirs is sure only if there is one. */
  private isSameUser(user: Principals, proved: Principals): boolean {
    const { prefixes, realms } = this.parts;
    const known = prefixes.withRealm(user);
    if (known.byRealm.length > 0)
      return known.byRealm.every(([realm]) => known.fromRealm(realm) === proved.fromRealm(realm));
    return known.primary === proved.primary && realmsOfUsers(realms()).length === 1;
  }
}

/** A code that such a realm has sent by mail would count as `totp`, if it came in a `TotpToken`. */
function refuseEveryKind(named: NamedRealm): void {
  if (!supports(named, { kind: '(no such kind)' })) return;
  throw new ConfigurationError(
    `The realm ${quote(named.name)} has verifyFactor and supports every token, so its proof could pass for any factor. Have supports() compare token.kind.`,
  );
}

/** A token proves the factor that has the name of its kind. */
function factorOf(token: AuthenticationToken): string | undefined {
  if (isPasswordToken(token)) return PASSWORD;
  return isFactorName(token.kind) ? token.kind : undefined;
}
