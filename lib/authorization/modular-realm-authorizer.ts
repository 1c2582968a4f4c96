import { ConfigurationError, messageOf, quote, UnavailableError } from '../errors.js';
import { withDeadline } from '../overload/deadline.js';
import { after, attempt, isPending, type MaybePromise } from '../foundation/maybe-promise.js';
import type { Reporter } from '../foundation/reporter.js';
import { KnownPermissions } from '../permissions/known-permissions.js';
import type { Permission } from '../permissions/permission.js';
import { bareLogin, type Login } from '../identity/login.js';
import {
  GUEST_GRANTS,
  LOGIN_GRANTS,
  type NamedRealm,
  type RealmSource,
} from '../realms/named-realms.js';
import {
  Principals,
  type PrincipalCollection,
  type PrincipalInput,
} from '../identity/principals.js';
import { refuseNearMiss } from '../realms/near-misses.js';
import type { PrincipalPrefixes } from '../realms/principal-prefixes.js';
import type { Answer, GrantCache, Load } from './grant-cache.js';
import type { GrantCompiler } from './grant-compiler.js';
import { toGrantList, type GrantList } from './grant-list.js';
import type { Grants } from './grants.js';
import type { LimitCompiler, LimitedLogins } from './login-limits.js';
import { holdsRole, type Question } from './questions.js';
import type { SharedIndexes } from './shared-indexes.js';
import type { StoredGrants } from './stored-grants.js';
import type { Strategy } from './strategies.js';
import { SubjectGrants, type AuthorizingRealm } from './subject-grants.js';

/** @internal */
export interface AuthorizerParts {
  readonly realms: RealmSource;
  readonly prefixes: PrincipalPrefixes;
  readonly strategy: Strategy;
  readonly compiler: GrantCompiler;
  /** `guestPermissions`, if there are any. */
  readonly ofEveryone: Grants | undefined;
  readonly limits: LimitCompiler;
  readonly limitedLogins: LimitedLogins;
  readonly cache: GrantCache | undefined;
  readonly stored: StoredGrants | undefined;
  readonly realmTimeout: number;
  readonly reporter: Reporter;
  /** Whether some code cannot wait, and so needs at once what a realm gives at once. */
  hasSynchronousCallers(): boolean;
}

interface Setup {
  readonly strategy: Strategy;
  readonly ofEveryone: Grants | undefined;
  readonly realms: readonly AuthorizingRealm[];
  /** For a login that has grants of its own, which are asked first. */
  readonly loginAndRealms: readonly AuthorizingRealm[];
}

/** Puts a question to the realms in order, through the cache, until the strategy has its answer. */
export class ModularRealmAuthorizer {
  /** @internal */
  readonly permissions = new KnownPermissions();
  readonly #source: () => AuthorizerParts;
  #setup: Setup | undefined;
  #guest: SubjectGrants | null | undefined;

  /**
   * The parts come late, since the services behind `forRootAsync` may inject this.
   * @internal
   */
  constructor(parts: () => AuthorizerParts) {
    this.#source = parts;
  }

  get #parts(): AuthorizerParts {
    return this.#source();
  }

  /** Rejects with `UnavailableError` if the answer depends on a realm that failed. */
  async isPermitted(
    who: PrincipalInput | PrincipalCollection,
    permission: Permission,
  ): Promise<boolean> {
    return this.#ask(who, this.permissions.read(permission));
  }

  /** Rejects with `UnavailableError` if the answer depends on a realm that failed. */
  async hasRole(who: PrincipalInput | PrincipalCollection, role: string): Promise<boolean> {
    return this.#ask(who, holdsRole(role));
  }

  /** @internal */
  get prefixes(): PrincipalPrefixes {
    return this.#parts.prefixes;
  }

  /** @internal */
  get limitedLogins(): LimitedLogins {
    return this.#parts.limitedLogins;
  }

  /**
   * `undefined` in an app with no `guestPermissions`.
   * @internal
   */
  get guestGrants(): SubjectGrants | undefined {
    if (this.#guest === undefined) {
      const { ofEveryone } = this.#parts;
      this.#guest = ofEveryone ? SubjectGrants.holding(GUEST_GRANTS, ofEveryone) : null;
    }
    return this.#guest ?? undefined;
  }

  /** @internal */
  grantsOf(login: Login): SubjectGrants {
    const setup = (this.#setup ??= this.#setUp());
    const limits = login.principals.limits?.map((limit) => this.#parts.limits.compile(limit));
    if (login.parents) return this.#withParents(login, limits, setup);
    const realms = login.grants ? setup.loginAndRealms : setup.realms;
    return new SubjectGrants(realms, setup.strategy, login, setup.ofEveryone, limits);
  }

  #withParents(login: Login, limits: Grants[] | undefined, setup: Setup): SubjectGrants {
    const { strategy, ofEveryone, loginAndRealms } = setup;
    const realms = setup.realms.map(askingOnce);
    const realmsOf = ({ grants }: Login): AuthorizingRealm[] =>
      grants ? [loginAndRealms[0]!, ...realms] : realms;
    const { primary, tenant } = login.principals;
    const parents = login.parents!.map(({ realm, attributes, grants }) => {
      const principals =
        realm === undefined ? login.principals : this.prefixes.userOf(primary, tenant, realm);
      const parent = { ...login, principals, attributes, grants, parents: undefined };
      return new SubjectGrants(realmsOf(parent), strategy, parent, ofEveryone);
    });
    // A principal with another realm's prefix is nobody in the parent's realm, and holds nothing there.
    const home = this.prefixes.realmOf(primary);
    const hasLeft = login.parents!.some(
      ({ realm }) => realm !== undefined && realm !== (home ?? realm),
    );
    const nothing = hasLeft
      ? [this.#parts.limits.compile({ roles: [], permissions: [] })]
      : undefined;
    return new SubjectGrants(
      realmsOf(login),
      strategy,
      login,
      ofEveryone,
      nothing ?? limits,
      parents,
    );
  }

  #ask(who: PrincipalInput | PrincipalCollection, question: Question): MaybePromise<boolean> {
    const principals = this.prefixes.toPrincipals(who, 'The caller of ModularRealmAuthorizer');
    return this.grantsOf(bareLogin(principals)).holds([question]);
  }

  #setUp(): Setup {
    const { compiler, cache, strategy, ofEveryone } = this.#parts;
    const realms = this.#parts
      .realms()
      .filter(({ realm }) => realm.getAuthorizationInfo !== undefined)
      .map((realm, place): AuthorizingRealm => {
        const ask: Load = (principals, shared) =>
          this.#orFailure(realm.name, () => this.#load(realm, principals, shared));
        return {
          name: realm.name,
          load: ({ principals }) => (cache ? cache.get(principals, place, ask) : ask(principals)),
        };
      });
    const login: AuthorizingRealm = {
      name: LOGIN_GRANTS,
      load: ({ principals, grants }) => {
        const compile: Load = (_, shared) =>
          this.#orFailure(LOGIN_GRANTS, () =>
            compiler.compile(grants!, 'The login', {
              shared,
              isAtOnce: this.#parts.hasSynchronousCallers(),
            }),
          );
        return cache && grants!.permissions.length > 0
          ? cache.share(principals, realms.length, compile)
          : compile(principals);
      },
    };
    return { strategy, ofEveryone, realms, loginAndRealms: [login, ...realms] };
  }

  #load(
    { name, realm }: NamedRealm,
    subject: Principals,
    shared: SharedIndexes | undefined,
  ): MaybePromise<Grants | null> {
    const { compiler, stored, realmTimeout, reporter, prefixes } = this.#parts;
    const principals = asSeenBy({ name, realm }, prefixes.withRealm(subject));
    if (principals === undefined) return null;

    const source = `The realm ${quote(name)}`;
    const askRealm = (): MaybePromise<GrantList | null> =>
      after(withDeadline(realm.getAuthorizationInfo!(principals), realmTimeout, source), (info) => {
        if (info == null) return null;
        refuseLimit(info, source);
        return toGrantList(info, source, reporter.log);
      });
    if (!stored) {
      const answer = askRealm();
      const isAtOnce = !isPending(answer) && this.#parts.hasSynchronousCallers();
      return after(answer, (list) => list && compiler.compile(list, source, { shared, isAtOnce }));
    }
    return stored
      .through(name, subject, askRealm)
      .then(({ list, expiresAt }) => list && compiler.compile(list, source, { shared, expiresAt }));
  }

  #orFailure(realm: string, load: () => MaybePromise<Answer>): MaybePromise<Answer> {
    return attempt(load, (cause) => {
      const { reporter } = this.#parts;
      const message = messageOf(cause);
      const failure = `The realm ${quote(realm)} failed to give grants`;
      reporter.log.error(`${failure}: ${JSON.stringify(message)}`);
      reporter.emit({ type: 'realm-failure', realm, during: 'authorization', message });
      return new UnavailableError(`${failure}.`, { cause });
    });
  }
}

/** A login and its parents are mostly one user, about whom a realm is then asked once. */
function askingOnce(realm: AuthorizingRealm): AuthorizingRealm {
  const answers = new Map<string, MaybePromise<Answer>>();
  return {
    name: realm.name,
    load(login) {
      const { key } = login.principals;
      if (!answers.has(key)) answers.set(key, realm.load(login));
      return answers.get(key)!;
    },
  };
}

/** It would limit nothing here, since these grants are the user's and not one login's. */
function refuseLimit(info: object, source: string): void {
  if (typeof info === 'object')
    refuseNearMiss(info, 'limitTo', source, 'Give "limitTo", and from getAuthenticationInfo.');
  if ((info as { limitTo?: unknown }).limitTo == null) return;
  throw new ConfigurationError(
    `${source} gave "limitTo" from getAuthorizationInfo. Give it from getAuthenticationInfo.`,
  );
}

/** A realm that answers for its own users must never take another realm's id as `primary`. */
function asSeenBy({ name, realm }: NamedRealm, principals: Principals): Principals | undefined {
  const { byRealm, tenant } = principals;
  // A principal without its prefix is none of its users, even if it belongs to no other realm.
  const isOpen = realm.answersFor !== 'own' || byRealm.length === 0;
  if (isOpen && realm.principalPrefix === undefined) return principals;
  const own = principals.fromRealm(name);
  return own === undefined ? undefined : new Principals(own, tenant, byRealm);
}
