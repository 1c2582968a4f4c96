import { ConfigurationError, quote } from '../errors.js';
import { mayBeRounded, ROUNDING_FIX } from '../foundation/id-text.js';
import { isPending } from '../foundation/maybe-promise.js';
import { describeValue } from '../foundation/option-checks.js';
import type {
  Comparison,
  ConditionTree,
  ListComparison,
  NullComparison,
  RangeComparison,
} from './condition-tree.js';
import { readValue, type Comparable, type FieldType } from './field-types.js';
import { foldTree, type ConditionVisitor } from './fold.js';

type Row = Readonly<Record<string, unknown>>;

/** In place of an answer it gives the comparison whose field is missing or unreadable. */
type Test = (record: Row) => boolean | Comparison;

/** A shorter list is quicker to search than to index. */
const INDEXED_FROM = 12;
/** So is a long one, for the one record that most requests test. */
const SEARCHES_BEFORE_INDEX = 8;

const FIXES: Partial<Record<FieldType, string>> = {
  date: 'Give a Date, or ISO text with a zone.',
  uuid: "Declare a UUID that is stored in upper case as a 'string'.",
};

const TESTS: ConditionVisitor<Test> = {
  all: () => () => true,
  none: () => () => false,
  and: (tests) => testEach(tests, false),
  or: (tests) => testEach(tests, true),
  in: (list) => testList(list, true),
  notIn: (list) => testList(list, false),
  lt: (range) => testRange(range, (value, bound) => value < bound),
  lte: (range) => testRange(range, (value, bound) => value <= bound),
  gt: (range) => testRange(range, (value, bound) => value > bound),
  gte: (range) => testRange(range, (value, bound) => value >= bound),
  isNull: (comparison) => testNull(comparison, true),
  isNotNull: (comparison) => testNull(comparison, false),
};

/** Tests records against the `condition` of a `PermittedRecords`, also after a trip through JSON. */
export class RecordMatcher {
  readonly #condition: ConditionTree;
  #test: Test | undefined;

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
    const answer = (this.#test ??= foldTree(this.#condition, TESTS))(record as Row);
    if (typeof answer === 'boolean') return answer;
    throw unreadable(answer.field, answer.type, fieldOf(record, answer.field));
  }
}

/** `audit.createdBy` is a property of `audit`, or as in a row of SQL a key with that dot in it. */
export function fieldOf(record: object, field: string): unknown {
  let value: unknown = record;
  for (const key of field.split('.')) {
    if (value === null) return null;
    value = (value as Row | undefined)?.[key];
  }
  return value === undefined ? (record as Row)[field] : value;
}

/** A field that is missing matters only if no other part settles the answer. */
function testEach(tests: readonly Test[], settles: boolean): Test {
  return (record) => {
    let answer: ReturnType<Test> = !settles;
    for (const test of tests) {
      const each = test(record);
      if (each === settles) return settles;
      if (typeof answer === 'boolean') answer = each;
    }
    return answer;
  };
}

function testValue(comparison: Comparison, holds: (value: Comparable) => boolean): Test {
  const { field, type } = comparison;
  const isNested = field.includes('.');
  return (record) => {
    const given = isNested ? fieldOf(record, field) : record[field];
    if (given === null) return false;
    const value = readValue(type, given);
    return value === undefined ? comparison : holds(value);
  };
}

function testList(list: ListComparison, isWanted: boolean): Test {
  const { type, values } = list;
  // JSON holds these as text, so they have to be read first.
  const isText = type === 'date' || type === 'bigint';
  let index: Set<unknown> | undefined;
  let searches = 0;
  return testValue(list, (value) => {
    if (isText || (values.length >= INDEXED_FROM && ++searches > SEARCHES_BEFORE_INDEX))
      index ??= new Set(values.map((each) => readValue(type, each)));
    return (index ? index.has(value) : values.includes(value as string)) === isWanted;
  });
}

function testRange(
  range: RangeComparison,
  holds: (value: Comparable, bound: Comparable) => boolean,
): Test {
  const bound = readValue(range.type, range.value)!;
  return testValue(range, (value) => holds(value, bound));
}

function testNull(comparison: NullComparison, isWanted: boolean): Test {
  const { field } = comparison;
  const isNested = field.includes('.');
  return (record) => {
    const given = isNested ? fieldOf(record, field) : record[field];
    return given === undefined ? comparison : (given === null) === isWanted;
  };
}

function unreadable(field: string, type: FieldType, value: unknown): ConfigurationError {
  if (value === undefined) {
    return new ConfigurationError(
      `The record lacks the field ${quote(field)}, which its rule needs. Select that column, or add it to a new record. Give null for NULL.`,
    );
  }
  const fix = mayBeRounded(value) ? ROUNDING_FIX : (FIXES[type] ?? 'Correct its type in "fields".');
  return new ConfigurationError(
    `The record's field ${quote(field)} holds no ${type}, but ${describeValue(value)}. ${fix}`,
  );
}
