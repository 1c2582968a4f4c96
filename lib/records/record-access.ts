import type { SubjectGrants } from '../authorization/subject-grants.js';
import { ALL, allOf, NONE, type ConditionTree } from '../conditions/condition-tree.js';
import type { FieldValue } from '../conditions/field-types.js';
import { ConfigurationError, isUnavailableError, quote } from '../errors.js';
import { after, afterAll, attempt, type MaybePromise } from '../foundation/maybe-promise.js';
import { valuesOf, type Parts } from '../permissions/parts.js';
import type { CompiledType, Limit, NamedCondition } from './compile-type.js';
import { permissionOf, PermitsResolver } from './permits.js';
import type { RecordCalls } from './record-calls.js';
import { RecordDecision, type Clause } from './record-decision.js';
import type { GrantedIds, RecordRule } from './record-rule.js';
import type { RecordTypes } from './record-types.js';
import { answersAmong, isStoredWithin, withAnswers } from './related-decisions.js';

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
  /** With each `permits` as its scope wrote it. */
  readonly written: MaybePromise<RecordDecision>;
  decision: MaybePromise<RecordDecision> | undefined;
}

/** What one login may do to records, during one request. Every realm must be loaded. */
export interface RecordAccess {
  /** What the login's owner may do, whatever restricts the login. */
  readonly base: GrantedAccess;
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
  private resolver: PermitsResolver | undefined;

  /** A `limitTo` is given the `owner`, by whose grants a `permits` is answered. */
  constructor(
    private readonly types: RecordTypes,
    readonly grants: SubjectGrants,
    private readonly calls: RecordCalls,
    private readonly owner?: GrantedAccess,
  ) {}

  decide(rule: RecordRule): MaybePromise<RecordDecision> {
    const made = this.made(rule);
    return (made.decision ??= after(made.written, (written) =>
      this.calls.hasPermits ? this.resolve(rule, written) : written,
    ));
  }

  /** With each `permits` still in it. */
  written(rule: RecordRule): MaybePromise<RecordDecision> {
    return this.made(rule).written;
  }

  get base(): GrantedAccess {
    return this.owner ?? this;
  }

  get permits(): PermitsResolver {
    return (this.resolver ??=
      this.owner?.permits ??
      new PermitsResolver((type, action) => this.written(this.types.ruleOf(type, action))));
  }

  private made(rule: RecordRule): Made {
    // Kept, since a field resolver asks for each row, and a decision indexes its ids.
    let made = this.decisions;
    while (made && made.rule !== rule) made = made.earlier;
    if (made) return made;
    const written = this.build(rule);
    return (this.decisions = { rule, written, decision: undefined, earlier: this.decisions });
  }

  private resolve(rule: RecordRule, written: RecordDecision): MaybePromise<RecordDecision> {
    const { type, action } = rule;
    const { plain, clauses, scopeCount } = written;
    return afterAll(
      [...clauses.entries()],
      ([place, clause]) => this.resolveClause(clause, type, action, place >= scopeCount),
      (resolved) => new RecordDecision(plain, resolved, scopeCount),
    );
  }

  /** `action` is unset for a requirement with several. */
  private resolveClause(
    clause: Clause,
    type: CompiledType,
    action: string | undefined,
    isLimit: boolean,
  ): MaybePromise<Clause> {
    if (!this.calls.hasPermits) return clause;
    // A scope in a `limitTo` is no part of the owner's rule, and so cannot lead back to itself.
    const isOwn = action !== undefined && (isLimit || !this.owner);
    const place = { permission: isOwn ? permissionOf({ type, action }) : undefined, isLimit };
    return after(this.permits.resolve(clause.condition, place), (condition) => ({
      ...clause,
      condition,
    }));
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
    if (!canLoad(type) && limits.length > 0) throw noLoadError(type);
    if (!canLoad(type)) return refuse(`${quote(type.name)} has no "load" for its scopes`);

    const action = actions.length === 1 ? valuesOf(parts[type.path.length]!)[0] : undefined;
    const clauseOf = (each: NamedCondition): MaybePromise<Clause> =>
      despiteFailure(
        () =>
          after(this.calls.clauseOf(each, type, actions), (clause) =>
            this.resolveClause(clause, type, action, limits.includes(each)),
          ),
        { name: each.name, label: each.label, condition: NONE },
      );
    return afterAll([...held, ...limits], clauseOf, (clauses) => {
      const decision = new RecordDecision(plain, clauses, held.length);
      if (decision.condition === NONE) return refuse(decision.whyNot({}));
      if (!type.load) {
        const isWithin = isStoredWithin(this.types, type, id, decision.condition);
        return isWithin.then((passes) => passes || refuse(decision.whyNotStored));
      }
      return after((question.record ??= this.calls.load(type, id)), (record) =>
        after(
          this.forLoaded(type, decision, record),
          (flat) => flat.includes(record) || refuse(flat.whyNot(record)),
        ),
      );
    });
  }

  private forLoaded(
    type: CompiledType,
    decision: RecordDecision,
    record: object | undefined,
  ): MaybePromise<RecordDecision> {
    if (type.links.size === 0 || !record) return decision;
    const answers = answersAmong(this.types, type, decision, [record]);
    return answers.then((each) => withAnswers(decision, each));
  }
}

export function canLoad({ load, hasSource }: CompiledType): boolean {
  return hasSource || load !== undefined;
}

export function noLoadError({ name }: CompiledType): ConfigurationError {
  return new ConfigurationError(
    `${quote(name)} has limits, which need the record. Add load(id) to the record type.`,
  );
}

function within(clause: Clause, ids: ConditionTree): Clause {
  return ids === ALL ? clause : { ...clause, condition: allOf([clause.condition, ids]) };
}
