import { allOf, isIn, NONE } from '../conditions/condition-tree.js';
import type { Asked } from '../conditions/condition.js';
import type { FieldValue } from '../conditions/field-types.js';
import { readCondition, type ReadListener } from '../conditions/read-condition.js';
import { RecordMatcher } from '../conditions/record-matcher.js';
import type { TypeFields } from '../conditions/rule-tree.js';
import { ConfigurationError, quote } from '../errors.js';
import { withDeadline } from '../overload/deadline.js';
import { after, afterAll, isPending, type MaybePromise } from '../foundation/maybe-promise.js';
import { actionsMetBy } from './actions.js';
import type { CompiledType, NamedCondition } from './compile-type.js';
import { reportFailure } from './failures.js';
import type { Clause } from './record-decision.js';
import type { RecordTypes } from './record-types.js';

/** One call of a scope or limit. Its result, or its failure, serves the rest of the request. */
class Run implements ProxyHandler<Asked>, ReadListener {
  /** If it stays false, the result serves every other action too. */
  readsAction = false;
  clause: MaybePromise<Clause> | undefined = undefined;
  error: Error | undefined = undefined;

  constructor(
    readonly named: NamedCondition,
    readonly action: string,
    readonly earlier: Run | undefined,
    private readonly calls: RecordCalls,
  ) {}

  onMismatch(type: TypeFields, field: string, value: unknown): void {
    this.calls.types.warnOfMismatch(type, this.named, field, value);
  }

  onPermits(): void {
    this.calls.hasPermits = true;
  }

  get(asked: Asked, key: string | symbol): unknown {
    if (key === 'action') this.readsAction = true;
    return asked[key as 'action'];
  }

  get result(): MaybePromise<Clause> {
    if (this.clause) return this.clause;
    throw this.error ?? new ConfigurationError(`${this.named.source} depends on itself.`);
  }
}

/** Calls the app's scopes, limits and `load` for one login, during one request. */
export class RecordCalls {
  /** The head of a linked list. A request has so few that a `Map` costs more. */
  private runs: Run | undefined;
  /** Whether a scope or limit has given a `permits`. Most rules have none, and skip looking for one. */
  hasPermits = false;

  /** `subject` is what scopes and limits are given. */
  constructor(
    readonly types: RecordTypes,
    private readonly subject: object,
    private readonly tenant: string | undefined,
  ) {}

  /** `undefined` if there is no such record. */
  load(type: CompiledType, id: FieldValue): MaybePromise<object | undefined> {
    const source = `The "load" of ${quote(type.name)}`;
    return after(
      this.ask(type, source, () => type.load!(id as string | number)),
      (record) => {
        // A loose collation, or an ORM that has dropped the filter, finds another record.
        const found = (record as Record<string, unknown> | null | undefined)?.[type.idField];
        const isAnother =
          found !== undefined &&
          !new RecordMatcher(isIn(type.idField, type.idType, [id])).includes(record as object);
        return isAnother ? undefined : (record as object | undefined);
      },
    );
  }

  /** For a requirement with several actions, the condition for each of them must hold. */
  clauseOf(
    named: NamedCondition,
    type: CompiledType,
    asked: readonly string[],
  ): MaybePromise<Clause> {
    const actions = actionsMetBy(named, asked);
    if (actions.length === 1) return this.clauseFor(named, type, actions[0]!);
    return afterAll(
      actions,
      (action) => this.clauseFor(named, type, action),
      (clauses) => ({
        name: named.name,
        label: named.label,
        condition: allOf(clauses.map(({ condition }) => condition)),
      }),
    );
  }

  private clauseFor(
    named: NamedCondition,
    type: CompiledType,
    action: string,
  ): MaybePromise<Clause> {
    for (let run = this.runs; run; run = run.earlier) {
      if (run.named !== named || (run.readsAction && run.action !== action)) continue;
      if (run.action === action || !isPending(run.clause)) return run.result;
      // It may yet read the action, after an `await`.
      const again = (): MaybePromise<Clause> => this.clauseFor(named, type, action);
      return run.clause.then(again, again);
    }
    // Noted before it starts, so that a scope which asks for itself fails and does not recurse.
    const run = (this.runs = new Run(named, action, this.runs, this));
    try {
      const clause = this.start(run, type);
      run.clause = isPending(clause) ? settling(run, clause) : clause;
    } catch (error) {
      run.error = error as Error;
    }
    return run.result;
  }

  private start(run: Run, type: CompiledType): MaybePromise<Clause> {
    const { named, action } = run;
    const { label, source } = named;
    const name = named.isTenant ? 'tenantField' : named.name;
    // A proxy, since V8 takes several times as long to make an object that has a getter.
    const asked = new Proxy<Asked>({ action }, run);
    const given = this.ask(type, source, () => named.give(this.subject, asked, this.tenant));
    return after(given, (each) => {
      const condition = readCondition(each, type, source, run);
      // Nothing lists all actions, so what it says of "*" need not be true of each.
      return run.readsAction && action === '*'
        ? { name, label: `${label}, which cannot answer for the action "*"`, condition: NONE }
        : { name, label, condition };
    });
  }

  /** Runs the app's code, which fails as a realm does. */
  private ask(type: CompiledType, source: string, call: () => unknown): MaybePromise<unknown> {
    try {
      const result = call();
      if (!isPending(result)) return result;
      const timed = withDeadline(result, this.types.settings.realmTimeout, source);
      return Promise.resolve(timed).catch((cause: unknown) => this.fail(type, source, cause));
    } catch (cause) {
      return this.fail(type, source, cause);
    }
  }

  private fail(type: TypeFields, source: string, cause: unknown): never {
    throw reportFailure(this.types.settings, type, source, cause);
  }
}

function settling(run: Run, pending: PromiseLike<Clause>): PromiseLike<Clause> {
  return pending.then(
    (clause) => (run.clause = clause),
    (error: Error) => {
      run.clause = undefined;
      throw (run.error = error);
    },
  );
}
