import { isIn } from '../conditions/condition-tree.js';
import type { FieldValue } from '../conditions/field-types.js';
import { readCondition } from '../conditions/read-condition.js';
import { RecordMatcher } from '../conditions/record-matcher.js';
import { ConfigurationError, messageOf, quote, UnavailableError } from '../errors.js';
import { withDeadline } from '../overload/deadline.js';
import { after, isPending, type MaybePromise } from '../foundation/maybe-promise.js';
import type { CompiledType, NamedCondition } from './compile-type.js';
import type { Clause } from './record-decision.js';
import type { RecordSettings } from './record-types.js';

/** Each scope and limit runs once at most, also if it fails. */
interface Run {
  readonly named: NamedCondition;
  readonly earlier: Run | undefined;
  clause: MaybePromise<Clause> | undefined;
  error: Error | undefined;
}

/** Calls the app's scopes, limits and `load` for one login, during one request. */
export class RecordCalls {
  /** The latest, which leads to the others. A request has so few that a `Map` costs more. */
  private runs: Run | undefined;

  /** `subject` is what scopes and limits are given. */
  constructor(
    private readonly settings: RecordSettings,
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

  clauseOf(named: NamedCondition, type: CompiledType): MaybePromise<Clause> {
    let run = this.runs;
    while (run && run.named !== named) run = run.earlier;
    if (!run) {
      // Noted before it starts, so that a scope which asks for itself fails and does not recurse.
      run = this.runs = { named, earlier: this.runs, clause: undefined, error: undefined };
      try {
        run.clause = this.run(named, type);
      } catch (error) {
        run.error = error as Error;
      }
    }
    if (run.clause) return run.clause;
    throw run.error ?? new ConfigurationError(`${named.source} depends on itself.`);
  }

  private run(named: NamedCondition, type: CompiledType): MaybePromise<Clause> {
    const { label, source } = named;
    const given = this.ask(type, source, () => named.give(this.subject, this.tenant));
    return after(given, (each) => ({ label, condition: readCondition(each, type.fields, source) }));
  }

  /** Runs the app's code, which fails as a realm does. */
  private ask(type: CompiledType, source: string, call: () => unknown): MaybePromise<unknown> {
    try {
      const result = call();
      if (!isPending(result)) return result;
      const timed = withDeadline(result, this.settings.realmTimeout, source);
      return Promise.resolve(timed).catch((cause: unknown) => this.fail(type, source, cause));
    } catch (cause) {
      return this.fail(type, source, cause);
    }
  }

  private fail({ name }: CompiledType, source: string, cause: unknown): never {
    const { reporter } = this.settings;
    const message = `${source} failed: ${JSON.stringify(messageOf(cause))}`;
    const realm = `records:${name}`;
    reporter.log.error(message);
    reporter.emit({ type: 'realm-failure', realm, during: 'authorization', message });
    throw new UnavailableError(`${source} failed.`, { cause });
  }
}
