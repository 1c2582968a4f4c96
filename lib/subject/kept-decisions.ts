import { afterAll, type MaybePromise } from '../foundation/maybe-promise.js';
import { RecordDecision } from '../records/record-decision.js';
import type { RecordRule } from '../records/record-rule.js';

/** The key of a user's principals, or `undefined` for a guest. `runAs` gives one call several users. */
export type UserKey = string | undefined;

interface Kept {
  readonly rule: RecordRule;
  readonly user: UserKey;
  decision: RecordDecision;
}

/** The latest that `permittedRecords` gave in one call, for a stream's review to renew. */
export class KeptDecisions {
  private readonly all: Kept[] = [];

  set(rule: RecordRule, user: UserKey, decision: RecordDecision): void {
    const kept = this.find(rule, user);
    if (kept) kept.decision = decision;
    else this.all.push({ rule, user, decision });
  }

  /** Only the present user's can be renewed, so another's gives no more than the present user may do. */
  get(rule: RecordRule, user: UserKey, present: UserKey): RecordDecision {
    const { decision } = this.find(rule, user)!;
    const other = user === present ? undefined : this.find(rule, present);
    if (!other) return decision;
    return decision.within([
      { label: 'what the present user may do', condition: other.decision.condition },
    ]);
  }

  /** Those of other users then give nothing, until they have been decided again. */
  dropOthers(present: UserKey): void {
    for (const kept of this.all) if (kept.user !== present) kept.decision = new RecordDecision();
  }

  renew(
    present: UserKey,
    decide: (rule: RecordRule) => MaybePromise<RecordDecision>,
  ): MaybePromise<void> {
    const rules = [...new Set(this.all.map(({ rule }) => rule))];
    return afterAll(rules, decide, (renewed) =>
      rules.forEach((rule, place) => this.set(rule, present, renewed[place]!)),
    );
  }

  private find(rule: RecordRule, user: UserKey): Kept | undefined {
    return this.all.find((kept) => kept.rule === rule && kept.user === user);
  }
}
