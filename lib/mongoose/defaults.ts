import { RecordMatcher, type ConditionTree, type ConditionVisitor } from '../adapter/index.js';
import type { Stop } from './model.js';
import type { Filter, Storage } from './storage.js';

// Mongoose fills a path's default into each document that it loads without that field. A check then
// sees the default, so a filter has to take the missing field for the same value.

type Comparison = Extract<ConditionTree, { field: string }>;

/** Set for a fixed default of a path at the top of the document, which each discriminator has too. */
export function fixedDefaultOf(stops: readonly Stop[], field: string): Storage['whenMissing'] {
  const values = stops.map(({ path }) =>
    typeof path?.defaultValue === 'function' ? undefined : path?.getDefault(undefined, true),
  );
  const [value] = values;
  const isPlain = ['string', 'number', 'boolean'].includes(typeof value) && !field.includes('.');
  return isPlain && values.every((each) => each === value)
    ? (value as Storage['whenMissing'])
    : undefined;
}

export function withDefaults(
  writer: ConditionVisitor<Filter>,
  columns: ReadonlyMap<string, Storage>,
): ConditionVisitor<Filter> {
  const write = (node: Comparison): Filter => {
    const { field } = node;
    const filter = (writer[node.op] as (node: Comparison) => Filter)(node);
    const { whenMissing } = columns.get(field)!;
    if (whenMissing === undefined) return filter;
    return new RecordMatcher(node).includes({ [field]: whenMissing })
      ? { $or: [filter, { [field]: { $exists: false } }] }
      : { $and: [filter, { [field]: { $exists: true } }] };
  };
  const kinds = ['in', 'notIn', 'lt', 'lte', 'gt', 'gte', 'isNull', 'isNotNull'];
  return { ...writer, ...Object.fromEntries(kinds.map((kind) => [kind, write])) };
}
