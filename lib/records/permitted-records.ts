import type { ConditionTree } from '../conditions/condition-tree.js';
import { copyOf } from '../conditions/fold.js';
import { fieldOf } from '../conditions/record-tests.js';
import type { RuleTree } from '../conditions/rule-tree.js';
import { ConfigurationError, quote } from '../errors.js';
import { idText } from '../foundation/id-text.js';
import { changesId, draftOfChange, draftOfNew, type Draft } from './drafts.js';
import type { RecordDecision } from './record-decision.js';
import type { RecordRule } from './record-rule.js';
import { toRecords, type RecordsAmong } from './records-among.js';
import { forNewRecord } from './related-decisions.js';
import type { WarnOnce } from './warn-once.js';

/**
 * A symbol, so that parsed JSON cannot pose as one, and shared, so that two loaded copies agree.
 * @internal
 */
export const SOURCE = Symbol.for('nestjs-shiro.permitted-records');

/** @internal */
export const LISTED = Symbol.for('nestjs-shiro.listed-records');

/** @internal */
export interface PermittedSource {
  readonly rule: RecordRule;
  readonly warn: WarnOnce;
  isUsed: boolean;
  /** In a stream, it follows the subject's grants. */
  current(): RecordDecision;
  /** Looks up the relations of these records. The function gives the result, for as long as it holds. */
  among(records: readonly object[]): Promise<() => RecordsAmong>;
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
  readonly #source: PermittedSource;
  readonly #among: (() => RecordsAmong) | undefined;
  readonly #isBulk: boolean;

  /** @internal */
  constructor(source: PermittedSource, among?: () => RecordsAmong, isBulk = false) {
    this.#source = source;
    this.#among = among;
    this.#isBulk = isBulk;
  }

  /**
   * The rule for a query of stored rows, and whether any user's could have a relation in it.
   * @internal
   */
  get [LISTED](): { rule(): RuleTree; hasRelations: boolean; isBulk: boolean } {
    return {
      rule: () => this.#current().listed,
      hasRelations: !this.#among && this.#source.rule.type.links.size > 0,
      isBulk: this.#isBulk,
    };
  }

  /** @internal */
  get [SOURCE](): PermittedSource {
    return this.#source;
  }

  /** Plain JSON, for a `RecordMatcher` in the browser. For a query of your own, use `foldCondition`. */
  get condition(): ConditionTree {
    // A copy, since the conditions of many requests share their lists of ids.
    return copyOf(this.#use('condition').listed) as ConditionTree;
  }

  /** False for no record. Throws if the answer needs a field that the record lacks. */
  includes(record: Partial<Row> | null | undefined): boolean {
    return this.#use('includes', record).includes(record);
  }

  filter<Each extends Partial<Row>>(records: readonly Each[]): Each[] {
    const decision = this.#use('filter');
    const among = this.#among?.();
    if (among) for (const record of records) among.refuseUnknown(record, 'filter');
    return records.filter((record) => decision.includes(record));
  }

  /** Throws the denial that `@RequiresPermissions` would give. */
  check(record: Partial<Row> | null | undefined): void {
    const decision = this.#use('check', record);
    if (!decision.includes(record)) throw this.#refuse(decision.whyNot(record), record);
  }

  /** Throws the denial unless a record with these fields would be permitted. No grant for its id counts. */
  checkNew(draft: Input<Row>): void {
    const { type } = this.#source.rule;
    const fields = this.#complete(draftOfNew(type, draft), 'checkNew');
    const whole = this.#use('checkNew', fields);
    const decision = this.#among?.().forNewRecord(fields) ?? forNewRecord(whole, type, fields);
    if (!decision.includes(fields)) throw this.#refuse(`as a new one, ${decision.whyNot(fields)}`);
  }

  /** Throws the denial unless the record is permitted as it is, and as it will be. The id must stay. */
  checkChange(before: Partial<Row> | null | undefined, patch: Input<Row>): void {
    const { type } = this.#source.rule;
    if (before === null || before === undefined) return this.check(before);
    const changed = this.#complete(draftOfChange(type, before, patch), 'checkChange');
    const decision = this.#use('checkChange', changed);
    this.check(before);
    if (changesId(type, before, patch)) throw this.#refuse('the patch changes the id', before);
    if (!decision.includes(changed))
      throw this.#refuse(`after the change, ${decision.whyNot(changed)}`, before);
  }

  /**
   * The same for just these records, once their related rows have been looked up. They are judged by
   * the fields that they have now, so a draft or a patch may be among them.
   */
  async among(records: readonly (Input<Row> | null | undefined)[]): Promise<PermittedRecords<Row>> {
    const given = toRecords(records, 'among', 'an array of records');
    return new PermittedRecords<Row>(this.#source, await this.#source.among(given));
  }

  /**
   * The same records, for a query that reads all of them, such as a count. On Postgres a large loop is
   * then found once, and not followed from each row. That is slower for the first page of a list.
   */
  inBulk(): PermittedRecords<Row> {
    return new PermittedRecords<Row>(this.#source, this.#among, true);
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

  #use(method: string, record?: object | null): RecordDecision {
    const { type } = this.#source.rule;
    if (this.#among) this.#among().refuseUnknown(record, method);
    else if (type.links.size > 0) {
      throw new ConfigurationError(
        `${quote(type.name)} has "related", so ${method} needs the related rows. Call it on what "await permitted.among(records)" gives.`,
      );
    }
    return this.#current();
  }

  #current(): RecordDecision {
    this.#source.isUsed = true;
    return this.#among ? this.#among().decision : this.#source.current();
  }
}

/** @internal */
export function sourceOf(value: unknown): PermittedSource | undefined {
  return (value as PermittedRecords | null | undefined)?.[SOURCE];
}
