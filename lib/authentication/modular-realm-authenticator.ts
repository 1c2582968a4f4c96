import {
  BusyError,
  ConfigurationError,
  messageOf,
  quote,
  UnavailableError,
  type LoginFailureReason,
} from '../errors.js';
import { foldName } from '../foundation/fold-name.js';
import { commonFactors, unmetNeeds } from '../identity/factors.js';
import type { Login, Proof, ProvedLogin } from '../identity/login.js';
import type { RealmSource } from '../realms/named-realms.js';
import { Principals } from '../identity/principals.js';
import { idPrefixOf } from '../realms/realm-hooks.js';
import { isPasswordToken, type AuthenticationToken } from '../realms/tokens.js';
import type { InTurn } from './login-queue.js';
import { RealmLogin, type Accepted, type RealmLoginParts, type Refused } from './realm-login.js';

export type AuthenticationStrategy = 'any' | 'first' | 'all';

type RefusedBy = Refused & { readonly realm: string };

/** One realm refused its own user while another was down. That is a 503, and still a failed guess. */
class RefusedInOutageError extends UnavailableError {}

/**
 * A realm has seen the password, and then a hash got no turn, as when the client has hung up. The realm
 * may have checked the password itself, so this counts as a guess. It does so for every user alike, or
 * the count would tell which of them exist. `reason` is set if a realm has refused the login.
 */
export class UnfinishedGuessError extends BusyError {
  constructor(
    cause: unknown,
    readonly reason?: LoginFailureReason,
  ) {
    super(messageOf(cause));
  }
}

export function isFailedGuess(error: unknown): boolean {
  return error instanceof RefusedInOutageError || error instanceof UnfinishedGuessError;
}

/** Tries a token on the realms that support it, and merges what they say into one login. */
export class ModularRealmAuthenticator {
  private logins: readonly RealmLogin[] | undefined;
  /** Realms that were seen to limit a login which another accepts too. */
  private readonly limiting = new Set<string>();
  /** Realms that were seen to give `requiresFactor`. */
  private readonly askingForFactors = new Set<string>();
  private readonly warnedOf = new Set<string>();

  constructor(
    private readonly realms: RealmSource,
    private readonly strategy: AuthenticationStrategy,
    private readonly parts: RealmLoginParts,
  ) {}

  supports(token: AuthenticationToken): boolean {
    return this.supporting(token).length > 0;
  }

  /** Rejects with `UnavailableError` if the answer depends on a realm that failed. */
  async authenticate(
    token: AuthenticationToken,
    provedBy: Proof,
    inTurn: InTurn,
  ): Promise<ProvedLogin | LoginFailureReason> {
    const realms = this.supporting(token);
    if (realms.length === 0) {
      throw new ConfigurationError(
        `No realm takes a ${quote(String(token.kind))} token. Add one with getAuthenticationInfo whose supports() accepts it. A second factor needs a realm with verifyFactor, and goes to subject.verify().`,
      );
    }

    if (!realms[0]!.takesKeys) {
      const proved = await this.ask(realms, token, this.strategy, provedBy, inTurn);
      const isTaken =
        typeof proved !== 'string' && isPasswordToken(token) && this.isReserved(proved.login);
      return isTaken ? 'unknown-account' : proved;
    }
    // A key is in one realm's table, so under 'all' no key would pass.
    const proved = await this.ask(realms, token, 'any', provedBy, inTurn);
    if (typeof proved === 'string') return proved;
    const reread = (): Promise<Login | undefined> =>
      this.authenticate(token, provedBy, inTurn).then((now) =>
        typeof now === 'string' || now.needs.length > 0 ? undefined : now.login,
      );
    return { login: { ...proved.login, reread }, needs: proved.needs };
  }

  private async ask(
    realms: readonly RealmLogin[],
    token: AuthenticationToken,
    strategy: AuthenticationStrategy,
    provedBy: Proof,
    inTurn: InTurn,
  ): Promise<ProvedLogin | LoginFailureReason> {
    const provedAt = Date.now();
    const accepted: Accepted[] = [];
    const refused: RefusedBy[] = [];
    let failure: Error | undefined;
    const failed: string[] = [];
    let mayLackLimit = false;
    const refuseAndExplain = (): Promise<LoginFailureReason> => {
      this.explain(refused);
      return refuse(refused, inTurn);
    };
    for (const realm of realms) {
      const result = await realm.try(token, inTurn).catch((busy: unknown) => {
        // The login does not go on without this realm, whose answer may hold a restriction.
        throw isPasswordToken(token)
          ? new UnfinishedGuessError(busy, refusalOfUser(refused))
          : busy;
      });
      if (result.outcome === 'accepted') accepted.push(result);
      else if (result.outcome === 'refused') refused.push({ ...result, realm: realm.name });
      else failure = result.error;
      if (result.outcome === 'failed') failed.push(realm.name);
      if (result.outcome === 'accepted' && result.needs.length > 0)
        this.askingForFactors.add(realm.name);
      mayLackLimit ||=
        result.outcome === 'failed' && (result.hasAccepted || this.limiting.has(realm.name));

      if (strategy === 'all' && result.outcome === 'refused') return refuseAndExplain();
      if (strategy === 'first' && result.outcome !== 'refused') break;
    }
    mayLackLimit ||= this.mayLackFactor(failed, accepted, provedBy);
    if (failure && (strategy === 'all' || accepted.length === 0 || mayLackLimit)) {
      const isGuess = refusalOfUser(refused) !== undefined;
      await refuse(refused, inTurn).catch(() => undefined);
      throw isGuess ? new RefusedInOutageError(failure.message) : failure;
    }
    if (strategy === 'any' && accepted.length > 1 && !realms[0]!.takesKeys)
      this.noteLimits(accepted);
    if (accepted.length === 0) return refuseAndExplain();
    const logins = accepted.map(({ login }) => login);
    const login = merge(logins, provedBy, provedAt);
    const needs = accepted.flatMap((each) => each.needs);
    return { login, needs: unmetNeeds(needs, login.factors) };
  }

  /** Whether a realm that is down might have asked these same users for a factor, as a prefix would rule out. */
  private mayLackFactor(
    failed: readonly string[],
    accepted: readonly Accepted[],
    provedBy: Proof,
  ): boolean {
    const { prefixes } = this.parts;
    // Realms for bearer tokens often serve different issuers, and one's outage must not stop the others.
    const mayAsk = (realm: string): boolean =>
      this.askingForFactors.has(realm) || (provedBy !== 'bearer' && this.parts.usesFactors());
    return (
      failed.some((realm) => prefixes.of(realm) === '' && mayAsk(realm)) &&
      accepted.some(({ realm }) => prefixes.of(realm) === '')
    );
  }

  private explain(refused: readonly RefusedBy[]): void {
    const hasOwner = refused.some(({ explanation }) => explanation && !explanation.mayBeForeign);
    for (const { realm, explanation } of refused) {
      if (!explanation || (hasOwner && explanation.mayBeForeign)) continue;
      const { level = 'warn', text } = explanation;
      this.parts.adviceLog[level](`The realm ${quote(realm)} refused a login. ${text}`);
    }
  }

  /** Nothing shows at start-up that a realm gives limits, so this is the first chance to say so. */
  private noteLimits(accepted: readonly Accepted[]): void {
    const isLimited = ({ login }: Accepted): boolean => login.principals.limits !== undefined;
    for (const { realm } of accepted.filter(isLimited)) {
      this.limiting.add(realm);
      if (this.warnedOf.has(realm) || accepted.every(isLimited)) continue;
      this.warnedOf.add(realm);
      this.parts.reporter.log.warn(
        `The realm ${quote(realm)} limits a login that another realm accepts too. If it were down at start-up, that login would have no limit. Give the "limitTo" from each realm, or set "authenticationStrategy" to 'all'.`,
      );
    }
  }

  /** As loosely as a database may compare them. */
  private isReserved({ principals }: Login): boolean {
    const prefixes = this.realms().flatMap(({ realm }) => idPrefixOf(realm)?.text ?? []);
    return prefixes.some((prefix) =>
      principals.all().some((each) => foldName(each).startsWith(foldName(prefix))),
    );
  }

  private supporting(token: AuthenticationToken): RealmLogin[] {
    this.logins ??= this.realms()
      .filter(({ realm }) => realm.getAuthenticationInfo !== undefined)
      .map((realm) => new RealmLogin(realm, this.parts));
    const supporting = this.logins.filter((realm) => realm.supports(token));
    // A realm that takes any bearer token would refuse a key under 'all', or send it to a provider.
    const forKeys = supporting.filter(({ takesKeys }) => takesKeys);
    return forKeys.length > 0 ? forKeys : supporting;
  }
}

/** The reason of the first realm that knows the user. */
function refusalOfUser(refused: readonly Refused[]): LoginFailureReason | undefined {
  return refused.find(({ reason }) => reason !== 'unknown-account')?.reason;
}

/** Every realm costs one hash, so the time taken does not tell which of them know the user. */
async function refuse(refused: readonly Refused[], inTurn: InTurn): Promise<LoginFailureReason> {
  const reason = refusalOfUser(refused) ?? 'unknown-account';
  try {
    for (const { spendHashTime } of refused) if (spendHashTime) await inTurn(spendHashTime);
  } catch (busy) {
    throw new UnfinishedGuessError(busy, reason);
  }
  return reason;
}

/** The grants of the realms' logins add up, and the restrictions of each hold. */
function merge(logins: readonly Login[], provedBy: Proof, provedAt: number): Login {
  const { primary, tenant } = logins[0]!.principals;
  const byRealm = logins.flatMap(({ principals }) => principals.byRealm);
  const limits = logins.flatMap(({ principals }) => principals.limits ?? []);
  const grants = logins.flatMap((each) => each.grants ?? []);
  const parents = logins.flatMap((each) => each.parents ?? []);
  const expiries = logins.flatMap(({ expiresAt }) => expiresAt ?? []);
  return {
    principals: new Principals(primary, tenant, byRealm, limits),
    provedBy,
    provedAt,
    factors: logins.map(({ factors }) => factors).reduce(commonFactors),
    attributes: Object.freeze(
      logins.reduce((earlier, { attributes }) => ({ ...attributes, ...earlier }), {}),
    ),
    grants: grants[0] && {
      roles: grants.flatMap(({ roles }) => roles),
      permissions: grants.flatMap(({ permissions }) => permissions),
    },
    expiresAt: expiries.length > 0 ? Math.min(...expiries) : undefined,
    parents: parents.length > 0 ? parents : undefined,
    // A key's login sets this by a spread. If that added the field, each copy would get a V8 class of its own.
    reread: undefined,
  };
}
