import type { Observable } from 'rxjs';
import type { Revocations } from '../authorization/revocations.js';
import type { Revoked } from '../authorization/revoked.js';
import type { StoredGrants } from '../authorization/stored-grants.js';
import type { Catalogue } from '../catalogue/catalogue.js';
import type { GrantProblem } from '../catalogue/check-grant.js';
import { ConfigurationError, quote } from '../errors.js';
import { idText } from '../foundation/id-text.js';
import type { MaybePromise } from '../foundation/maybe-promise.js';
import { describeValue, isRecord, must, shape, text } from '../foundation/option-checks.js';
import type { SecurityEvent } from '../foundation/reporter.js';
import { bareLogin, type Login } from '../identity/login.js';
import {
  toPrincipal,
  type PrincipalCollection,
  type PrincipalInput,
  type Principals,
} from '../identity/principals.js';
import { realmsOfUsers } from '../realms/api-key-realm.js';
import type { RealmSource } from '../realms/named-realms.js';
import { isCollection, type PrincipalPrefixes } from '../realms/principal-prefixes.js';
import {
  MAX_PAGE,
  readCursor,
  type InTenant,
  type SessionDirectory,
  type SessionPage,
  type SessionQuery,
  type SessionSummary,
} from '../sessions/session-directory.js';
import type { Sessions } from '../sessions/sessions.js';
import type { BackendConnection } from './backend.js';
import type { EventStream } from './event-stream.js';
import { reportLogout } from './login-changes.js';
import { runWith } from './run-with.js';
import { subjectContext } from './subject-context.js';
import type { SubjectState } from './subject-state.js';
import { loadSubject, type Subject } from './subject.js';

/** Chain rules in order, as `{ '/admin/**': 'authc' }` or `[['/admin/**', 'authc']]`. */
export type ChainDefinitions =
  | Readonly<Record<string, string>>
  | readonly (readonly [pattern: string, definition: string] | Readonly<Record<string, string>>)[];

/** @internal */
export interface ManagerParts {
  readonly realms: RealmSource;
  readonly prefixes: PrincipalPrefixes;
  readonly revocations: Revocations;
  readonly stored: StoredGrants | undefined;
  readonly backend: BackendConnection | undefined;
  readonly sessions: Sessions;
  readonly directory: SessionDirectory;
  stateFor(login: Login | undefined): SubjectState;
  hasSubjectContext(): boolean;
  replaceChains(definitions: ChainDefinitions): void;
  catalogue(): Catalogue;
  checkGrant(grant: string): GrantProblem | undefined;
}

const checkSubjectOptions = shape({ tenant: text, realm: text });
const checkSessionQuery = shape({
  // A client's text, which is checked by itself.
  cursor: () => undefined,
  limit: must(
    `a whole number from 1 to ${MAX_PAGE}`,
    (value) => Number.isInteger(value) && (value as number) >= 1 && (value as number) <= MAX_PAGE,
  ),
  tenant: text,
});

const checkInTenant = shape({ tenant: text });

/** A number is passed over, since `ids.map(…)` gives an index as the second argument. */
function inTenant(options: unknown, method: string): InTenant | undefined {
  if (options === undefined || typeof options === 'number') return undefined;
  checkInTenant(options, method);
  return isRecord(options) && 'tenant' in options ? (options as unknown as InTenant) : undefined;
}

/** What an app does outside of one request's own subject. */
export class SecurityManager {
  readonly #events: EventStream;
  readonly #source: () => ManagerParts;

  /**
   * The parts come late, since the services behind `forRootAsync` may inject this.
   * @internal
   */
  constructor(events: EventStream, parts: () => ManagerParts) {
    this.#events = events;
    this.#source = parts;
  }

  get #parts(): ManagerParts {
    return this.#source();
  }

  /** A listener that throws is logged, and changes no decision. */
  get events(): Observable<SecurityEvent> {
    return this.#events.events;
  }

  /**
   * A subject for a principal, with no credentials checked. Where realms answer for their own users
   * only, name the `realm`: without it they are all asked.
   */
  async subjectFor(
    principal: PrincipalInput,
    options?: { tenant?: string; realm?: string },
  ): Promise<Subject> {
    if (options !== undefined) checkSubjectOptions(options, '');
    const { tenant, realm } = options ?? {};
    const name = toPrincipal(principal, 'The caller of subjectFor');
    const principals = this.#parts.prefixes.userOf(name, tenant, realm);
    if (realm !== undefined && principals.fromRealm(realm) === undefined) {
      throw new ConfigurationError(
        `subjectFor was given ${quote(name)}, which has the prefix of another realm than ${quote(realm)}. Leave "realm" out.`,
      );
    }
    return loadSubject(this.#parts.stateFor(bareLogin(principals)));
  }

  /** Runs code as a subject, for `currentSubject()` and for methods that have requirements. */
  async runWith<T>(subject: Subject, callback: () => MaybePromise<T>): Promise<T> {
    return runWith(subject, callback);
  }

  /** The subject of the request or `runWith` that this code runs in; outside of any, a guest. */
  async currentSubject(): Promise<Subject> {
    const current = subjectContext.getStore();
    const guest = this.#parts.stateFor(undefined);
    if (current && (current.authorizer === guest.authorizer || current.call.isPortable)) {
      return loadSubject(current);
    }
    if (this.#parts.hasSubjectContext()) return loadSubject(guest);
    throw new ConfigurationError(
      'currentSubject() needs the option "subjectContext: true". In a handler, @CurrentSubject() works without it.',
    );
  }

  /** Makes the user's next request, in any tenant, ask the realms again. */
  async invalidate(who: PrincipalInput | PrincipalCollection): Promise<void> {
    const names = this.#parts.prefixes.namesOf(who, 'The caller of invalidate');
    await this.#invalidate(names);
  }

  /** The same for every user, or with a `tenant` for that one's users and for those who have none. */
  async invalidateAll(options?: { tenant?: string | undefined }): Promise<void> {
    // Whatever else is given drops everyone. An error here would leave the old grants in use.
    const tenant = idText(options?.tenant);
    if (!tenant) return this.#invalidate([undefined]);
    await this.#revoke({ tenant }, () => this.#parts.sessions.endThoseWithGrantsIn(tenant));
    this.#events.emit({ type: 'invalidation', tenant });
  }

  /**
   * A user's live sessions, oldest first. `subject.principals` means that user alone. A bare principal
   * means everyone who has it, in any realm, and without `options` in any tenant.
   */
  async sessionsOf(
    who: PrincipalInput | PrincipalCollection,
    options?: InTenant,
  ): Promise<SessionSummary[]> {
    const { realms, prefixes, directory } = this.#parts;
    const user = prefixes.withRealm(prefixes.toPrincipals(who, 'The caller of sessionsOf'));
    const within = inTenant(options, 'sessionsOf');
    // A user from `identify` belongs to no realm. Whose sessions are theirs is sure only if there is one.
    const hasOneRealm = realmsOfUsers(realms()).length === 1;
    const isOwn = (other: Principals): boolean =>
      hasOneRealm ? user.tenant === other.tenant : user.isSameUser(other);
    return directory.of(
      user.primary,
      (each) => (!isCollection(who) || isOwn(each)) && (!within || each.tenant === within.tenant),
    );
  }

  /** A page of all users' live sessions. Go on until there is no `cursor`: a page can be short. */
  async listSessions(query: SessionQuery = {}): Promise<SessionPage> {
    checkSessionQuery(query, 'listSessions');
    const { cursor, limit = 100, tenant } = query;
    const from = readCursor(cursor, tenant);
    if (cursor && from === undefined) {
      const reason = '"cursor" must be one that this list gave. Leave it out to start again.';
      throw this.#parts.stateFor(undefined).call.toException({ kind: 'invalid-request', reason });
    }
    return this.#parts.directory.page(from, limit, tenant);
  }

  /**
   * Ends one session and its remember-me token, and resolves to whether it was live.
   * Whose it is, is for the caller to check.
   */
  async endSession(id: string, options?: InTenant): Promise<boolean> {
    if (typeof id !== 'string') {
      throw new ConfigurationError(
        `endSession was given ${describeValue(id)}. Give the "id" of a listed session.`,
      );
    }
    const ended = await this.#parts.directory.end(id, inTenant(options, 'endSession'));
    if (ended) reportLogout(ended, this.#events);
    return ended !== undefined;
  }

  /** Ends the user's sessions and remember-me tokens, and forgets their checked passwords. */
  async logoutEverywhere(who: PrincipalInput | PrincipalCollection): Promise<void> {
    const { prefixes, sessions } = this.#parts;
    const names = prefixes.namesOf(who, 'The caller of logoutEverywhere');
    await Promise.all(names.map((name) => this.#revoke(name, () => sessions.endAllOf(name))));
    this.#events.emit({ type: 'logout', principal: names[0]!, everywhere: true });
  }

  /** The permissions that this app asks for, and each record type's actions and scopes. */
  catalogue(): Catalogue {
    return this.#parts.catalogue();
  }

  /** What is wrong with a grant that someone has typed, or `undefined`. For who may give it, ask `mayGrant`. */
  checkGrant(grant: string): GrantProblem | undefined {
    return this.#parts.checkGrant(grant);
  }

  /** Checks the rules and swaps them in at once, on this instance. A bad set changes nothing. */
  replaceChains(definitions: ChainDefinitions): Promise<void> {
    return new Promise((resolve) => resolve(this.#parts.replaceChains(definitions)));
  }

  async #invalidate(names: readonly (string | undefined)[]): Promise<void> {
    const { sessions } = this.#parts;
    await Promise.all(
      names.map((name) => this.#revoke(name, () => sessions.endThoseWithGrants(name))),
    );
    this.#events.emit({ type: 'invalidation', principal: names[0] });
  }

  /** This instance forgets first, so that it does even if nothing else can be reached. */
  async #revoke(revoked: Revoked, endSessions: () => Promise<void>): Promise<void> {
    const { revocations, stored, backend } = this.#parts;
    revocations.revoke(revoked);
    // The notice goes out before the sessions end. A login on another instance stores its session
    // before it looks for notices. So either that session is ended here, or that login sees the notice.
    const ended = backend ? backend.announce(revoked).finally(endSessions) : endSessions();
    await Promise.all([stored?.invalidate(revoked), ended]);
  }
}
