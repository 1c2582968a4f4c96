import { toLoginGrants } from '../authorization/grant-list.js';
import { toLimits } from '../authorization/login-limits.js';
import {
  ConfigurationError,
  isAuthenticationError,
  isBusyError,
  messageOf,
  quote,
  UnavailableError,
  type LoginFailureReason,
} from '../errors.js';
import { withDeadline } from '../overload/deadline.js';
import type { Log, Reporter } from '../foundation/reporter.js';
import type { PasswordService } from '../passwords/password-service.js';
import {
  ApiKeyRealm,
  isApiKey,
  MAKER,
  needsOwner,
  type KeyAnswer,
} from '../realms/api-key-realm.js';
import {
  addFactors,
  PASSWORD,
  toFactors,
  toNeeds,
  type FactorNeeds,
  type Factors,
} from '../identity/factors.js';
import { hasExpired, NO_ATTRIBUTES, type Login, type ProvedLogin } from '../identity/login.js';
import type { NamedRealm } from '../realms/named-realms.js';
import { Principals, toPrincipal } from '../identity/principals.js';
import { refuseFactorNearMiss, refuseNearMiss } from '../realms/near-misses.js';
import type { PrincipalPrefixes } from '../realms/principal-prefixes.js';
import type { AuthenticationInfo } from '../realms/realm.js';
import { explanationOf, type RefusalExplanation } from '../realms/refusal.js';
import {
  isPasswordToken,
  supports,
  type AuthenticationToken,
  type BearerToken,
  type UsernamePasswordToken,
} from '../realms/tokens.js';
import type { KeyOwners } from './key-login.js';
import type { InTurn } from './login-queue.js';
import { withoutSecret } from './without-secret.js';

export interface Accepted extends ProvedLogin {
  readonly outcome: 'accepted';
  readonly realm: string;
}

export interface Refused {
  readonly outcome: 'refused';
  readonly reason: LoginFailureReason;
  readonly explanation?: RefusalExplanation;
  /** Set if the realm refused before any password was hashed. */
  readonly spendHashTime?: () => Promise<unknown>;
}

export interface Failed {
  readonly outcome: 'failed';
  readonly error: UnavailableError;
  /** The realm knows the credentials, and its answer is unreadable. That may hide a restriction. */
  readonly hasAccepted: boolean;
}

export type RealmResult = Accepted | Refused | Failed;

export interface RealmLoginParts {
  readonly passwords: PasswordService;
  readonly realmTimeout: number;
  readonly reporter: Reporter;
  /** For what each login would say again. */
  readonly adviceLog: Log;
  readonly prefixes: PrincipalPrefixes;
  readonly keyOwners: KeyOwners;
  /** Whether the app has a realm with `verifyFactor`, or a `factorUrl`. */
  usesFactors(): boolean;
}

/** A factor that comes with a password was proved with it. An older time is something else, such as when it was set up. */
const WITH_PASSWORD = 60_000;

/** Tries a token on one realm. */
export class RealmLogin {
  /** The last hash that this realm gave. Checking it costs what checking a real user's costs. */
  private decoy: Pick<AuthenticationInfo, 'credentials' | 'salt'> | undefined;

  constructor(
    private readonly named: NamedRealm,
    private readonly parts: RealmLoginParts,
  ) {}

  get name(): string {
    return this.named.name;
  }

  get takesKeys(): boolean {
    return this.named.realm instanceof ApiKeyRealm;
  }

  supports(token: AuthenticationToken): boolean {
    return supports(this.named, token);
  }

  /** Rejects with a `BusyError` if a hash gets no turn. That is no failure of the realm. */
  async try(token: AuthenticationToken, inTurn: InTurn): Promise<RealmResult> {
    let hasAccepted = false;
    try {
      const checked = await this.check(token, inTurn);
      if ('outcome' in checked) return checked;
      hasAccepted = true;
      const login = this.toLogin(checked.info, checked.principal, token);
      const needs = this.needsOf(checked.info, token);
      return { outcome: 'accepted', realm: this.name, login, needs };
    } catch (error) {
      if (isBusyError(error)) throw error;
      if (isAuthenticationError(error))
        return { ...this.refuseUnhashed(error.reason, token), explanation: explanationOf(error) };
      const realm = this.named.name;
      const message = withoutSecret(messageOf(error), token);
      const failure = `The realm ${quote(realm)} failed to check a login`;
      this.parts.reporter.log.error(`${failure}: ${JSON.stringify(message)}`);
      this.parts.reporter.emit({ type: 'realm-failure', realm, during: 'authentication', message });
      return { outcome: 'failed', error: new UnavailableError(`${failure}.`), hasAccepted };
    }
  }

  private async check(
    token: AuthenticationToken,
    inTurn: InTurn,
  ): Promise<Refused | { info: KeyAnswer; principal: string }> {
    const { name, realm } = this.named;
    const source = `The realm ${quote(name)}`;
    const info = await withDeadline(
      realm.getAuthenticationInfo!(token),
      this.parts.realmTimeout,
      source,
    );
    if (!info) {
      return this.refuseUnhashed(
        isPasswordToken(token) ? 'unknown-account' : 'invalid-token',
        token,
      );
    }
    if (!(MAKER in info) && needsOwner(token)) {
      throw new ConfigurationError(
        `${source} accepted a key of createApiKey(subject) without its "owner", which holds its restrictions. Store "owner", and have "find" give it.`,
      );
    }
    const principal = toPrincipal(info.principal, source);
    if (hasExpired(info)) {
      return this.refuseUnhashed('invalid-token', token);
    }
    if (info.credentials && isPasswordToken(token)) {
      const account = { username: token.username, principal };
      const { credentials, salt } = info;
      const matches = await inTurn(() =>
        this.parts.passwords.verify(token.password, credentials, salt, account),
      );
      this.decoy = { credentials, salt };
      if (!matches) return { outcome: 'refused', reason: 'incorrect-credentials' };
      await this.upgrade(token, principal, credentials, inTurn);
    } else if (info.verified !== true || (isPasswordToken(token) && 'credentials' in info)) {
      // `{ credentials: user.hash, verified: user.verified }` must not admit a user with no hash.
      return this.refuseUnhashed('incorrect-credentials', token);
    }
    if (!this.takesKeys && this.parts.prefixes.isReserved(principal)) {
      this.parts.reporter.log.warn(
        `${source} gave the principal ${quote(principal)}, which begins with a "principalPrefix". The login is refused, since it could pass for another user's.`,
      );
      return {
        outcome: 'refused',
        reason: isPasswordToken(token) ? 'unknown-account' : 'invalid-token',
      };
    }
    return { info, principal };
  }

  private toLogin(info: KeyAnswer, id: string, token: AuthenticationToken): Login {
    const { name, realm } = this.named;
    const source = `The realm ${quote(name)}`;
    const { prefixes, keyOwners, reporter } = this.parts;
    for (const key of ['limitTo', 'expiresAt'] as const)
      refuseNearMiss(
        info,
        key,
        source,
        `Write "${key}", or add "${key}: null" if you do not mean it.`,
      );
    const maker = info[MAKER];
    const { primary, tenant, byRealm } = maker
      ? new Principals(id, token.tenant)
      : realm instanceof ApiKeyRealm
        ? keyOwners.byPrincipal(id, token.tenant, realm)
        : prefixes.userOf(id, token.tenant, name);
    const limits = toLimits(info.limitTo, source, reporter.log);
    const login: Login = {
      principals: new Principals(primary, tenant, byRealm, limits),
      provedBy: 'login',
      provedAt: undefined,
      factors: limits.length > 0 ? undefined : this.factorsOf(info, token, source),
      attributes: info.attributes ?? NO_ATTRIBUTES,
      grants: toLoginGrants(info, source, reporter.log),
      expiresAt: info.expiresAt ?? undefined,
    };
    return maker ? keyOwners.byMaker(maker, login, source) : login;
  }

  private needsOf(info: KeyAnswer, token: AuthenticationToken): FactorNeeds {
    const source = `The realm ${quote(this.name)}`;
    const read = (): FactorNeeds => toNeeds(info.requiresFactor, source, isPasswordToken(token));
    if (this.parts.usesFactors()) {
      refuseFactorNearMiss(info, source);
      return read();
    }
    try {
      return read();
    } catch (error) {
      // In an app that uses no factors, this is a column of a row, for a second factor of the app's own.
      this.parts.adviceLog.warn(
        `${messageOf(error)} It is ignored, since the app has no "factorUrl" and no realm with verifyFactor.`,
      );
      return [];
    }
  }

  /** A mistake in `factors` is no error, since a realm may return a whole row that has such a column. */
  private factorsOf(
    info: KeyAnswer,
    token: AuthenticationToken,
    source: string,
  ): Factors | undefined {
    const isPassword = isPasswordToken(token);
    // A realm of the app's may pass a key on to an `ApiKeyRealm`, also one that came in either half of Basic.
    const sent = isPassword ? [token.username, token.password] : [(token as BearerToken).token];
    if (sent.some(isApiKey)) return undefined;
    const given = toFactors(
      info.factors,
      (problem) => this.parts.adviceLog.warn(`${source} ${problem}`),
      isPassword ? Date.now() - WITH_PASSWORD : undefined,
    );
    return isPassword ? addFactors(given, { [PASSWORD]: Date.now() }) : given;
  }

  private refuseUnhashed(reason: LoginFailureReason, token: AuthenticationToken): Refused {
    if (!isPasswordToken(token)) return { outcome: 'refused', reason };
    const { username, password } = token;
    const spendHashTime = (): Promise<unknown> => {
      const { credentials, salt } = this.decoy ?? {};
      const hashing = credentials
        ? this.parts.passwords.verify(password, credentials, salt, {
            username,
            principal: username,
          })
        : this.parts.passwords.hash(password);
      // A bundle whose realms check passwords themselves may lack the hash package.
      return hashing.catch(() => undefined);
    };
    return { outcome: 'refused', reason, spendHashTime };
  }

  /** The password was right, so a failure to save its new hash does not fail the login. */
  private async upgrade(
    token: UsernamePasswordToken,
    principal: string,
    oldHash: string,
    inTurn: InTurn,
  ): Promise<void> {
    const { name, realm } = this.named;
    if (!realm.upgradePassword || !this.parts.passwords.needsUpgrade(oldHash, token.password))
      return;
    const what = `upgradePassword of the realm ${quote(name)}`;
    try {
      const newHash = await inTurn(() => this.parts.passwords.hash(token.password));
      const upgrade = { principal, tenant: token.tenant, oldHash, newHash };
      await withDeadline(realm.upgradePassword(upgrade), this.parts.realmTimeout, what);
    } catch (error) {
      if (isBusyError(error)) return;
      const message = withoutSecret(messageOf(error), token).replaceAll(oldHash, '[hidden]');
      this.parts.reporter.log.warn(
        `${what} failed, so the old hash stays: ${JSON.stringify(message)}`,
      );
    }
  }
}
