import type { ValueTransformer } from 'typeorm';
import type {
  ConditionVisitor,
  FieldValue,
  ListComparison,
  RangeComparison,
} from '../adapter/index.js';
import type { Comparison } from '../sql/dialects.js';

/** How an entity stores a field. A plain column, also an embedded one, needs none of these. */
export interface FieldMapping {
  /** For a `@RelationId`: the relation, whose join column holds the value. */
  readonly relation?: string | undefined;
  /** For a `@VirtualColumn`. */
  readonly query?: ((alias: string) => string) | undefined;
  readonly transformer?: ValueTransformer | ValueTransformer[] | undefined;
}

/** The values as a column with this transformer holds them. `undefined` if that is as they are. */
export function storedValuesOf(
  comparison: Comparison,
  transformer: FieldMapping['transformer'],
): FieldValue[] | undefined {
  if (!transformer || comparison.type === 'date') return undefined;
  const values = 'values' in comparison ? comparison.values : [comparison.value];
  const stored = values.map((value) => transform([transformer].flat(), value));
  return stored.every((each, place) => String(each) === String(values[place])) ? undefined : stored;
}

/** A transformer for a value object cannot take the plain value, which is then the stored one. */
function transform(transformers: readonly ValueTransformer[], value: FieldValue): FieldValue {
  try {
    const stored = transformers.reduce<unknown>((each, next) => next.to(each), value);
    return ['string', 'number', 'boolean'].includes(typeof stored) ? (stored as FieldValue) : value;
  } catch {
    return value;
  }
}

/** Lets `change` see, and replace, each comparison that has values. */
export function withValues<Result>(
  next: ConditionVisitor<Result>,
  change: (comparison: Comparison) => FieldValue[] | undefined,
): ConditionVisitor<Result> {
  const typeOf = ([first]: FieldValue[]): Comparison['type'] => typeof first as Comparison['type'];
  const onList = (list: ListComparison): Result => {
    const values = change(list);
    return next[list.op](values ? { ...list, values, type: typeOf(values) } : list);
  };
  const onRange = (range: RangeComparison): Result => {
    const values = change(range);
    // With no type of ours, the database reads the value as its column's.
    return next[range.op](values ? { ...range, value: values[0]!, type: 'number' } : range);
  };
  return {
    ...next,
    in: onList,
    notIn: onList,
    lt: onRange,
    lte: onRange,
    gt: onRange,
    gte: onRange,
  };
}
