import type { Chain } from '../../chains/chain.js';
import { pathOf, type HttpRequest } from '../../filters/http-request.js';
import {
  after,
  attempt,
  eachWhile,
  isPending,
  type MaybePromise,
} from '../../foundation/maybe-promise.js';
import { hasExpired } from '../../identity/login.js';
import { subjectContext } from '../../subject/subject-context.js';
import { renewDecisions } from '../../subject/subject-records.js';
import type { StreamReview, SubjectState } from '../../subject/subject-state.js';
import { loadSubject } from '../../subject/subject.js';
import type { Verdict } from '../../subject/verdict.js';
import type { HttpServices } from './http-services.js';
import { replay, type ReplayableRequest } from './stream-replay.js';

export interface StreamRequest extends ReplayableRequest {
  readonly passedChains: readonly Chain[];
}

/** How long a decision serves the calls inside a stream, unless the user is revoked sooner. */
const FRESH_FOR = 1000;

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
    private readonly services: HttpServices,
    private mark: number,
  ) {
    this.decidedFor = request.subject.login?.principals.key;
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
    if (!login) return false;
    const { mark, services } = this;
    // The app may have given the grants of the session's user to a user of another id.
    const own = login.combined?.own;
    return (
      hasExpired(login) ||
      services.revocations.since(mark, login.principals) ||
      (own !== undefined && services.revocations.since(mark, own.principals))
    );
  }

  private beginOrJoin(): MaybePromise<Verdict> {
    this.decidedFor ??= this.request.subject.login?.principals.key;
    if (this.decided !== true || this.decidedFor === undefined) return this.decided;
    if (this.pending) return this.pending;
    const verdict = this.decide(this.isRevoked);
    if (!isPending(verdict)) return verdict;
    return (this.pending = Promise.resolve(verdict).finally(() => (this.pending = undefined)));
  }

  private decide(isRevoked: boolean): MaybePromise<Verdict> {
    const { request, services } = this;
    const { revocations } = services;
    const { mark } = revocations;
    if (isRevoked) this.revocationCount++;
    const startedAt = performance.now();
    const again = replay(request, isRevoked, services);
    const steps = [...stepsOf(request, isRevoked), () => this.renewRecords(again, isRevoked)];
    // A realm or filter that asks for the current subject must not wait for this very review.
    const run = (): MaybePromise<Verdict> =>
      subjectContext.run(again.subject, () =>
        eachWhile<Step, Verdict>(true, steps, (step) => step(again)),
      );
    // A realm that syncs roles at each login would otherwise revoke every review that asks it.
    const watch = isRevoked ? revocations.watchLogin() : undefined;
    const decided = attempt(watch ? () => watch.asOwn(run) : run, (error) => {
      watch?.end();
      throw error;
    });
    return after(decided, (verdict) => {
      watch?.end();
      const { login } = again.subject;
      const isSameUser = login?.principals.key === this.decidedFor;
      // The filters that were left out have passed someone else.
      if (verdict === true && !isRevoked && !isSameUser) return this.decide(true);
      // A `Subject` goes on naming the user whose stream has ended, for the app's clean-up.
      if (verdict === true) request.subject.takeOver(again.subject);
      this.mark =
        login && watch?.wasOvertaken(login.principals) === false ? revocations.mark : mark;
      this.decidedAt = startedAt;
      this.decidedFor = login?.principals.key;
      return (this.decided = verdict);
    });
  }

  /** Not for each event, since a scope may ask the database. */
  private renewRecords(again: HttpRequest, isRevoked: boolean): MaybePromise<Verdict> {
    const { subject } = this.request;
    const startedAt = performance.now();
    if (!subject.decisions || (!isRevoked && startedAt - this.renewedAt <= FRESH_FOR)) return true;
    const renewed = after(loadSubject(again.subject), () => renewDecisions(subject, again.subject));
    return after(renewed, () => {
      this.renewedAt = startedAt;
      return true;
    });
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

function stepsOf(
  { passedChains, method, originalUrl, subject }: StreamRequest,
  isRevoked: boolean,
): Step[] {
  const path = pathOf(originalUrl);
  const filters = passedChains
    .flatMap(({ links }) => links)
    // The app's own filter may count requests or use up a nonce, so it runs again only for a revocation.
    .filter(
      ({ step }) => step.role === 'access' && (isRevoked || !step.demand(method, path).varies),
    )
    .map(
      ({ step }): Step =>
        (again) =>
          step.run(again),
    );
  return [
    ...filters,
    (again) => subject.handlerCheck?.(again.subject) ?? true,
    (again) => after(subject.loaded ? again.subject.load() : again.subject.identify(), () => true),
  ];
}
