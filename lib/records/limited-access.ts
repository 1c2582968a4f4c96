import { NONE } from '../conditions/condition-tree.js';
import { after, eachWhile, type MaybePromise } from '../foundation/maybe-promise.js';
import type { GrantedAccess, RecordAccess, RecordQuestion } from './record-access.js';
import { RecordDecision, type Clause } from './record-decision.js';
import type { RecordRule } from './record-rule.js';

/** Something that must permit a record too, beside the grants of the login's owner. */
export interface Restriction extends Omit<Clause, 'condition'> {
  readonly access: RecordAccess;
  /** `'granted'` leaves out the record type's limits, where the owner's side has the same ones. */
  readonly part: 'granted' | 'condition';
}

/**
 * For a login with a `limitTo` or a parent. Each side is decided by itself, because a record can be in
 * one scope for the owner and in another for the limit, and no single question would find that.
 */
export class LimitedAccess implements RecordAccess {
  private readonly decisions = new Map<RecordRule, MaybePromise<RecordDecision>>();

  constructor(
    private readonly owner: RecordAccess,
    private readonly restrictions: readonly Restriction[],
  ) {}

  get base(): GrantedAccess {
    return this.owner.base;
  }

  decide(rule: RecordRule): MaybePromise<RecordDecision> {
    let decision = this.decisions.get(rule);
    if (!decision) this.decisions.set(rule, (decision = this.build(rule)));
    return decision;
  }

  decideOne(question: RecordQuestion, isGranted: boolean): MaybePromise<true | string> {
    const sides = [...this.restrictions.map(({ access }) => access), this.owner];
    return eachWhile<RecordAccess, true | string>(true, sides, (each) =>
      each.decideOne(question, isGranted),
    );
  }

  private build(rule: RecordRule): MaybePromise<RecordDecision> {
    const clauses: Clause[] = [];
    const allowsSome = eachWhile(true, this.restrictions, ({ name, label, access, part }) =>
      after(access.decide(rule), ({ [part]: condition }) => {
        clauses.push({ name, label, condition });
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
