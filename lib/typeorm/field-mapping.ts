import type { ValueTransformer } from 'typeorm';
import type {
  ConditionVisitor,
  FieldValue,
  NullComparison,
  RangeComparison,
} from '../adapter/index.js';
import { isDate } from '../sql/arguments.js';
import type { Comparison } from '../sql/dialects.js';

type Transformers = ValueTransformer | ValueTransformer[] | undefined;

/** How an entity stores a field. A plain column, also an embedded one, needs none of these. */
export interface FieldMapping {
  /**
   * For a relation or its `@RelationId`: the foreign key, as `owner.id`. TypeORM would take a bare
   * `owner` for the `owner` of an embedded object, if there is one.
   */
  readonly relation?: string | undefined;
  /** For a `@VirtualColumn`. */
  readonly query?: ((alias: string) => string) | undefined;
  readonly transformer?: Transformers;
  /** For a field such as `parent.id`, which is null if there is no parent, whatever the transformer. */
  readonly isOfRelated?: boolean;
  /** The column's, such as `'varchar'` or `String`. */
  readonly type?: unknown;
  readonly isArray?: boolean | undefined;
  /** For a relation, or a field of one, that no single column of the entity's own table holds. */
  readonly needsJoin?: boolean;
}

export type AnyComparison = Comparison | NullComparison;

/** Has `write` take the place of the functions for every kind of comparison. */
export function withComparisons<Result>(
  next: ConditionVisitor<Result>,
  write: (comparison: AnyComparison, asItIs: (comparison: AnyComparison) => Result) => Result,
): ConditionVisitor<Result> {
  const asItIs = (comparison: AnyComparison): Result => next[comparison.op](comparison as never);
  const each = (comparison: AnyComparison): Result => write(comparison, asItIs);
  const ranges = { lt: each, lte: each, gt: each, gte: each };
  return { ...next, ...ranges, in: each, notIn: each, isNull: each, isNotNull: each };
}

/** Writes each comparison about the values that the column holds, and not those of the entity. */
export function withStoredValues<Result>(
  next: ConditionVisitor<Result>,
  mappingOf: (field: string) => FieldMapping,
): ConditionVisitor<Result> {
  return withComparisons(next, (comparison, asItIs) => {
    const { op, field } = comparison;
    const mapping = mappingOf(field);
    // MySQL takes a number for a position in the enum.
    const write = (stored: AnyComparison): Result =>
      asItIs(
        'values' in stored && isEnum(mapping)
          ? { ...stored, type: 'string', values: stored.values.map(String) }
          : stored,
      );
    if (op === 'isNull' && storesValueAsNull(mapping)) return next.none();
    const result = write(asStored(comparison, mapping));
    const forNull = storedNull(mapping.transformer);
    if (forNull === undefined) return result;
    const list = { field, type: typeOf(forNull), values: [forNull] };
    return op === 'isNull'
      ? next.or([result, write({ ...list, op: 'in' })])
      : next.and([result, write({ ...list, op: 'notIn' })]);
  });
}

/** A stored id or link, as the entity has it. */
export function fromStored(stored: unknown, { transformer }: FieldMapping): unknown {
  const value = through('from', stored, transformer);
  // A value object is compared by the value that it stores.
  return typeof value === 'object' && value !== null ? stored : value;
}

export function isEnum({ type }: FieldMapping): boolean {
  return type === 'enum' || type === 'simple-enum';
}

export function isChangedBy(comparison: AnyComparison, mapping: FieldMapping): boolean {
  const { op, type } = comparison;
  const { transformer } = mapping;
  const forNull = storedNull(transformer);
  const isForNull = (value: FieldValue): boolean => String(value) === String(forNull);
  if (forNull !== undefined && (comparison.op !== 'in' || comparison.values.some(isForNull)))
    return true;
  if (op === 'isNull') return storesValueAsNull(mapping);
  // MySQL and SQLite take a boolean for 1 or 0 anyway, and Postgres gives an error.
  if (type === 'boolean' && [0, 1].every((bit) => through('to', !!bit, transformer) === bit))
    return false;
  return asStored(comparison, mapping) !== comparison;
}

/** The very same object, if the transformer changes none of its values. */
function asStored(comparison: AnyComparison, mapping: FieldMapping): AnyComparison {
  const { transformer } = mapping;
  if (!transformer || !('value' in comparison || 'values' in comparison)) return comparison;
  const given = 'value' in comparison ? [comparison.value] : comparison.values;
  const stored = given.map((each) =>
    comparison.type === 'date' ? storedDate(each, mapping) : storedValue(each, transformer),
  );
  const changed = stored.find((each) => each !== undefined);
  if (changed === undefined) return comparison;
  const values = stored.map((each, place) =>
    isDate(each) ? each.toISOString() : ((each ?? given[place]) as FieldValue),
  );
  if ('values' in comparison)
    return { ...comparison, values, type: isDate(changed) ? 'date' : typeOf(changed) };
  const op = withoutRoundedBound(comparison, transformer);
  return { ...comparison, op, value: values[0]!, type: isDate(changed) ? 'date' : 'number' };
}

/** If `to` rounds the bound, as to a day or a cent, the rows at the rounded one may be outside the range. */
function withoutRoundedBound(
  { op, type, value }: RangeComparison,
  transformer: Transformers,
): RangeComparison['op'] {
  const bound = type === 'date' ? new Date(value as string) : value;
  const rounded = Number(through('from', through('to', bound, transformer), transformer) ?? NaN);
  if (op === 'gte' && rounded < Number(bound)) return 'gt';
  return op === 'lte' && rounded > Number(bound) ? 'lt' : op;
}

/** A `number` is bound with no cast, which suits bytes and dates too. */
function typeOf(stored: unknown): 'string' | 'number' {
  return typeof stored === 'string' ? 'string' : 'number';
}

/**
 * `undefined` if it is stored as it is. That includes a transformer for a value object, which cannot
 * take the plain value.
 */
function storedValue(value: FieldValue, transformer: Transformers): unknown {
  const stored = (through('to', value, transformer) ?? value) as FieldValue;
  return typeof stored !== 'object' && String(stored) === String(value) ? undefined : stored;
}

/** `undefined` if it is stored as the same date, or as its second or day. */
function storedDate(value: FieldValue, { transformer, type }: FieldMapping): unknown {
  const date = new Date(value as string);
  const stored = through('to', date, transformer) ?? undefined;
  if (isDate(stored)) return stored.getTime() === date.getTime() ? undefined : stored;
  const isTextColumn = type === String || (typeof type === 'string' && /char|text/.test(type));
  if (typeof stored !== 'string' || isTextColumn || /^-?\d+$/.test(stored)) return stored;
  // For a column of dates, TypeORM reads the text in this way.
  const read = new Date(stored);
  const lost = date.getTime() - read.getTime();
  return stored.includes(':') && (lost < 0 || lost >= 1000) ? read : undefined;
}

/** Whether a NULL in the column stands for a value of the entity, which is then never null. */
function storesValueAsNull({ transformer, isOfRelated }: FieldMapping): boolean {
  if (isOfRelated) return false;
  const value = through('from', null, transformer) ?? undefined;
  return value !== undefined && through('to', value, transformer) === null;
}

/** What the column holds where the entity has null, if that is not NULL. */
function storedNull(transformer: Transformers): FieldValue | undefined {
  const stored = through('to', null, transformer) ?? undefined;
  const isReadAsNull = stored !== undefined && through('from', stored, transformer) === null;
  return isReadAsNull ? (stored as FieldValue) : undefined;
}

function through(way: 'to' | 'from', value: unknown, transformer: Transformers): unknown {
  const all = [transformer ?? []].flat();
  try {
    return (way === 'to' ? all : all.reverse()).reduce<unknown>(
      (each, next) => next[way](each),
      value,
    );
  } catch {
    return undefined;
  }
}
