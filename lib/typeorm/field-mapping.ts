import type { ValueTransformer } from 'typeorm';
import type { ConditionVisitor, FieldValue, NullComparison } from '../adapter/index.js';
import { isDate } from '../sql/arguments.js';
import type { Comparison } from '../sql/dialects.js';

type Transformers = ValueTransformer | ValueTransformer[] | undefined;

/** How an entity stores a field. A plain column, also an embedded one, needs none of these. */
export interface FieldMapping {
  /** For a `@RelationId`: the relation, whose join column holds the value. */
  readonly relation?: string | undefined;
  /** For a `@VirtualColumn`. */
  readonly query?: ((alias: string) => string) | undefined;
  readonly transformer?: Transformers;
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
  transformerOf: (field: string) => Transformers,
): ConditionVisitor<Result> {
  return withComparisons(next, (comparison, write) => {
    const { op, field } = comparison;
    if (op === 'isNull' && storesValueAsNull(transformerOf(field))) return next.none();
    const result = write(asStored(comparison, transformerOf(field)));
    const forNull = storedNull(transformerOf(field));
    if (forNull === undefined) return result;
    const list = { field, type: typeOf(forNull), values: [forNull] };
    return op === 'isNull'
      ? next.or([result, next.in({ ...list, op: 'in' })])
      : next.and([result, next.notIn({ ...list, op: 'notIn' })]);
  });
}

export function isChangedBy(comparison: AnyComparison, transformer: Transformers): boolean {
  const hasOwnNull = comparison.op !== 'in' && storedNull(transformer) !== undefined;
  const isNeverNull = comparison.op === 'isNull' && storesValueAsNull(transformer);
  return hasOwnNull || isNeverNull || asStored(comparison, transformer) !== comparison;
}

/** The very same object, if the transformer changes none of its values. */
function asStored(comparison: AnyComparison, transformer: Transformers): AnyComparison {
  if (!transformer) return comparison;
  const store = (value: FieldValue): FieldValue =>
    comparison.type === 'date' ? storedDate(value, transformer) : storedValue(value, transformer);
  if ('value' in comparison) {
    const value = store(comparison.value);
    const type = comparison.type === 'date' && /T.*Z$/.test(String(value)) ? 'date' : 'number';
    return value === comparison.value ? comparison : { ...comparison, value, type };
  }
  if (!('values' in comparison)) return comparison;
  const values = comparison.values.map(store);
  const changed = values.find((each, place) => each !== comparison.values[place]);
  return changed === undefined ? comparison : { ...comparison, values, type: typeOf(changed) };
}

/** A `number` is bound with no cast, which suits bytes and dates too. */
function typeOf(stored: unknown): 'string' | 'number' {
  return typeof stored === 'string' ? 'string' : 'number';
}

/** A transformer for a value object cannot take the plain value, which is then the stored one. */
function storedValue(value: FieldValue, transformer: Transformers): FieldValue {
  const stored = (through('to', value, transformer) ?? value) as FieldValue;
  // MySQL and SQLite take a boolean for 1 or 0 anyway.
  const same = typeof value === 'boolean' && typeof stored === 'number' ? Number(value) : value;
  return typeof stored !== 'object' && String(stored) === String(same) ? value : stored;
}

/** As text it is taken to be the same date. */
function storedDate(value: FieldValue, transformer: Transformers): FieldValue {
  const stored = through('to', new Date(value as string), transformer) ?? value;
  if (isDate(stored)) return stored.toISOString();
  return typeof stored === 'string' && !/^-?\d+$/.test(stored) ? value : (stored as FieldValue);
}

/** Whether a NULL in the column stands for a value of the entity, which is then never null. */
function storesValueAsNull(transformer: Transformers): boolean {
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
