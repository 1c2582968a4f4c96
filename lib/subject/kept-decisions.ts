import type { Revocations } from '../authorization/revocations.js';
import { afterAll, type MaybePromise } from '../foundation/maybe-promise.js';
import { isStale, type Login } from '../identity/login.js';
import { RecordDecision } from '../records/record-decision.js';
import type { RecordRule } from '../records/record-rule.js';

/** Names a user and those who act as them, or is `undefined` for a guest. `runAs` gives one call several. */
export type UserKey = string | undefined;

/** Whom a decision is for, and the mark of the revocations when their grants were begun. */
export interface DecidedFor {
  readonly login: Login | undefined;
  readonly mark: number;
}

interface Kept extends DecidedFor {
  readonly rule: RecordRule;
  /** Made once, since each `includes` looks for it. */
  readonly user: UserKey;
  readonly decidedAt: number;
  decision: RecordDecision;
}

/** The latest that `permittedRecords` gave in one call, for a stream's review to renew. */
export class KeptDecisions {
  private readonly all: Kept[] = [];

  constructor(private readonly revocations: Revocations) {}

  set(rule: RecordRule, { login, mark }: DecidedFor, decision: RecordDecision): void {
    const user = keyOf(login);
    const kept = this.find(rule, user);
    const latest = { rule, user, login, mark, decision, decidedAt: performance.now() };
    if (kept) Object.assign(kept, latest);
    else this.all.push(latest);
  }

  /** Every rule that anyone has asked for. */
  get rules(): RecordRule[] {
    return [...new Set(this.all.map(({ rule }) => rule))];
  }

  rulesOf(user: UserKey): RecordRule[] {
    return this.all.filter((kept) => kept.user === user).map(({ rule }) => rule);
  }

  /** Another user's may not have been renewed, so it is kept within the present user's, once there is one. */
  get(rule: RecordRule, user: UserKey, present: UserKey): RecordDecision {
    this.dropOthers(present);
    const { decision } = this.find(rule, user)!;
    const other = user === present ? undefined : this.find(rule, present);
    if (!other) return decision;
    const outer = other.decision;
    const label = 'what the present user may do';
    const limit = { name: 'runAs', label, condition: outer.condition };
    return decision.within([limit], () => outer.listed);
  }

  /** Empties other users' that were revoked or `decidedBefore` that time, until they are decided again. */
  dropOthers(present: UserKey, decidedBefore = -Infinity): void {
    for (const kept of this.all) {
      const { login, mark } = kept;
      if (!login || kept.user === present) continue;
      if (
        kept.decidedAt < decidedBefore ||
        isStale(login, ({ principals }) => this.revocations.since(mark, principals))
      )
        kept.decision = new RecordDecision();
    }
  }

  renew(
    rules: readonly RecordRule[],
    user: DecidedFor,
    decide: (rule: RecordRule) => MaybePromise<RecordDecision>,
  ): MaybePromise<void> {
    return afterAll(rules, decide, (renewed) =>
      rules.forEach((rule, place) => this.set(rule, user, renewed[place]!)),
    );
  }

  private find(rule: RecordRule, user: UserKey): Kept | undefined {
    return this.all.find((kept) => kept.rule === rule && kept.user === user);
  }
}

export function keyOf(login: Login | undefined): UserKey {
  // Running as oneself leaves out the grants that came with the login.
  return login?.previous
    ? JSON.stringify([keyOf(login.previous), login.principals.key])
    : login?.principals.key;
}
