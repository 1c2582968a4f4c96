import type { ModularRealmAuthorizer } from '../authorization/modular-realm-authorizer.js';
import type { SubjectGrants } from '../authorization/subject-grants.js';
import { isUnavailableError, UnavailableError } from '../errors.js';
import { attempt, isPending, type MaybePromise } from '../foundation/maybe-promise.js';
import type { Reporter } from '../foundation/reporter.js';
import { realLoginOf, type Login, type PendingLogin } from '../identity/login.js';
import type { IndexUnion } from '../permissions/index-union.js';
import type { AuthenticationToken } from '../realms/tokens.js';
import type { RecordAccess } from '../records/record-access.js';
import type { RecordTypes } from '../records/record-types.js';
import type { SessionExtras, StartedSession } from '../sessions/sessions.js';
import { keyOf, type KeptDecisions, type UserKey } from './kept-decisions.js';
import { isRefusalError, type Refusal, type Verdict } from './verdict.js';

/** One HTTP request, socket message, microservice message, or call by the app's own code. */
export interface Call {
  /** What is being called, for events. */
  readonly target: string;
  /** The client's, for events. */
  readonly address?: string;
  /** The one that the request names, which is a guest's. */
  readonly tenant?: string | undefined;
  findLogin(): MaybePromise<Login | undefined>;
  /** The exception that gives this transport's client the refusal, or a 503. */
  toException(refusal: Refusal | Error): Error;
  /** Set for a subject that belongs to no app, as in a unit test, and so is at home in any. */
  readonly isPortable?: boolean;
  /** Why a login that the call brought was not taken, for the reason of a denial. */
  readonly whyGuest?: string | undefined;
  /** Set if it has brought a login that waits for a factor. */
  readonly pending?: PendingLogin | undefined;
  /** Set for a call over a socket. */
  readonly isHandshake?: boolean;
  /** Calls back when an HTTP response has been sent as a success. `place` names its handler. */
  onSuccess?(callback: (place: string) => void): void;
  /** For a call that is answered with events. Only where its login can be looked up again. */
  watchStream?(): StreamReview;
  /** Only in an HTTP request. */
  readonly logins?: LoginActions | undefined;
}

export interface LoginActions {
  /** `extras` is called once the realms have accepted the token. A pending login gives `undefined`. */
  login(token: AuthenticationToken, extras?: () => SessionExtras): Promise<Login | undefined>;
  verify(token: AuthenticationToken): Promise<Verified>;
  loginForToken(credentials: AuthenticationToken): Promise<TokenLogin>;
  /** Resolves to the login that it ended, if any. */
  logout(): Promise<Login | undefined>;
  takeSavedRequest(): string | undefined;
  saveUrl(url: string): void;
}

export interface TokenLogin extends StartedSession {
  readonly token: string;
}

export interface Verified {
  /** Unset if it is still pending, for another realm's factor. */
  readonly login: Login | undefined;
  /** Set where the session is a token. */
  readonly token?: TokenLogin | undefined;
}

export type HandlerCheck = (subject: SubjectState) => MaybePromise<Verdict>;

/** Decides an open stream again, as if it were asked for now, and updates its subject. */
export interface StreamReview {
  review(): MaybePromise<Verdict>;
  /** The same, unless the last decision is recent and the user has not been revoked since. */
  refresh(): MaybePromise<Verdict>;
  /** For code that cannot wait. `undefined` from a revocation until its review is done. */
  readonly verdict: Verdict | undefined;
  /** How many reviews have begun because of a revocation. */
  readonly revocationCount: number;
}

interface Loaded {
  /** Unset for a guest. */
  readonly login: Login | undefined;
  readonly grants: SubjectGrants;
  /** For `isPermitted`, which sets it. `null` if it has to ask the strategy. */
  union: IndexUnion | null | undefined;
  records?: RecordAccess;
}

/** Who makes one call, and what they hold. Both are found out only if something asks. */
export class SubjectState {
  /** Unset for a guest, and until `identify` is done. */
  login: Login | undefined = undefined;
  /** A guest has them only in an app with `guestPermissions`. */
  grants: SubjectGrants | undefined = undefined;
  /** The latest login with every realm loaded. A `Subject` shows this one, as it cannot wait. */
  loaded: Loaded | undefined = undefined;
  /** That `Subject`, once user code has asked for it. */
  view: object | undefined = undefined;
  /** Set if the guard has let the call by without loading its grants ahead. */
  wasAdmittedUnloaded = false;
  /** A role that the app asked for in vain, though the login or one of its parents has it. */
  missedRole: string | undefined = undefined;
  /** What the handler asks, for a stream's review. */
  handlerCheck: HandlerCheck | undefined = undefined;
  /** For a microservice's call: gives the exception that ends its stream, once a proof or the login has run out. */
  streamEnd: (() => Error | undefined) | undefined = undefined;
  /** How many `runAs` calls have been made, and not released, since the call passed its rule. */
  runAsSincePassed = 0;
  /** Set once the call has turned out to be a stream. */
  stream: StreamReview | undefined = undefined;
  decisions: KeptDecisions | undefined = undefined;

  /** Set once the app has asked for `permittedRecords`, so its answer is for this subject alone. */
  hasAskedForRecords = false;
  /** In an app with record types, the mark of the revocations when `grants` were begun. */
  mark = 0;

  /** Whether `login` is known, be it a user's or none. */
  isIdentified = false;

  /** A look-up that is under way, or one that has failed and would only fail again. */
  private lookup: PromiseLike<void> | { error: unknown } | undefined = undefined;

  constructor(
    readonly call: Call,
    readonly authorizer: ModularRealmAuthorizer,
    readonly reporter: Reporter,
    readonly records: RecordTypes | undefined,
  ) {}

  /** Sets `login`. Gives a promise only if there is something to wait for. */
  identify(): PromiseLike<void> | undefined {
    const { lookup } = this;
    if (this.isIdentified) return undefined;
    if (lookup && 'error' in lookup) throw lookup.error;
    if (lookup) return lookup;
    const login = this.call.findLogin();
    if (!isPending(login)) return void this.setLogin(login);
    // A login that was made meanwhile is newer than what was being looked up.
    return (this.lookup = login.then(
      (found) => {
        this.lookup = undefined;
        if (!this.isIdentified) this.setLogin(found);
      },
      (error: unknown) => {
        this.lookup = { error };
        if (!this.isIdentified) throw error;
      },
    ));
  }

  setLogin(
    login: Login | undefined,
    grants = login ? this.authorizer.grantsOf(login) : this.authorizer.guestGrants,
  ): void {
    this.isIdentified = true;
    this.login = login;
    this.grants = grants;
    if (this.records) this.mark = this.records.settings.revocations.mark;
  }

  /** Makes `identify` look again if it found nobody, since the app may have set its user since. */
  forgetGuest(): void {
    this.isIdentified = this.login !== undefined;
  }

  /** For when the app names another user. Without a login, `identify` looks again. */
  replaceLogin(login: Login | undefined): void {
    this.setLogin(login);
    this.loaded = undefined;
    this.forgetGuest();
  }

  forgetFailure(): void {
    if (this.lookup && 'error' in this.lookup) this.lookup = undefined;
  }

  /** Sets `loaded`. It starts over after each wait, during which the login may have changed. */
  load(): PromiseLike<void> | undefined {
    const pending: PromiseLike<unknown> | undefined = this.identify() ?? this.grants?.loadAll();
    if (pending) return pending.then(() => this.load());
    const { login, grants } = this;
    if (grants !== this.loaded?.grants) this.loaded = grants && { login, grants, union: undefined };
    return undefined;
  }

  /** For synchronous checks to come. A failure is kept, and thrown only if something needs the grants. */
  loadAhead(): MaybePromise<void> {
    return attempt(
      () => this.load(),
      () => undefined,
    );
  }

  takeOver({ login, grants, loaded, mark }: SubjectState): void {
    this.mark = mark;
    this.login = login;
    this.grants = grants;
    this.loaded = loaded;
  }

  /** For code that cannot wait. Between a revocation and its review, a stream's answer is a 503. */
  settledVerdict(): Verdict {
    const verdict = this.stream ? this.stream.verdict : true;
    if (verdict) return verdict;
    throw this.translate(
      new UnavailableError("A stream's check cannot wait for a revoked user's new grants."),
    );
  }

  /** The look-up of the login, while it is under way. */
  get identifying(): PromiseLike<void> | undefined {
    return this.lookup && 'then' in this.lookup ? this.lookup : undefined;
  }

  /** Of the login that a `Subject` shows. */
  get userKey(): UserKey {
    return keyOf(this.loaded?.login);
  }

  /** Of that login too. A guest is in the tenant that the request names. */
  get tenant(): string | undefined {
    const login = this.loaded?.login;
    return login ? login.principals.tenant : this.call.tenant;
  }

  get isLoading(): boolean {
    return this.identifying !== undefined || this.grants?.isLoading === true;
  }

  /** Gives a refusal or an outage that was thrown the form of the transport. */
  translate(error: unknown): unknown {
    if (isRefusalError(error)) return this.refuse(error.refusal);
    return isUnavailableError(error) ? this.call.toException(error) : error;
  }

  /** Runs `work`, and translates what it throws. */
  translating<T>(work: () => MaybePromise<T>): MaybePromise<T> {
    return attempt(work, (error) => {
      throw this.translate(error);
    });
  }

  /** Reports the denial, and gives the exception to throw. */
  refuse(refusal: Refusal): Error {
    return this.call.toException(this.report(refusal));
  }

  /** Gives the refusal with its whole reason. */
  report(refusal: Refusal): Refusal {
    if (!('reason' in refusal)) return refusal;
    const { call, login, reporter } = this;
    const { target } = call;
    let { reason } = refusal;
    const whyGuest = call.pending ? 'its login waits for a factor' : call.whyGuest;
    if (refusal.kind === 'unauthenticated' && !login && whyGuest)
      reason += `, for a guest: ${whyGuest}`;
    if (refusal.kind === 'forbidden' && login?.principals.limits)
      reason += ', for a login with a limitTo';
    if (refusal.kind === 'forbidden' && login?.parents)
      reason +=
        ', for a derived login, to which the roles and permissions of its parent login grant nothing';
    reporter.log.debug(`Denied ${JSON.stringify(target)}: ${reason}`);
    reporter.emit({
      type: 'denial',
      kind: refusal.kind === 'blocked' ? 'forbidden' : refusal.kind,
      reason,
      target,
      principal: login?.principals.primary,
      realPrincipal: login?.previous && realLoginOf(login).principals.primary,
      tenant: login?.principals.tenant,
      address: call.address || undefined,
      recordId: 'recordId' in refusal ? refusal.recordId : undefined,
    });
    return { ...refusal, reason };
  }
}
