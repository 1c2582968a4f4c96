import type { Chain } from '../../chains/chain.js';
import { pathOf, type HttpRequest } from '../../filters/http-request.js';
import {
  after,
  attempt,
  eachWhile,
  isPending,
  type MaybePromise,
} from '../../foundation/maybe-promise.js';
import type { Revocations } from '../../authorization/revocations.js';
import { release } from '../../identity/derive-login.js';
import { isStale, type Login } from '../../identity/login.js';
import type { LoginLookup } from '../../logins/login-lookup.js';
import type { RecordRule } from '../../records/record-rule.js';
import { keyOf } from '../../subject/kept-decisions.js';
import { subjectContext } from '../../subject/subject-context.js';
import { renewDecisions } from '../../subject/subject-records.js';
import type { StreamReview, SubjectState } from '../../subject/subject-state.js';
import { loadSubject } from '../../subject/subject.js';
import { LOGIN_ENDED, type Verdict } from '../../subject/verdict.js';

export interface StreamRequest extends HttpRequest {
  readonly passedChains: readonly Chain[];
  readonly lookup: LoginLookup;
  /** The same request, as if it came in now. */
  copy(): StreamRequest;
}

/** How long a decision serves the calls inside a stream, unless the user is revoked sooner. */
const FRESH_FOR = 1000;

const RUN_AS_ENDED: Verdict = {
  kind: 'unauthenticated',
  reason: 'a stream under runAs, whose real user has expired or was revoked',
};

/** A stream outlives the decision that opened it. This decides again, and updates its subject. */
export class StreamWatch implements StreamReview {
  revocationCount = 0;
  /** A refusal is final. */
  private decided: Verdict = true;
  private decidedAt = performance.now();
  private renewedAt = this.decidedAt;
  private pending: Promise<Verdict> | undefined;
  /** The key of the user who has passed. The subject's own login can change, as by `logout()`. */
  private decidedFor: string | undefined;

  /** `mark` is that of the revocations when the request began. */
  constructor(
    private readonly request: StreamRequest,
    private readonly revocations: Revocations,
    private mark: number,
  ) {
    this.decidedFor = this.askedOf(request.subject.login)?.principals.key;
  }

  /** A review that has begun may have missed something, so this waits for the one after it. */
  review(): MaybePromise<Verdict> {
    const next = (): MaybePromise<Verdict> => this.beginOrJoin();
    return this.pending ? this.pending.then(next, next) : next();
  }

  refresh(): MaybePromise<Verdict> {
    if (this.isRevoked) return this.review();
    return this.isOld ? this.beginOrJoin() : this.decided;
  }

  get verdict(): Verdict | undefined {
    if (!this.pending && (this.isRevoked || this.isOld)) {
      void attempt<unknown>(
        () => this.beginOrJoin(),
        () => undefined,
      );
    }
    return this.decided === true && this.isRevoked ? undefined : this.decided;
  }

  private get isOld(): boolean {
    return performance.now() - this.decidedAt > FRESH_FOR;
  }

  private get isRevoked(): boolean {
    const { login } = this.request.subject;
    return login !== undefined && isStale(login, this.wasRevoked);
  }

  private readonly wasRevoked = ({ principals }: Login): boolean =>
    this.revocations.since(this.mark, principals);

  /** Whom the route's rule is about. An admin's route may act as a user who could not call it. */
  private askedOf(login: Login | undefined): Login | undefined {
    let asked = login;
    for (let steps = this.request.subject.runAsSincePassed; asked && steps > 0; steps--)
      asked = release(asked);
    return asked;
  }

  private beginOrJoin(): MaybePromise<Verdict> {
    const { login, grants } = this.request.subject;
    this.decidedFor ??= this.askedOf(login)?.principals.key;
    // A guest has something to lose only by `guestPermissions`, as when a page is unpublished.
    if (this.decided !== true || (this.decidedFor === undefined && !grants)) return this.decided;
    if (this.pending) return this.pending;
    const verdict = after(this.revocations.untilHeard(), () => this.decide());
    if (!isPending(verdict)) return verdict;
    return (this.pending = Promise.resolve(verdict).finally(() => (this.pending = undefined)));
  }

  private decide(hasNewUser = false): MaybePromise<Verdict> {
    const { request, revocations } = this;
    const { mark, isComplete } = revocations;
    const held = request.subject.login;
    const isChanged = hasNewUser || this.isRevoked;
    // Without its backend, this instance would not hear of a revocation.
    const isThorough = isChanged || !isComplete;
    if (isChanged) this.revocationCount++;
    const startedAt = performance.now();
    const again = request.copy();
    let [now, asked]: (Login | undefined)[] = [];
    const steps: Step[] = [
      () =>
        after(held && again.lookup.renew(held, this.mark, request.lookup.mark), (renewed) => {
          const wasUser = this.decidedFor !== undefined;
          again.lookup.settleOn((asked = this.askedOf((now = renewed))), wasUser);
          if (now !== undefined) return true;
          if (held?.previous) return RUN_AS_ENDED;
          return wasUser && request.subject.authorizer.guestGrants ? LOGIN_ENDED : true;
        }),
      ...rulesOf(request, isThorough),
      () => {
        if (now !== asked) again.subject.setLogin(now);
        return after(request.subject.loaded && again.subject.load(), () => true);
      },
      () => this.renewRecords(again, isChanged, isThorough),
    ];
    // A realm or filter that asks for the current subject must not wait for this very review.
    const run = (): MaybePromise<Verdict> =>
      subjectContext.run(again.subject, () =>
        eachWhile<Step, Verdict>(true, steps, (step) => step(again)),
      );
    // A realm that syncs roles at each login would otherwise revoke every review that asks it.
    const watch = isThorough ? revocations.watchLogin() : undefined;
    const decided = attempt(watch ? () => watch.asOwn(run) : run, (error) => {
      watch?.end();
      throw error;
    });
    return after(decided, (verdict) => {
      watch?.end();
      // The handler has called `runAs` or `logout` meanwhile, which this review must not undo.
      if (verdict === true && request.subject.login !== held) return this.decide(isChanged);
      // The filters that were left out have passed someone else.
      if (verdict === true && !isThorough && asked?.principals.key !== this.decidedFor)
        return this.decide(true);
      // A `Subject` goes on naming the user whose stream has ended, for the app's clean-up.
      if (verdict === true) request.subject.takeOver(again.subject);
      const isUntouched =
        now && watch && !isStale(now, (each) => watch.wasOvertaken(each.principals));
      this.mark = isUntouched ? revocations.mark : mark;
      // This review says nothing about a user who has been released.
      request.subject.decisions?.dropOthers(
        request.subject.userKey,
        isThorough ? Infinity : startedAt - FRESH_FOR,
      );
      this.decidedAt = startedAt;
      this.decidedFor = asked?.principals.key;
      return (this.decided = verdict);
    });
  }

  /** Not for each event, since a scope may ask the database. */
  private renewRecords(
    again: HttpRequest,
    isRevoked: boolean,
    isThorough: boolean,
  ): MaybePromise<Verdict> {
    const { subject } = this.request;
    const startedAt = performance.now();
    if (!subject.decisions || (!isRevoked && startedAt - this.renewedAt <= FRESH_FOR)) return true;
    const renewed = after(this.renewFor(again.subject, subject.decisions.rules), () =>
      // A thorough review goes on to empty all but the present user's.
      isThorough ? undefined : this.renewEarlierUsers(again.subject.login),
    );
    return after(renewed, () => {
      this.renewedAt = startedAt;
      return true;
    });
  }

  /** Those who act as this login. Every review may fall inside a brief `runAs`, and never meet them. */
  private renewEarlierUsers(login: Login | undefined): MaybePromise<void> {
    if (!login?.previous) return;
    const earlier = release(login);
    const rules = this.request.subject.decisions!.rulesOf(keyOf(earlier));
    if (rules.length === 0) return this.renewEarlierUsers(earlier);
    const { lookup, subject } = this.request.copy();
    lookup.settleOn(earlier);
    // A failure is not the present user's. What was not renewed is emptied for its age.
    const renewed = attempt(
      () => this.renewFor(subject, rules),
      () => undefined,
    );
    return after(renewed, () => this.renewEarlierUsers(earlier));
  }

  private renewFor(state: SubjectState, rules: readonly RecordRule[]): MaybePromise<void> {
    return subjectContext.run(state, () =>
      after(loadSubject(state), () => renewDecisions(this.request.subject, state, rules)),
    );
  }
}

/** Whether a stream's client may be sent the next event. A refusal is reported. */
export function mayContinue(subject: SubjectState, stream: StreamReview): MaybePromise<boolean> {
  return after(stream.review(), (verdict) => {
    if (verdict !== true) subject.report(verdict);
    return verdict === true;
  });
}

type Step = (request: HttpRequest) => MaybePromise<Verdict>;

function rulesOf(
  { passedChains, method, originalUrl, subject }: StreamRequest,
  isThorough: boolean,
): Step[] {
  const path = pathOf(originalUrl);
  const filters = passedChains
    .flatMap(({ links }) => links)
    // The app's own filter may count requests or use up a nonce, so it runs again only for a revocation.
    .filter(
      ({ step }) => step.role === 'access' && (isThorough || !step.demand(method, path).varies),
    )
    .map(
      ({ step }): Step =>
        (again) =>
          step.run(again),
    );
  return [...filters, (again) => subject.handlerCheck?.(again.subject) ?? true];
}
