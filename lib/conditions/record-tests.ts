import type {
  Comparison,
  ListComparison,
  NullComparison,
  RangeComparison,
} from './condition-tree.js';
import { readValue, type Comparable } from './field-types.js';
import type { ConditionVisitor } from './fold.js';
import { storedValueOf } from './mongoose-document.js';

// Most requests test one record, so making a test must be cheap. An instance costs less than a closure.

export type Row = Readonly<Record<string, unknown>>;

/** In place of an answer, the comparison whose field is missing or unreadable. */
type Answer = boolean | Comparison;

export interface Test {
  on(record: Row): Answer;
}

/** A shorter list is quicker to search than to index. */
const INDEXED_FROM = 12;
/** So is a long one, for the one record that most requests test. */
const SEARCHES_BEFORE_INDEX = 8;

/** `audit.createdBy` is a property of `audit`, or as in a row of SQL a key with that dot in it. */
export function fieldOf(record: object, field: string): unknown {
  const value = field.includes('.') ? nestedFieldOf(record, field) : (record as Row)[field];
  return isScalar(value) ? value : storedValueOf(record, field, value);
}

function isScalar(value: unknown): boolean {
  return typeof value !== 'object' && value !== undefined;
}

function nestedFieldOf(record: object, field: string): unknown {
  let value: unknown = record;
  for (const key of field.split('.')) {
    if (value === null) return null;
    value = (value as Row | undefined)?.[key];
  }
  return value === undefined ? (record as Row)[field] : value;
}

class EachTest implements Test {
  /** `settles` is the answer of a part that decides for the whole: `true` for an "or". */
  constructor(
    private readonly tests: readonly Test[],
    private readonly settles: boolean,
  ) {}

  /** A field that is missing matters only if no other part settles the answer. */
  on(record: Row): Answer {
    let answer: Answer = !this.settles;
    for (const test of this.tests) {
      const each = test.on(record);
      if (each === this.settles) return each;
      if (typeof answer === 'boolean') answer = each;
    }
    return answer;
  }
}

class ListTest implements Test {
  private index: Set<unknown> | undefined = undefined;
  private searches = 0;
  private readonly isNested: boolean;

  constructor(
    private readonly list: ListComparison,
    private readonly isWanted: boolean,
  ) {
    this.isNested = list.field.includes('.');
  }

  on(record: Row): Answer {
    const { field } = this.list;
    const read = this.isNested ? undefined : record[field];
    const given = isScalar(read) ? read : fieldOf(record, field);
    if (given === null) return false;
    const value = readValue(this.list.type, given);
    return value === undefined ? this.list : this.has(value) === this.isWanted;
  }

  private has(value: Comparable): boolean {
    const { type, values } = this.list;
    const isWorthIndexing =
      values.length >= INDEXED_FROM && ++this.searches > SEARCHES_BEFORE_INDEX;
    // JSON holds these two types as text, so their values have to be read first.
    if (isWorthIndexing || type === 'date' || type === 'bigint')
      return (this.index ??= new Set(values.map((each) => readValue(type, each)))).has(value);
    for (let place = 0; place < values.length; place++) if (values[place] === value) return true;
    return false;
  }
}

class RangeTest implements Test {
  private readonly bound: Comparable;

  constructor(
    private readonly range: RangeComparison,
    private readonly holds: (value: Comparable, bound: Comparable) => boolean,
  ) {
    this.bound = readValue(range.type, range.value)!;
  }

  on(record: Row): Answer {
    const given = fieldOf(record, this.range.field);
    if (given === null) return false;
    const value = readValue(this.range.type, given);
    return value === undefined ? this.range : this.holds(value, this.bound);
  }
}

function testNull(comparison: NullComparison, isWanted: boolean): Test {
  return {
    on(record) {
      const given = fieldOf(record, comparison.field);
      return given === undefined ? comparison : (given === null) === isWanted;
    },
  };
}

export const TESTS: ConditionVisitor<Test> = {
  all: () => new EachTest([], false),
  none: () => new EachTest([], true),
  and: (tests) => new EachTest(tests, false),
  or: (tests) => new EachTest(tests, true),
  in: (list) => new ListTest(list, true),
  notIn: (list) => new ListTest(list, false),
  lt: (range) => new RangeTest(range, (value, bound) => value < bound),
  lte: (range) => new RangeTest(range, (value, bound) => value <= bound),
  gt: (range) => new RangeTest(range, (value, bound) => value > bound),
  gte: (range) => new RangeTest(range, (value, bound) => value >= bound),
  isNull: (comparison) => testNull(comparison, true),
  isNotNull: (comparison) => testNull(comparison, false),
};
