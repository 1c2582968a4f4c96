import { ConfigurationError, LimitExceededError, quote } from '../errors.js';
import { didYouMean } from '../foundation/did-you-mean.js';
import { idText } from '../foundation/id-text.js';
import { describeValue, isRecord } from '../foundation/option-checks.js';
import { take } from '../foundation/take.js';
import { ALL, allOf, anyOf, isIn, NONE, type ConditionTree } from './condition-tree.js';
import { isDate, toFieldValue, type FieldType, type FieldValue } from './field-types.js';
import { exists, type Link, type LinkedType, type RuleTree, type TypeFields } from './rule-tree.js';

export interface ReadListener {
  /** The one that the scope or limit was told. */
  readonly action: string;
  /** Is told of a value that its field cannot hold, and that so matches no record. */
  onMismatch(type: TypeFields, field: string, value: unknown): void;
  onPermits(): void;
}

export type Fields = ReadonlyMap<string, FieldType>;

// SQLite refuses an expression that is 1 000 deep, and each "or" adds a level.
const MAX_COMPARISONS = 500;
const MAX_DEPTH = 10;
const MAX_ITERATED = 1_000_000;
const OPERATORS = ['in', 'notIn', 'ne', 'lt', 'lte', 'gt', 'gte', 'isNull'];
const ORDERED_TYPES: readonly FieldType[] = ['integer', 'bigint', 'number', 'date'];
const ONE_ACTION = /^[^:,*]+$/;
const NO_PATH: readonly string[] = [];

/** Checks what a scope or limit gave. `source` names it, for errors. */
export function readCondition(
  given: unknown,
  type: LinkedType,
  source: string,
  listener: ReadListener,
): RuleTree {
  return new ConditionReader(type, source, listener).read(given, 0);
}

class ConditionReader {
  private comparisons = 0;
  /** The relations that lead to the condition being read, each with its `some` or `none`. */
  private path: readonly string[] = NO_PATH;
  /** What a comparison with a missing value gives. It never widens the rule, so `none` turns it over. */
  private unknown: ConditionTree = NONE;

  constructor(
    private type: LinkedType,
    private readonly source: string,
    private readonly listener: ReadListener,
  ) {}

  read(given: unknown, depth: number): RuleTree {
    if (typeof given === 'boolean') return given ? ALL : NONE;
    const keys = keysOf(given);
    if (keys.length === 0) {
      const what = isRecord(given) ? 'an empty condition' : describeValue(given);
      throw this.mistake(
        `${what}. Give { field: value }, true for every record, or false for none`,
      );
    }
    const values = given as Record<string, unknown>;
    return allOf(keys.map((key) => this.readKey(key, values[key], depth)));
  }

  private readKey(key: string, given: unknown, depth: number): RuleTree {
    const { fields, links } = this.type;
    const type = fields.get(key);
    if (type) return this.readField(key, type, given);
    if (key === 'anyOf' || key === 'allOf') return this.readJoined(key, given, depth + 1);
    if (key === 'permits') return this.readPermits(given);
    const link = links.get(key);
    if (link) return this.readRelation(link, given, depth + 1);
    const hint = /^\$?(?:or|and)$/i.test(key)
      ? 'Join conditions with anyOf or allOf.'
      : didYouMean(key, [...fields.keys(), ...links.keys()]);
    const lists = links.size > 0 ? '"fields" or "related"' : '"fields"';
    const owner = this.path.length > 0 ? ` of ${quote(this.type.name)}` : '';
    throw new ConfigurationError(
      `${this.source} gave ${quote(key)}, which is not in ${lists}${owner}. ${hint}`,
    );
  }

  private readJoined(key: 'anyOf' | 'allOf', given: unknown, depth: number): RuleTree {
    if (depth > MAX_DEPTH) throw this.tooLarge(`${MAX_DEPTH} levels of anyOf and allOf`);
    this.count(1);
    const list = this.listOf(given, key);
    if (!list) return this.unknown;
    // It would mean every record, which a list that has come out empty is seldom meant to.
    if (key === 'allOf' && list.length === 0)
      throw this.mistake('an empty allOf. Give true for every record, or false for none');
    const parts = [...list].map((each) => this.read(each, depth));
    return key === 'anyOf' ? anyOf(parts) : allOf(parts);
  }

  private readRelation(link: Link, given: unknown, depth: number): RuleTree {
    if (depth > MAX_DEPTH) throw this.tooLarge(`${MAX_DEPTH} levels of relations and lists`);
    const keys = keysOf(given);
    const odd = keys.find((key) => key !== 'some' && key !== 'none' && key !== 'permits');
    if (keys.length === 0 || odd !== undefined) {
      throw this.mistake(
        `${odd === undefined ? describeValue(given) : quote(odd)} for the relation ${quote(link.name)}. Give { some: condition }, { none: condition } or { permits: action }`,
      );
    }
    const { type, path, unknown } = this;
    const parts = keys.map((key) => {
      const inner = (given as Record<string, unknown>)[key];
      this.count(1);
      this.type = link.to;
      this.path = [...path, link.name, ...(key === 'permits' ? [] : [key])];
      this.unknown = (key === 'none') === (unknown === NONE) ? ALL : NONE;
      const where = key === 'permits' ? this.readPermits(inner) : this.read(inner, depth);
      return exists(key === 'none' ? 'notExists' : 'exists', link, where);
    });
    [this.type, this.path, this.unknown] = [type, path, unknown];
    return allOf(parts);
  }

  private readPermits(action: unknown): RuleTree {
    const { type, path } = this;
    const place = quote([...path, 'permits'].join('.'));
    if (path.includes('none')) {
      throw this.mistake(
        `${place}. Under "none", a grant would take records away. Compare the related rows' fields there`,
      );
    }
    if (type.idField === undefined)
      throw this.mistake(`${place}, but ${quote(type.name)} has no id to permit. Use "some"`);
    this.count(1);
    if (typeof action !== 'string' || !ONE_ACTION.test(action) || action.trim() !== action) {
      // The asked action may be "*" or a client's text, which is no mistake of the scope's.
      if (action === undefined || action === null || action === this.listener.action) return NONE;
      throw this.mistake(
        `${describeValue(action)} for ${place}. Give just one action, such as "read", with no type before it`,
      );
    }
    this.listener.onPermits();
    return { op: 'permits', type, action };
  }

  private readField(field: string, type: FieldType, given: unknown): ConditionTree {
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
        if (typeof operand !== 'boolean') return this.unknown;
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
        return value === undefined ? this.unknown : { op, field, type, value };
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
    if (!list) return this.unknown;
    // A database compares with each date on its own.
    if (type === 'date') this.count(Math.max(list.length - 1, 0));
    let values = list.map((each) => this.convert(field, type, each)) as FieldValue[];
    if (values.includes(undefined!)) {
      // Dropping it would let through the very records that it was meant to keep out.
      if (op === 'notIn' || this.unknown === ALL) return this.unknown;
      values = values.filter((value) => value !== undefined);
    }
    return op === 'in' ? isIn(field, type, values) : { op, field, type, values };
  }

  private convert(field: string, type: FieldType, given: unknown): FieldValue | undefined {
    const value = toFieldValue(type, given);
    if (value === undefined) this.listener.onMismatch(this.type, field, given);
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
