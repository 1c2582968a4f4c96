import {
  fieldsOf,
  foldRule,
  RecordMatcher,
  type ConditionTree,
  type ConditionVisitor,
  type ListComparison,
  type RowQuery,
  type TypeFields,
} from '../adapter/index.js';
import { hasRelation } from '../sql/has-relation.js';
import type { FindRows } from './extensions.js';
import type { Schema } from './model.js';
import { checkValueCount, maxValuesOf, ruleWriter } from './write-related.js';
import type { Where } from './write-where.js';

/** The values that are kept free for a rule's ranges. */
const RANGES = 20;

/** Where the database may compare text loosely, it only preselects, and the rows are tested here. */
export async function selectRows(
  findRows: (query: FindRows) => PromiseLike<object[]>,
  type: TypeFields,
  schema: Schema,
  { fields, where, limit }: RowQuery,
): Promise<object[]> {
  const testsRows = !schema.isExact && !hasRelation(where);
  let count = 0;
  const writer = ruleWriter(type, schema, (values) => (count += values));
  // A loose `notIn` would leave out rows that meet the rule, and too many values cannot be sent.
  const preselect = (list: ListComparison): Where =>
    (list.op === 'notIn' && list.type === 'string') ||
    count + list.values.length > maxValuesOf(schema) - RANGES
      ? writer.isNotNull({ op: 'isNotNull', field: list.field, type: list.type })
      : writer[list.op](list);
  const wider: ConditionVisitor<Where> = { ...writer, in: preselect, notIn: preselect };
  const filter = foldRule(where, testsRows ? wider : writer);
  checkValueCount(count, schema);
  const selected = testsRows ? [...fields, ...fieldsOf(where)] : fields;
  const select = Object.fromEntries(selected.map((field) => [field, true]));
  const rows = await findRows({ where: filter, select, take: limit });
  // A full result has to stay full, or it would pass for the whole.
  if (!testsRows || rows.length >= limit) return rows;
  const matcher = new RecordMatcher(where as ConditionTree);
  return rows.filter((row) => matcher.includes(row));
}
