import type { SubjectGrants } from '../authorization/subject-grants.js';
import { ALL, allOf, NONE, type ConditionTree } from '../conditions/condition-tree.js';
import type { FieldValue } from '../conditions/field-types.js';
import { ConfigurationError, isUnavailableError, quote } from '../errors.js';
import { after, afterAll, attempt, type MaybePromise } from '../foundation/maybe-promise.js';
import type { Parts } from '../permissions/parts.js';
import type { CompiledType, Limit, NamedCondition } from './compile-type.js';
import type { RecordCalls } from './record-calls.js';
import { RecordDecision, type Clause } from './record-decision.js';
import type { GrantedIds, RecordRule } from './record-rule.js';
import type { RecordTypes } from './record-types.js';

/** A requirement that ends in an id. */
export interface RecordQuestion {
  readonly type: CompiledType;
  /** With the id in its plain spelling, or `*` if it has none. */
  readonly parts: Parts;
  readonly id: FieldValue | undefined;
  readonly actions: readonly string[];
  readonly limits: readonly Limit[];
  /** Once it is loaded, so that an owner's grants and a `limitTo` judge the same record. */
  record?: MaybePromise<object | undefined>;
}

interface Made {
  readonly rule: RecordRule;
  readonly earlier: Made | undefined;
  readonly decision: MaybePromise<RecordDecision>;
}

/** What one login may do to records, during one request. Every realm must be loaded. */
export interface RecordAccess {
  /** For every record. It fails if any scope does, since the list would be short. */
  decide(rule: RecordRule): MaybePromise<RecordDecision>;
  /**
   * For one record. Gives `true`, or why not. As with realms, a grant stands despite a failure.
   * `isGranted` says that another permission has passed in its place, so only the limits are left.
   */
  decideOne(question: RecordQuestion, isGranted: boolean): MaybePromise<true | string>;
}

/** By one set of grants: those of the realms, or those that a `limitTo` lists. */
export class GrantedAccess implements RecordAccess {
  /** The head of a linked list. */
  private decisions: Made | undefined;

  constructor(
    private readonly types: RecordTypes,
    private readonly grants: SubjectGrants,
    private readonly calls: RecordCalls,
  ) {}

  decide(rule: RecordRule): MaybePromise<RecordDecision> {
    // Kept, since a field resolver asks for each row, and a decision indexes its ids.
    let made = this.decisions;
    while (made && made.rule !== rule) made = made.earlier;
    if (made) return made.decision;
    const decision = this.build(rule);
    this.decisions = { rule, decision, earlier: this.decisions };
    return decision;
  }

  private build(rule: RecordRule): MaybePromise<RecordDecision> {
    const known = rule.recall(this.grants);
    if (!known) this.types.warnOfUnknownScopes(this.grants);
    return after(known ?? rule.grantedTo(this.grants), (ids) => this.combine(rule, ids));
  }

  private combine(
    rule: RecordRule,
    { plain, scoped, needed }: GrantedIds,
  ): MaybePromise<RecordDecision> {
    return afterAll(
      needed,
      (each) => this.calls.clauseOf(each, rule.type, rule.actions),
      (clauses) => {
        for (let place = 0; place < scoped.length; place++)
          clauses[place] = within(clauses[place]!, scoped[place]!);
        return new RecordDecision(plain, clauses, scoped.length);
      },
    );
  }

  decideOne(question: RecordQuestion, isGranted: boolean): MaybePromise<true | string> {
    const { type, parts, id, actions, limits } = question;
    let failure: unknown;
    const despiteFailure = <T>(work: () => MaybePromise<T>, fallback: T): MaybePromise<T> =>
      attempt(work, (error) => {
        if (!isUnavailableError(error)) throw error;
        failure = error;
        return fallback;
      });
    const holds = (...scope: string[]): boolean =>
      despiteFailure(() => this.grants.holds([[...parts, ...scope]]), false) === true;
    const refuse = (why: string): string => {
      if (failure) throw failure as Error;
      this.types.warnOfUnknownScopes(this.grants);
      return why;
    };

    const plain = isGranted || holds() ? ALL : NONE;
    const held = plain === ALL ? [] : [...type.scopes.values()].filter(({ name }) => holds(name));
    if (plain === NONE && held.length === 0) return refuse('');
    if (id === undefined) return refuse(`the id is no plain ${type.idType}`);
    if (!type.load && limits.length > 0) throw noLoadError(type);
    if (!type.load) return refuse(`${quote(type.name)} has no "load" for its scopes`);

    const clauseOf = (each: NamedCondition): MaybePromise<Clause> =>
      despiteFailure(() => this.calls.clauseOf(each, type, actions), {
        label: each.label,
        condition: NONE,
      });
    return afterAll([...held, ...limits], clauseOf, (clauses) => {
      const decision = new RecordDecision(plain, clauses, held.length);
      if (decision.condition === NONE) return refuse(decision.whyNot({}));
      return after(
        (question.record ??= this.calls.load(type, id)),
        (record) => decision.includes(record) || refuse(decision.whyNot(record)),
      );
    });
  }
}

export function noLoadError({ name }: CompiledType): ConfigurationError {
  return new ConfigurationError(
    `${quote(name)} has limits, which need the record. Add load(id) to the record type.`,
  );
}

function within(clause: Clause, ids: ConditionTree): Clause {
  return ids === ALL ? clause : { ...clause, condition: allOf([clause.condition, ids]) };
}
