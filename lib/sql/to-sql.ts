import {
  ConfigurationError,
  recordTypeOf,
  type PermittedRecords,
  type RecordTypeInfo,
} from '../adapter/index.js';
import { isObject } from './arguments.js';
import { DIALECTS, quoteName, type DialectName } from './dialects.js';
import { checkOptions, COLUMNS, DIALECT, isText, type OptionChecks } from './options.js';
import { toText } from './pieces.js';
import { writeFilter } from './write-filter.js';

export interface SqlFilter {
  sql: string;
  params: unknown[];
}

export interface ToSqlOptions<Row extends object = object> {
  dialect: DialectName;
  /** The SQL of each field, such as `d.owner_id`. It is not escaped. Default: the quoted field name. */
  columns?: [keyof Row] extends [never]
    ? Record<string, string>
    : { [Field in keyof Row]?: string } | { [Field in keyof Row | `${string}.${string}`]?: string };
  /** On Postgres, the number of the first of `params`. Default: 1. */
  firstParameter?: number;
  /** Your own filter, joined so that an OR in it cannot escape the rule. Its `params` come first. */
  where?: { sql: string; params?: readonly unknown[] };
}

/** The permitted records as a condition for `WHERE`, in parentheses and with every value bound. */
export function toSql<Row extends object>(
  permitted: PermittedRecords<Row>,
  options: ToSqlOptions<Row>,
): SqlFilter {
  const type = recordTypeOf(permitted, 'toSql');
  checkOptions('toSql', options, OPTIONS, ['dialect']);
  const { dialect, firstParameter = 1, where } = options;
  const columns = columnsOf(type, options);
  const params = [...(where?.params ?? [])];
  const pieces = writeFilter('toSql', permitted, DIALECTS[dialect]);
  const rule = toText(pieces, dialect, params, { first: firstParameter, columns });
  return { sql: where ? `((${where.sql}) AND ${rule})` : rule, params };
}

function columnsOf(
  type: RecordTypeInfo,
  { dialect, columns = {} }: ToSqlOptions,
): Map<string, string> {
  const given = new Map(Object.entries(columns));
  for (const field of given.keys()) type.checkField(field, 'columns');
  const sqlOf = (field: string): string => {
    if (given.has(field)) return `(${given.get(field)})`;
    if (!field.includes('.')) return quoteName(dialect, field);
    throw new ConfigurationError(
      `toSql cannot tell the column of "${field}". Name it in "columns".`,
    );
  };
  return new Map([...type.fields.keys()].map((field) => [field, sqlOf(field)]));
}

const OPTIONS: OptionChecks<ToSqlOptions> = {
  dialect: DIALECT,
  columns: COLUMNS,
  firstParameter: [
    'a whole number above 0',
    (value) => Number.isSafeInteger(value) && Number(value) > 0,
  ],
  where: [
    '{ sql, params }, with a text and an array',
    (value) =>
      isObject(value) &&
      isText(value.sql) &&
      (value.params === undefined || Array.isArray(value.params)) &&
      Object.keys(value).every((key) => key === 'sql' || key === 'params'),
  ],
};
