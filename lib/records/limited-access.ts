import { NONE } from '../conditions/condition-tree.js';
import { after, eachWhile, type MaybePromise } from '../foundation/maybe-promise.js';
import type { RecordAccess, RecordQuestion } from './record-access.js';
import { RecordDecision, type Clause } from './record-decision.js';
import type { RecordRule } from './record-rule.js';

const LABEL = "the login's limitTo";

/**
 * For a login with a `limitTo`. Each side is decided by itself, because a record can be in one scope
 * for the owner and in another for the limit, and no single question would find that.
 */
export class LimitedAccess implements RecordAccess {
  private readonly decisions = new Map<RecordRule, MaybePromise<RecordDecision>>();

  constructor(
    private readonly owner: RecordAccess,
    private readonly limits: readonly RecordAccess[],
  ) {}

  decide(rule: RecordRule): MaybePromise<RecordDecision> {
    let decision = this.decisions.get(rule);
    if (!decision) this.decisions.set(rule, (decision = this.build(rule)));
    return decision;
  }

  decideOne(question: RecordQuestion): MaybePromise<true | string> {
    return eachWhile<RecordAccess, true | string>(true, [...this.limits, this.owner], (access) =>
      access.decideOne(question),
    );
  }

  private build(rule: RecordRule): MaybePromise<RecordDecision> {
    const clauses: Clause[] = [];
    const allowsSome = eachWhile(true, this.limits, (limit) =>
      after(limit.decide(rule), ({ granted: condition }) => {
        clauses.push({ label: LABEL, condition });
        return condition !== NONE;
      }),
    );
    return after(allowsSome, (isOpen) =>
      after(isOpen ? this.owner.decide(rule) : new RecordDecision(), (decision) =>
        decision.within(clauses),
      ),
    );
  }
}
