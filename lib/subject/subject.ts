import { explain, type Explanation } from '../authorization/explanation.js';
import { permittedValues, snapshot, type GrantSnapshot } from '../authorization/listing.js';
import { holdsAllOf } from '../authorization/may-grant.js';
import { holdsRole, type Question } from '../authorization/questions.js';
import type { SubjectGrants } from '../authorization/subject-grants.js';
import { ConfigurationError, quote } from '../errors.js';
import { after, type MaybePromise } from '../foundation/maybe-promise.js';
import { NO_FACTORS, type Factors } from '../identity/factors.js';
import type { Session } from '../identity/session.js';
import { parseParts, type Parts } from '../permissions/parts.js';
import type { PermittedValues } from '../permissions/permission-index.js';
import { partsOf, slotOf, type Permission } from '../permissions/permission.js';
import { isAuthenticated, NO_ATTRIBUTES, realLoginOf, type Login } from '../identity/login.js';
import type { PrincipalInput, PrincipalCollection } from '../identity/principals.js';
import type { AuthenticationToken } from '../realms/tokens.js';
import type { RecordExplanation } from '../records/explain-record.js';
import type { PermittedRecords } from '../records/permitted-records.js';
import { checkFactorOf } from './factor-requirement.js';
import * as changes from './login-changes.js';
import {
  explainRecordOf,
  permittedRecordsOf,
  recordIdIn,
  refuseSkippingLimits,
} from './subject-records.js';
import type { SubjectState } from './subject-state.js';
import { deny } from './verdict.js';

/** @internal */
export const STATE = Symbol.for('nestjs-shiro.subject-state');

/**
 * Whoever is calling, with their grants loaded. Its checks are synchronous, so a forgotten `await`
 * cannot read as "permitted". One whose answer depends on a failed realm throws a 503.
 */
export class Subject {
  readonly #state: SubjectState;

  /** @internal */
  constructor(state: SubjectState) {
    this.#state = state;
  }

  /** @internal */
  get [STATE](): SubjectState {
    return this.#state;
  }

  /** `undefined` for a guest. */
  get principal(): string | undefined {
    return this.principals?.primary;
  }

  get principals(): PrincipalCollection | undefined {
    return this.#login?.principals;
  }

  /** Who logged in. It differs from `principal` only under `runAs`. */
  get realPrincipal(): string | undefined {
    return this.#login && realLoginOf(this.#login).principals.primary;
  }

  /** That of its login. For a guest, the one that the request names. */
  get tenant(): string | undefined {
    return this.#state.tenant;
  }

  get attributes(): Readonly<Record<string, unknown>> {
    return this.#login?.attributes ?? NO_ATTRIBUTES;
  }

  get isAuthenticated(): boolean {
    return isAuthenticated(this.#login);
  }

  get isRemembered(): boolean {
    return this.#login?.provedBy === 'remember-me';
  }

  get isRunAs(): boolean {
    return this.#login?.previous !== undefined;
  }

  /** When the real user last proved each factor. A key, a limited login and a remembered one have none. */
  get factors(): Factors {
    return this.#login?.factors ?? NO_FACTORS;
  }

  /** If its login waits for a factor, those of which `verify` needs one. Until then it is a guest. */
  get pendingFactors(): string[] {
    return this.#login ? [] : [...(this.#state.call.pending?.needs[0] ?? [])];
  }

  /** `undefined` for a guest, and for a login that each request makes anew, such as Basic. */
  get session(): Session | undefined {
    return this.#login?.session;
  }

  /** By the string alone. It knows no scope and no limit: for a record, use `permittedRecords`. */
  isPermitted(permission: Permission): boolean {
    const { loaded, stream, authorizer } = this.#state;
    if (loaded === undefined || stream !== undefined) return this.isPermittedAll(permission);
    if (loaded.union === undefined) loaded.union = loaded.grants.toUnion(authorizer.permissions);
    return loaded.union === null
      ? this.isPermittedAll(permission)
      : loaded.union.implies(permission);
  }

  isPermittedAll(...permissions: Permission[]): boolean {
    return this.#holds(this.#toQuestions(permissions), 'all');
  }

  isPermittedAny(...permissions: Permission[]): boolean {
    return this.#holds(this.#toQuestions(permissions), 'any');
  }

  hasRole(role: string): boolean {
    return this.hasAllRoles(role);
  }

  hasAllRoles(...roles: string[]): boolean {
    return this.#hasRoles(roles, 'all');
  }

  hasAnyRole(...roles: string[]): boolean {
    return this.#hasRoles(roles, 'any');
  }

  /** Throws the denial that `@RequiresPermissions` would give. For a record, use `permittedRecords`. */
  checkPermissions(...permissions: Permission[]): void {
    for (const permission of permissions) refuseSkippingLimits(this.#state, permission);
    if (this.isPermittedAll(...permissions)) return;
    this.#deny('checkPermissions', permissions, recordIdIn(this.#state, permissions.map(partsOf)));
  }

  /** Throws the denial that `@RequiresRoles` would give. */
  checkRoles(...roles: string[]): void {
    if (!this.hasAllRoles(...roles)) this.#deny('checkRoles', roles);
  }

  /** Throws the denial that `@RequiresFactor` would give, for a proof that only some calls need. */
  checkFactor(...args: [factor: string | readonly string[], options?: { within?: number }]): void {
    // In a stream this may find that the login has ended, so it comes first.
    const ofStream = this.#state.settledVerdict();
    const own = checkFactorOf(this.#login, args);
    const verdict = ofStream === true ? own : ofStream;
    if (verdict !== true) throw this.#state.refuse(verdict);
  }

  /** Whether it holds all that this grant would give, for an editor of roles. False if it is malformed. */
  mayGrant(grant: string): boolean {
    let parts: Parts;
    try {
      parts = parseParts(grant);
    } catch {
      return false;
    }
    return this.#login !== undefined && this.#read((grants) => holdsAllOf(grants, parts)) === true;
  }

  /** Which values may stand for the `?` in a query such as `doc:read:?`. It knows no scope or limit. */
  permittedValues(query: Permission): PermittedValues {
    const slot = slotOf(query);
    const parts = partsOf(query);
    const found = parts && this.#read((grants) => permittedValues(grants, parts, slot));
    return found ?? { all: false, values: [] };
  }

  /** The records that it may do an action such as `doc:edit` to, by its grants, scopes and limits. */
  async permittedRecords<Row extends object = object>(
    permission: Permission,
  ): Promise<PermittedRecords<Row>> {
    return this.#state.translating(() => permittedRecordsOf<Row>(this.#state, permission));
  }

  /** Why a permission is or is not held. It reads thousands of grants, so keep it off busy paths. */
  explain(permission: Permission): Explanation {
    const parts = partsOf(permission);
    const found = parts && this.#read((grants) => explain(grants, parts));
    return found ?? { permitted: false, realms: [], nearest: [] };
  }

  /** Why it may or may not do an action such as `doc:edit` to a record. It can take many queries. */
  async explainRecord(
    permission: Permission,
    record: object | null | undefined,
  ): Promise<RecordExplanation> {
    return this.#state.translating(() => explainRecordOf(this.#state, permission, record));
  }

  /** The subject's roles and permissions as JSON, for a `PermissionSet` in the browser. */
  listGrants(): GrantSnapshot {
    return this.#read(snapshot) ?? { roles: [], permissions: [] };
  }

  /**
   * Starts a new session. Rejects with `LoginFailedException` if the token is refused. If a realm gives
   * `requiresFactor`, it resolves with the subject still a guest, and `pendingFactors` says what is missing.
   */
  login(token: AuthenticationToken): Promise<void> {
    return this.#change(() => changes.login(this.#state, token));
  }

  /** The same for an API client: it sets no cookie, and gives a token for `session.header`. */
  loginForToken(credentials: AuthenticationToken): Promise<changes.SessionToken> {
    return this.#change(() => changes.loginForToken(this.#state, credentials));
  }

  /**
   * Proves a factor for the user who has logged in, or whose login is pending. The session gets a new
   * secret: a new cookie, or the token that this resolves to. It rejects as `login` does.
   */
  verify(token: AuthenticationToken): Promise<changes.SessionToken | undefined> {
    return this.#change(() => changes.verify(this.#state, token));
  }

  /** For your own login handler: the path and query that this browser was denied. Given once only. */
  takeSavedRequest(): string | undefined {
    return this.#state.call.logins?.takeSavedRequest();
  }

  logout(): Promise<void> {
    return this.#change(async () => void (await changes.logout(this.#state)));
  }

  /**
   * Acts as another user until `releaseRunAs`. Who may do so is for the caller to check.
   * `realm` names the realm that the user belongs to, if it is not this subject's own.
   */
  runAs(principal: PrincipalInput, options?: { realm?: string }): Promise<void> {
    return this.#change(() => changes.runAs(this.#state, principal, options?.realm));
  }

  releaseRunAs(): Promise<void> {
    return this.#change(() => changes.releaseRunAs(this.#state));
  }

  get #login(): Login | undefined {
    return this.#state.loaded?.login;
  }

  /** `undefined` for a guest in an app with no `guestPermissions`. */
  #read<T>(read: (grants: SubjectGrants) => T): T | undefined {
    const { stream } = this.#state;
    // In a stream, a revoked user holds nothing until the realms have been asked again.
    if (stream && stream.verdict !== true) return undefined;
    const { loaded } = this.#state;
    try {
      return loaded && read(loaded.grants);
    } catch (error) {
      throw this.#state.translate(error);
    }
  }

  #toQuestions(permissions: readonly Permission[]): Question[] {
    const known = this.#state.authorizer.permissions;
    return permissions.map((permission) => known.read(permission));
  }

  #hasRoles(roles: readonly string[], needs: 'all' | 'any'): boolean {
    if (this.#holds(roles.map(holdsRole), needs)) return true;
    const { loaded } = this.#state;
    if (loaded?.login?.parents)
      this.#state.missedRole ??= roles.find((role) => loaded.grants.differsOnRole(role));
    return false;
  }

  #holds(questions: readonly Question[], needs: 'all' | 'any'): boolean {
    if (questions.length === 0) {
      throw new ConfigurationError('A check was given no permission or role. Name at least one.');
    }
    return this.#read((grants) => grants.holds(questions, needs)) === true;
  }

  #deny(check: string, names: readonly Permission[], recordId?: string): never {
    this.#state.settledVerdict();
    const reason = `${check}(${names.map((name) => quote(String(name))).join(', ')})`;
    throw this.#state.refuse(deny(this.#login, reason, recordId));
  }

  async #change<T>(change: () => Promise<T>): Promise<T> {
    try {
      const result = await change();
      await this.#state.load();
      return result;
    } catch (error) {
      throw this.#state.translate(error);
    }
  }
}

/**
 * The `Subject` for user code. It loads every realm, and fails with the transport's exceptions.
 * @internal
 */
export function loadSubject(state: SubjectState): MaybePromise<Subject> {
  const load = (): MaybePromise<Subject> =>
    after(state.load(), () => (state.view ??= new Subject(state)) as Subject);
  return state.translating(() => (state.stream ? after(state.stream.refresh(), load) : load()));
}
