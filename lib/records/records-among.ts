import { allOf } from '../conditions/condition-tree.js';
import { toFieldValue, type FieldValue } from '../conditions/field-types.js';
import { fieldOf } from '../conditions/record-tests.js';
import { ConfigurationError, quote } from '../errors.js';
import type { GuardedType } from '../fields/guarded-type.js';
import { isPending } from '../foundation/maybe-promise.js';
import { describeValue } from '../foundation/option-checks.js';
import { oneOf, valuesIn } from '../related/linked-values.js';
import type { Answers } from '../related/narrow-lookup.js';
import type { CompiledType } from './compile-type.js';
import { RecordDecision } from './record-decision.js';
import { forNewRecord, withAnswers } from './related-decisions.js';

/** For the id and each link, the values that `among` was given. */
export type KnownKeys = ReadonlyMap<string, ReadonlySet<FieldValue>>;

export function keysAmong(type: CompiledType, records: readonly object[]): KnownKeys {
  const fields = [type.idField, ...[...type.links.values()].map(({ field }) => field)];
  return new Map(fields.map((field) => [field, new Set(valuesIn(records, type, field))]));
}

/** What a caller gave, without the `null` of a record that was not found. */
export function toRecords(given: unknown, method: string, wanted: string): object[] {
  const refuse = (what: string): Error =>
    new ConfigurationError(
      `${method} was given ${what}. Give it ${wanted}, and await a promise first.`,
    );
  if (!Array.isArray(given)) throw refuse(describeValue(given));
  const records: object[] = [];
  for (const each of given as unknown[]) {
    if (each === null || each === undefined) continue;
    if (typeof each !== 'object' || Array.isArray(each) || isPending(each))
      throw refuse(`${describeValue(each)} in the place of a record`);
    records.push(each);
  }
  return records;
}

/** By type and action, the decisions for the guarded fields of some records and of their related ones. */
export type FieldsAmong = ReadonlyMap<GuardedType, ReadonlyMap<string, RecordsAmong>>;

/** A decision whose relations have been looked up for a few records, and that so can answer at once. */
export class RecordsAmong {
  readonly decision: RecordDecision;

  constructor(
    private readonly type: CompiledType,
    private readonly keys: KnownKeys,
    private readonly whole = new RecordDecision(),
    private readonly answers: Answers = new Map(),
    private readonly fields?: FieldsAmong,
  ) {
    const flat = withAnswers(whole, answers);
    const ids = (): FieldValue[] => [...keys.get(type.idField)!];
    this.decision = flat.listedAs(() => allOf([oneOf(type, type.idField, ids()), flat.condition]));
  }

  /** It knows no record of a type that `among` has not met. */
  ofField(type: GuardedType, action: string): RecordsAmong {
    const known = this.fields?.get(type)?.get(action);
    return known ?? new RecordsAmong(type as CompiledType, keysAmong(type as CompiledType, []));
  }

  forNewRecord(draft: object): RecordDecision {
    return forNewRecord(this.whole, this.type, draft, this.answers);
  }

  /** Whatever the grants are, so that an admin's test shows the mistake too. */
  refuseUnknown(record: object | null | undefined, method: string): void {
    if (typeof record !== 'object' || record === null) return;
    for (const [field, known] of this.keys) {
      const given = fieldOf(record, field);
      if (given === undefined || given === null) continue;
      if (known.has(toFieldValue(this.type.fields.get(field)!, given)!)) continue;
      const fix =
        method === 'checkChange'
          ? 'Give it the record and the patch: among([before, patch]).'
          : 'Give it every record that you test.';
      throw new ConfigurationError(
        `${method} was given a record whose ${quote(field)} among() has not seen, or is no ${this.type.fields.get(field)}. ${fix}`,
      );
    }
  }
}
