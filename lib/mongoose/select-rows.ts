import {
  ConfigurationError,
  fieldsOf,
  foldRule,
  RecordMatcher,
  type ConditionTree,
  type RowQuery,
} from '../adapter/index.js';
import type { Columns } from './columns.js';
import { withDefaults } from './defaults.js';
import type { AnyModel } from './model.js';
import { joinRule } from './sealed-rule.js';
import { isPlainObject, type Filter } from './storage.js';
import { widerWriter } from './write-filter.js';

type Row = Record<string, unknown>;

/** MongoDB only preselects. The rows are tested here, so that one which cannot be read is an error. */
export async function selectRows(
  model: AnyModel,
  columns: Columns,
  { fields, where, limit }: RowQuery,
): Promise<object[]> {
  const read = [...new Set([...fields, ...fieldsOf(where)])];
  const rule = foldRule(where, withDefaults(widerWriter(columns), columns));
  const documents = await find(
    model,
    rule,
    read.map((field) => topOf(field, columns)),
    limit,
  );
  const matcher = new RecordMatcher(where as ConditionTree);
  return documents.flatMap((document) => {
    const row: Row = Object.fromEntries(
      read.map((field, place) => [field, valueOf(document[keyAt(place)], field, columns)]),
    );
    const isMatch = answerOf(matcher, row);
    // A full result has to stay full, or it would pass for the whole.
    if (isMatch === false) return documents.length >= limit ? [row] : [];
    const unreadable = (isMatch ? fields : read).filter((field) => row[field] === undefined);
    if (isMatch && unreadable.length === 0) return [row];
    throw new ConfigurationError(
      `fromMongoose cannot read "${(unreadable.length > 0 ? unreadable : read).join('" or "')}" in the document ${JSON.stringify(String(document._id))} of the model ${model.modelName}. It holds an array or a value of another type. Correct the document, or the type in "fields".`,
    );
  });
}

/** A key of our own is out of the reach of `select: false`, of `populate` and of plugins for `lean`. */
function keyAt(place: number): string {
  return `shiro${place}`;
}

/** An expression for what the first key of the field's path holds. It is never missing. */
function topOf(field: string, columns: Columns): Filter {
  const stored = `$${field.split('.')[0]}`;
  const { whenMissing } = columns.get(field)!;
  const value = { $ifNull: [stored, null] };
  if (whenMissing === undefined) return value;
  return { $cond: [{ $eq: [{ $type: stored }, 'missing'] }, { $literal: whenMissing }, value] };
}

async function find(
  model: AnyModel,
  rule: Filter,
  values: readonly Filter[],
  limit: number,
): Promise<Row[]> {
  const projection = Object.fromEntries(values.map((value, place) => [keyAt(place), value]));
  let foundCount: number | undefined;
  const query = model
    // With no session, since the look-ups of one rule run at once, which a transaction does not allow.
    .find(joinRule(model.base, {}, rule), { _id: 1, ...projection }, { limit, session: null })
    .lean<Row[]>()
    // This runs before the middleware that follows a query.
    .transform((found) => ((foundCount = found.length), found));
  const documents = await query;
  const { limit: sentLimit, skip } = query.getOptions();
  const isCut = !!sentLimit && sentLimit < limit && documents.length >= sentLimit;
  const hasAllKeys = (document: Row): boolean => values.every((_, at) => keyAt(at) in document);
  if (!isCut && !skip && documents.length === foundCount && documents.every(hasAllKeys))
    return documents;
  throw new ConfigurationError(
    `Middleware of the model ${model.modelName} has shortened what fromMongoose read, so a rule could miss a document. Hide documents only by adding to the filter, and keep the limit and the projection that a query has.`,
  );
}

/** `top` is what the first key of the field's path holds. `undefined`: it cannot be read. */
function valueOf(top: unknown, field: string, columns: Columns): unknown {
  let value = top;
  for (const key of field.split('.').slice(1)) {
    if (value === null || value === undefined) break;
    if (!isPlainObject(value)) return undefined;
    value = Object.hasOwn(value, key) ? value[key] : undefined;
  }
  return value === null || value === undefined ? null : columns.get(field)!.decode(value);
}

/** `undefined`: the answer depends on a field that cannot be read. */
function answerOf(matcher: RecordMatcher, row: Row): boolean | undefined {
  try {
    return matcher.includes(row);
  } catch {
    return undefined;
  }
}
