import type { ConditionTree } from '../conditions/condition-tree.js';
import { copyOf } from '../conditions/fold.js';
import { fieldOf } from '../conditions/record-tests.js';
import { ConfigurationError, quote } from '../errors.js';
import { idText } from '../foundation/id-text.js';
import { changesId, draftOfChange, draftOfNew, type Draft } from './drafts.js';
import type { RecordDecision } from './record-decision.js';
import type { RecordRule } from './record-rule.js';
import type { WarnOnce } from './warn-once.js';

/**
 * A symbol, so that parsed JSON cannot pose as one, and shared, so that two loaded copies agree.
 * @internal
 */
export const SOURCE = Symbol.for('nestjs-shiro.permitted-records');

/** @internal */
export interface RecordSource {
  readonly rule: RecordRule;
  readonly warn: WarnOnce;
  isUsed: boolean;
  /** In a stream, it follows the subject's grants. */
  current(): RecordDecision;
  /** Reports a denial, and gives the exception to throw. */
  refuse(why: string, recordId: string | undefined): Error;
  /** Calls back once the handler has given its result, if it ever does. `place` names the handler. */
  afterHandler(callback: (place: string) => void): void;
  /** Runs those callbacks now. */
  endHandler(place: string): void;
}

/** A value may be in any form that its field can be read from, such as ISO text for a date. */
type Input<Row> = { readonly [Field in keyof Row]?: unknown };

/** The records of one type that a subject may do one action to. */
export class PermittedRecords<Row extends object = object> {
  readonly #source: RecordSource;

  /** @internal */
  constructor(source: RecordSource) {
    this.#source = source;
  }

  /** @internal */
  get [SOURCE](): RecordSource {
    return this.#source;
  }

  /** Plain JSON, for a `RecordMatcher` in the browser. For a query of your own, use `foldCondition`. */
  get condition(): ConditionTree {
    // A copy, since the conditions of many requests share their lists of ids.
    return copyOf(this.#use().condition);
  }

  /** False for no record. Throws if the answer needs a field that the record lacks. */
  includes(record: Partial<Row> | null | undefined): boolean {
    return this.#use().includes(record);
  }

  filter<Each extends Partial<Row>>(records: readonly Each[]): Each[] {
    const decision = this.#use();
    return records.filter((record) => decision.includes(record));
  }

  /** Throws the denial that `@RequiresPermissions` would give. */
  check(record: Partial<Row> | null | undefined): void {
    const decision = this.#use();
    if (!decision.includes(record)) throw this.#refuse(decision.whyNot(record), record);
  }

  /** Throws the denial unless a record with these fields would be permitted. Its id is ignored. */
  checkNew(draft: Input<Row>): void {
    const { type } = this.#source.rule;
    const fields = this.#complete(draftOfNew(type, draft), 'checkNew');
    const decision = this.#use().withNewId(type.idField);
    if (!decision.includes(fields)) throw this.#refuse(`as a new one, ${decision.whyNot(fields)}`);
  }

  /** Throws the denial unless the record is permitted as it is, and as it will be. The id must stay. */
  checkChange(before: Partial<Row> | null | undefined, patch: Input<Row>): void {
    const { type } = this.#source.rule;
    if (before === null || before === undefined) return this.check(before);
    const changed = this.#complete(draftOfChange(type, before, patch), 'checkChange');
    this.check(before);
    if (changesId(type, before, patch)) throw this.#refuse('the patch changes the id', before);
    const decision = this.#use();
    if (!decision.includes(changed))
      throw this.#refuse(`after the change, ${decision.whyNot(changed)}`, before);
  }

  /**
   * Which fields a scope needs is known only for those who hold it. So that an admin's test shows
   * a missing field too, it is logged. The id and the tenant are needed for sure.
   */
  #complete(draft: Draft, method: string): Draft {
    const { rule, warn } = this.#source;
    const { idField, tenantField } = rule.type;
    const missing = Object.keys(draft).filter((field) => draft[field] === undefined);
    const needed = missing.find((field) => field === idField || field === tenantField);
    if (needed !== undefined) {
      throw new ConfigurationError(
        `The record given to ${method} lacks the field ${quote(needed)}. Give it as it is or will be stored.`,
      );
    }
    if (missing.length === 0) return draft;
    warn(
      `${method} for ${quote(rule.permission)} was given a record that lacks some of the type's fields.`,
      () =>
        `It will fail for any user whose scope or limit needs ${missing.map(quote).join(' or ')}. Give each as it will be stored, and null for NULL.`,
    );
    return draft;
  }

  #refuse(why: string, record?: object | null): Error {
    const id = record && fieldOf(record, this.#source.rule.type.idField);
    return this.#source.refuse(why, idText(id));
  }

  #use(): RecordDecision {
    this.#source.isUsed = true;
    return this.#source.current();
  }
}

/** @internal */
export function sourceOf(value: unknown): RecordSource | undefined {
  return (value as PermittedRecords | null | undefined)?.[SOURCE];
}
