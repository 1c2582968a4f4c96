import { ConfigurationError, quote } from '../errors.js';
import { mayBeRounded, ROUNDING_FIX } from '../foundation/id-text.js';
import { isPending } from '../foundation/maybe-promise.js';
import { describeValue } from '../foundation/option-checks.js';
import type {
  Comparison,
  ConditionTree,
  ListComparison,
  RangeComparison,
} from './condition-tree.js';
import { readValue, type Comparable, type FieldType } from './field-types.js';

type Row = Readonly<Record<string, unknown>>;

/** Or the comparison whose field is missing or unreadable, and so prevents an answer. */
type Answer = boolean | Comparison;

/** A shorter list is quicker to search than to index. */
const INDEXED_FROM = 12;
/** So is a long one, for the one record that most requests test. */
const SEARCHES_BEFORE_INDEX = 8;

const FIXES: Partial<Record<FieldType, string>> = {
  date: 'Give a Date, or ISO text with a zone.',
  uuid: "Declare a UUID that is stored in upper case as a 'string'.",
};

/** Tests records against the `condition` of a `PermittedRecords`, also after a trip through JSON. */
export class RecordMatcher {
  readonly #condition: ConditionTree;
  /** For long lists, and for the types that JSON holds as text. */
  #prepared: Map<Comparison, unknown> | undefined;
  #searches = 0;

  constructor(condition: ConditionTree) {
    this.#condition = condition;
  }

  /** False for no record. Throws if the answer needs a field that the record lacks. */
  includes(record: object | null | undefined): boolean {
    if (record === undefined || record === null) return false;
    if (typeof record !== 'object' || Array.isArray(record) || isPending(record)) {
      throw new ConfigurationError(
        `A rule was given ${describeValue(record)} to test. Give it one record, and await a promise first.`,
      );
    }
    const answer = this.#test(this.#condition, record as Row);
    if (typeof answer === 'boolean') return answer;
    throw unreadable(answer, (record as Row)[answer.field]);
  }

  #test(condition: ConditionTree, record: Row): Answer {
    switch (condition?.op) {
      case 'and':
      case 'or':
        return this.#testEach(condition.of, condition.op === 'or', record);
      case 'in':
      case 'notIn':
      case 'lt':
      case 'lte':
      case 'gt':
      case 'gte': {
        const given = record[condition.field];
        if (given === null) return false;
        const value = readValue(condition.type, given);
        if (value === undefined) return condition;
        if (condition.op === 'in') return this.#isListed(value, condition);
        if (condition.op === 'notIn') return !this.#isListed(value, condition);
        return this.#isInRange(value, condition as RangeComparison);
      }
      case 'isNull':
      case 'isNotNull': {
        const given = record[condition.field];
        return given === undefined ? condition : (given === null) === (condition.op === 'isNull');
      }
      case 'all':
      case 'none':
        return condition.op === 'all';
    }
    throw new ConfigurationError('RecordMatcher takes the "condition" of a PermittedRecords.');
  }

  /** A field that is missing matters only if no other part settles the answer. */
  #testEach(conditions: readonly ConditionTree[], settles: boolean, record: Row): Answer {
    let answer: Answer = !settles;
    for (const condition of conditions) {
      const each = this.#test(condition, record);
      if (each === settles) return settles;
      if (typeof answer === 'boolean') answer = each;
    }
    return answer;
  }

  #isListed(value: Comparable, comparison: ListComparison): boolean {
    const { type, values } = comparison;
    const isWorthIndexing =
      values.length >= INDEXED_FROM && ++this.#searches > SEARCHES_BEFORE_INDEX;
    if (isWorthIndexing || type === 'date' || type === 'bigint')
      return this.#setOf(comparison).has(value);
    for (let place = 0; place < values.length; place++) if (values[place] === value) return true;
    return false;
  }

  #setOf(comparison: ListComparison): Set<unknown> {
    const { type, values } = comparison;
    return this.#prepare(comparison, () => new Set(values.map((each) => readValue(type, each))));
  }

  #isInRange(value: Comparable, comparison: RangeComparison): boolean {
    const { op, type, value: given } = comparison;
    const bound =
      typeof given === 'number' ? given : this.#prepare(comparison, () => readValue(type, given)!);
    if (value === bound) return op === 'lte' || op === 'gte';
    return op === 'lt' || op === 'lte' ? value < bound : value > bound;
  }

  #prepare<T>(comparison: Comparison, make: () => T): T {
    const prepared = (this.#prepared ??= new Map());
    if (!prepared.has(comparison)) prepared.set(comparison, make());
    return prepared.get(comparison) as T;
  }
}

function unreadable({ field, type }: Comparison, value: unknown): ConfigurationError {
  if (value === undefined) {
    return new ConfigurationError(
      `The record lacks the field ${quote(field)}, which its rule needs. Select that column, and give null for NULL.`,
    );
  }
  const fix = mayBeRounded(value) ? ROUNDING_FIX : (FIXES[type] ?? 'Correct its type in "fields".');
  return new ConfigurationError(
    `The record's field ${quote(field)} holds no ${type}, but ${describeValue(value)}. ${fix}`,
  );
}
