import { afterAll, type MaybePromise } from '../foundation/maybe-promise.js';
import type { Login } from '../identity/login.js';
import { RecordDecision } from '../records/record-decision.js';
import type { RecordRule } from '../records/record-rule.js';

/** The key of a user's principals, or `undefined` for a guest. `runAs` gives one call several users. */
export type UserKey = string | undefined;

/** Whom a decision is for, and the mark of the revocations when their grants were begun. */
export interface DecidedFor {
  readonly login: Login | undefined;
  readonly mark: number;
}

interface Kept extends DecidedFor {
  readonly rule: RecordRule;
  decision: RecordDecision;
}

/** The latest that `permittedRecords` gave in one call, for a stream's review to renew. */
export class KeptDecisions {
  private readonly all: Kept[] = [];

  set(rule: RecordRule, { login, mark }: DecidedFor, decision: RecordDecision): void {
    const kept = this.find(rule, keyOf(login));
    if (kept) Object.assign(kept, { login, mark, decision });
    else this.all.push({ rule, login, mark, decision });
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

  /** Those of other users that are outdated then give nothing, until they have been decided again. */
  dropOthers(present: UserKey, isOutdated: (login: Login, mark: number) => boolean): void {
    for (const kept of this.all) {
      const { login, mark } = kept;
      if (login && keyOf(login) !== present && isOutdated(login, mark))
        kept.decision = new RecordDecision();
    }
  }

  renew(
    present: DecidedFor,
    decide: (rule: RecordRule) => MaybePromise<RecordDecision>,
  ): MaybePromise<void> {
    const rules = [...new Set(this.all.map(({ rule }) => rule))];
    return afterAll(rules, decide, (renewed) =>
      rules.forEach((rule, place) => this.set(rule, present, renewed[place]!)),
    );
  }

  private find(rule: RecordRule, user: UserKey): Kept | undefined {
    return this.all.find((kept) => kept.rule === rule && keyOf(kept.login) === user);
  }
}

export function keyOf(login: Login | undefined): UserKey {
  return login?.principals.key;
}
