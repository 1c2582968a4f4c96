import type { ConditionTree } from '../conditions/condition-tree.js';
import { copyOf } from '../conditions/fold.js';
import { fieldOf } from '../conditions/record-tests.js';
import type { RuleTree } from '../conditions/rule-tree.js';
import { ConfigurationError, quote } from '../errors.js';
import { actionsOf, type GuardedField } from '../fields/guarded-type.js';
import { warnOfMisspelt } from '../fields/misspelt-fields.js';
import { warnOfUndeclared } from '../fields/undeclared-records.js';
import { fieldsUsedBy } from '../fields/used-fields.js';
import { fieldsWrittenBy } from '../fields/written-fields.js';
import { idText } from '../foundation/id-text.js';
import { changesId, completeDraft, draftOfChange, draftOfNew, type Draft } from './drafts.js';
import { FieldDecisions, Narrowing } from './field-decisions.js';
import type { PermittedSource } from './permitted-source.js';
import type { RecordDecision } from './record-decision.js';
import { toRecords, type RecordsAmong } from './records-among.js';
import { forNewRecord } from './related-decisions.js';

/**
 * A symbol, so that parsed JSON cannot pose as one, and shared, so that two loaded copies agree.
 * @internal
 */
export const SOURCE = Symbol.for('nestjs-shiro.permitted-records');

/** @internal */
export const LISTED = Symbol.for('nestjs-shiro.listed-records');

/** A value may be in any form that its field can be read from, such as ISO text for a date. */
type Input<Row> = { readonly [Field in keyof Row]?: unknown };

/** For each guarded field, whether the subject may read and write it on one record. */
export type FieldAccess = Record<string, { read: boolean; write: boolean }>;

/** What `among`, `inBulk` and `using` have said. Each keeps what the others did. */
interface View {
  readonly among?: () => RecordsAmong;
  readonly isBulk?: boolean;
  readonly using?: readonly string[];
}

/** The records of one type that a subject may do one action to. */
export class PermittedRecords<Row extends object = object> {
  readonly #source: PermittedSource;
  readonly #view: View | undefined;
  readonly #among: View['among'];
  readonly #narrowing: Narrowing | undefined;

  /** @internal */
  constructor(source: PermittedSource, view?: View) {
    this.#source = source;
    this.#view = view;
    this.#among = view?.among;
    this.#narrowing = view?.using?.length ? new Narrowing(view.using) : undefined;
  }

  /**
   * The rule for a query of stored rows, and whether any user's could have a relation in it.
   * @internal
   */
  get [LISTED](): { rule(): RuleTree; hasRelations: boolean; isBulk: boolean } {
    return {
      rule: () => this.#current().listed,
      hasRelations: !this.#among && this.#source.rule.type.links.size > 0,
      isBulk: this.#view?.isBulk ?? false,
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
    const fields = completeDraft(this.#source, draftOfNew(type, draft), 'checkNew');
    const written = fieldsWrittenBy(type, draft, 'checkNew');
    const refusal = this.#asNew('checkNew', fields).find((each) => !each.includes(fields));
    if (refusal) throw this.#refuse(`as a new one, ${refusal.whyNot(fields)}`);
    for (const guard of written) {
      const decision = this.#fields().ofNew(guard.write!, fields);
      if (!decision.includes(fields)) throw this.#refuse(whyNotWritten(guard, decision, fields));
    }
  }

  /** Throws the denial unless the record is permitted as it is, and as it will be. The id must stay. */
  checkChange(before: Partial<Row> | null | undefined, patch: Input<Row>): void {
    const { type } = this.#source.rule;
    if (before === null || before === undefined) return this.check(before);
    const changed = completeDraft(this.#source, draftOfChange(type, before, patch), 'checkChange');
    const written = fieldsWrittenBy(type, patch, 'checkChange');
    warnOfMisspelt(type, before, this.#source.warn);
    const decision = this.#use('checkChange', changed);
    this.check(before);
    if (changesId(type, before, patch)) throw this.#refuse('the patch changes the id', before);
    if (!decision.includes(changed))
      throw this.#refuse(`after the change, ${decision.whyNot(changed)}`, before);
    for (const guard of written) {
      const ofField = this.#fields().of(guard.write!);
      const refused = [before, changed].find((each) => !ofField.includes(each));
      if (refused) throw this.#refuse(whyNotWritten(guard, ofField, refused), before);
    }
  }

  /**
   * A copy of the same class, without the guarded fields that the subject may not read, also in the
   * related records that were loaded with it. Throws the denial for a record that is not permitted.
   */
  mask<Each extends Partial<Row>>(records: readonly Each[]): Partial<Each>[];
  mask<Each extends Partial<Row>>(record: Each | null | undefined): Partial<Each>;
  mask(given: unknown): object {
    const { rule, warn, types } = this.#source;
    const all = (Array.isArray(given) ? given : [given]) as object[];
    const records = toRecords(all, 'mask', 'a record or an array of records');
    const decision = this.#use('mask');
    const among = this.#among?.();
    const masker = this.#fields().masker();
    if (records.length < all.length) throw this.#refuse(decision.whyNot(null));
    const copies = records.map((record) => {
      among?.refuseUnknown(record, 'mask');
      if (!decision.test(record)) throw this.#refuse(decision.whyNot(record), record);
      return masker.mask(rule.type, record);
    });
    if (records[0]) {
      warnOfMisspelt(rule.type, records[0], warn);
      warnOfUndeclared(rule.type, records[0], types, warn);
    }
    this.#source.hasMasked = true;
    return Array.isArray(given) ? copies : copies[0]!;
  }

  /** Those whose guarded fields among these the subject may read, for a filter, search or sort by them. */
  using(fields: readonly (string | null | undefined)[]): PermittedRecords<Row> {
    const actions = actionsOf(fieldsUsedBy(this.#source.rule.type, fields), 'read');
    const using = [...new Set([...(this.#view?.using ?? []), ...actions])];
    return new PermittedRecords<Row>(this.#source, { ...this.#view, using });
  }

  /** Plain JSON, for a form to show and enable its fields. A record with no id is taken for a new one. */
  fieldAccess(record: Input<Row> | null | undefined): FieldAccess {
    const { type } = this.#source.rule;
    const isNew = !!record && fieldOf(record, type.idField) === undefined;
    const tested = isNew ? draftOfNew(type, record, 'fieldAccess') : (record as Draft);
    const own = isNew ? this.#asNew('fieldAccess', tested) : [this.#use('fieldAccess', tested)];
    const isPermitted = own.every((each) => each.includes(tested));
    const fields = this.#fields();
    const may = (action: string | undefined): boolean =>
      isPermitted &&
      (action === undefined ||
        (isNew ? fields.ofNew(action, tested) : fields.of(action)).includes(tested));
    return Object.fromEntries(
      type.guardedFields.map(({ field, read, write }) => [
        field,
        { read: may(read), write: may(write) },
      ]),
    );
  }

  /**
   * The same for just these records, once their related rows have been looked up. They are judged by
   * the fields that they have now, so a draft or a patch may be among them.
   */
  async among(records: readonly (Input<Row> | null | undefined)[]): Promise<PermittedRecords<Row>> {
    const given = toRecords(records, 'among', 'an array of records');
    const among = await this.#source.among(given);
    return new PermittedRecords<Row>(this.#source, { ...this.#view, among });
  }

  /**
   * The same records, for a query that reads all of them, such as a count. On Postgres a large loop is
   * then found once, and not followed from each row. That is slower for the first page of a list.
   */
  inBulk(): PermittedRecords<Row> {
    return new PermittedRecords<Row>(this.#source, { ...this.#view, isBulk: true });
  }

  /** Each of these must include the draft. */
  #asNew(method: string, draft: Draft): RecordDecision[] {
    const whole = this.#use(method, draft);
    const among = this.#among?.();
    if (!among) return [forNewRecord(whole, this.#source.rule.type, draft)];
    const using = this.#view!.using ?? [];
    return [among.forNewRecord(draft), ...using.map((each) => this.#fields().ofNew(each, draft))];
  }

  #fields(): FieldDecisions {
    return new FieldDecisions(this.#source, this.#among?.());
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
    const decision = this.#among ? this.#among().decision : this.#source.current();
    return this.#narrowing ? this.#narrowing.apply(decision, this.#fields()) : decision;
  }
}

function whyNotWritten(
  { field, write }: GuardedField,
  decision: RecordDecision,
  record: object,
): string {
  return `the field ${quote(field)} needs the action ${quote(write!)}, and ${decision.whyNot(record)}`;
}

/** @internal */
export function sourceOf(value: unknown): PermittedSource | undefined {
  return (value as PermittedRecords | null | undefined)?.[SOURCE];
}
