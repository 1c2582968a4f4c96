import { ConfigurationError, LimitExceededError, quote } from '../errors.js';
import { didYouMean } from '../foundation/did-you-mean.js';
import { idText } from '../foundation/id-text.js';
import { describeValue, isRecord } from '../foundation/option-checks.js';
import { take } from '../foundation/take.js';
import { ALL, allOf, anyOf, isIn, NONE, type ConditionTree } from './condition-tree.js';
import { isDate, toFieldValue, type FieldType, type FieldValue } from './field-types.js';

/** Is told of a value that its field cannot hold, and that so matches no record. */
type OnMismatch = (field: string, value: unknown) => void;

export type Fields = ReadonlyMap<string, FieldType>;

// SQLite refuses an expression that is 1 000 deep, and each "or" adds a level.
const MAX_COMPARISONS = 500;
const MAX_DEPTH = 10;
const MAX_ITERATED = 1_000_000;
const OPERATORS = ['in', 'notIn', 'ne', 'lt', 'lte', 'gt', 'gte', 'isNull'];
const ORDERED_TYPES: readonly FieldType[] = ['integer', 'bigint', 'number', 'date'];

/** Checks what a scope or limit gave. `source` names it, for errors. */
export function readCondition(
  given: unknown,
  fields: Fields,
  source: string,
  onMismatch: OnMismatch,
): ConditionTree {
  return new ConditionReader(fields, source, onMismatch).read(given, 0);
}

class ConditionReader {
  private comparisons = 0;

  constructor(
    private readonly fields: Fields,
    private readonly source: string,
    private readonly onMismatch: OnMismatch,
  ) {}

  read(given: unknown, depth: number): ConditionTree {
    if (typeof given === 'boolean') return given ? ALL : NONE;
    const keys = keysOf(given);
    if (keys.length === 0) {
      const what = isRecord(given) ? 'an empty condition' : describeValue(given);
      throw this.mistake(
        `${what}. Give { field: value }, true for every record, or false for none`,
      );
    }
    const values = given as Record<string, unknown>;
    return allOf(
      keys.map((key) =>
        key === 'anyOf' || (key === 'allOf' && !this.fields.has(key))
          ? this.readJoined(key, values[key], depth + 1)
          : this.readField(key, values[key]),
      ),
    );
  }

  private readJoined(key: 'anyOf' | 'allOf', given: unknown, depth: number): ConditionTree {
    if (depth > MAX_DEPTH) throw this.tooLarge(`${MAX_DEPTH} levels of anyOf and allOf`);
    this.count(1);
    const list = this.listOf(given, key);
    if (!list) return NONE;
    // It would mean every record, which a list that has come out empty is seldom meant to.
    if (key === 'allOf' && list.length === 0)
      throw this.mistake('an empty allOf. Give true for every record, or false for none');
    const parts = [...list].map((each) => this.read(each, depth));
    return key === 'anyOf' ? anyOf(parts) : allOf(parts);
  }

  private readField(field: string, given: unknown): ConditionTree {
    const type = this.fields.get(field);
    if (!type) {
      const hint = /^\$?(?:or|and)$/i.test(field)
        ? 'Join conditions with anyOf or allOf.'
        : didYouMean(field, [...this.fields.keys()]);
      throw new ConfigurationError(
        `${this.source} gave ${quote(field)}, which is not in "fields". ${hint}`,
      );
    }
    if (isValue(given)) return this.compare(field, type, 'in', [given]);
    const operators = keysOf(given);
    if (operators.length === 0) {
      throw this.mistake(
        `${describeValue(given)} for ${quote(field)}. Give a value, or an operator such as { in: [1, 2] }`,
      );
    }
    const operands = given as Record<string, unknown>;
    return allOf(operators.map((op) => this.compare(field, type, op, operands[op])));
  }

  private compare(field: string, type: FieldType, op: string, operand: unknown): ConditionTree {
    this.count(1);
    switch (op) {
      case 'ne':
        return this.compareWithList(field, type, 'notIn', [operand]);
      case 'in':
      case 'notIn':
        return this.compareWithList(field, type, op, this.listOf(operand, field));
      case 'isNull':
        if (typeof operand !== 'boolean') return NONE;
        return { op: operand ? 'isNull' : 'isNotNull', field, type };
      case 'lt':
      case 'lte':
      case 'gt':
      case 'gte': {
        if (!ORDERED_TYPES.includes(type))
          throw this.mistake(
            `"${op}" for the ${type} ${quote(field)}. Ranges are for numbers and dates`,
          );
        const value = this.convert(field, type, operand);
        return value === undefined ? NONE : { op, field, type, value };
      }
    }
    throw this.mistake(
      `the unknown operator ${quote(op)} for ${quote(field)}. Use one of ${OPERATORS.join(', ')}, and not an ORM's operator or a related record`,
    );
  }

  private compareWithList(
    field: string,
    type: FieldType,
    op: 'in' | 'notIn',
    list: readonly unknown[] | undefined,
  ): ConditionTree {
    if (!list) return NONE;
    // A database compares with each date on its own.
    if (type === 'date') this.count(Math.max(list.length - 1, 0));
    let values = list.map((each) => this.convert(field, type, each)) as FieldValue[];
    if (values.includes(undefined!)) {
      // Dropping it would let through the very records that it was meant to keep out.
      if (op === 'notIn') return NONE;
      values = values.filter((value) => value !== undefined);
    }
    return op === 'in' ? isIn(field, type, values) : { op, field, type, values };
  }

  private convert(field: string, type: FieldType, given: unknown): FieldValue | undefined {
    const value = toFieldValue(type, given);
    if (value === undefined) this.onMismatch(field, given);
    return value;
  }

  private listOf(given: unknown, place: string): readonly unknown[] | undefined {
    if (given === undefined || given === null) return undefined;
    if (typeof given !== 'object' || !(Symbol.iterator in given))
      throw this.mistake(`${describeValue(given)} for the list of ${quote(place)}. Give an array`);
    if (Array.isArray(given)) return given as unknown[];
    if (given instanceof Set) return [...(given as Set<unknown>)];
    // Those two are in memory already. Anything else may be endless.
    const list = take(given as Iterable<unknown>, MAX_ITERATED + 1);
    if (list.length <= MAX_ITERATED) return list;
    throw new LimitExceededError(
      `${this.source} gave an iterable of over ${MAX_ITERATED} items for ${quote(place)}. Check that it ends. For a longer list, give an array.`,
    );
  }

  private count(comparisons: number): void {
    this.comparisons += comparisons;
    if (this.comparisons > MAX_COMPARISONS) throw this.tooLarge(`${MAX_COMPARISONS} comparisons`);
  }

  private mistake(what: string): ConfigurationError {
    return new ConfigurationError(`${this.source} gave ${what}.`);
  }

  private tooLarge(limit: string): LimitExceededError {
    return new LimitExceededError(
      `${this.source} gave over ${limit}. Put many values of one field in one { in: [...] }.`,
    );
  }
}

function keysOf(given: unknown): string[] {
  return isLiteral(given) || isRecord(given) ? Object.keys(given) : [];
}

function isValue(given: unknown): boolean {
  if (typeof given !== 'object' || given === null) return true;
  return !isLiteral(given) && (isDate(given) || idText(given) !== undefined);
}

/** The usual case, and much quicker to tell than any other. */
function isLiteral(given: unknown): given is object {
  return (given as object | null | undefined)?.constructor === Object;
}
