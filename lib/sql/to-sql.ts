import {
  ConfigurationError,
  recordTypeOf,
  type PermittedRecords,
  type RecordTypeInfo,
} from '../adapter/index.js';
import { isObject } from './arguments.js';
import { DIALECTS, type DialectName } from './dialects.js';
import { isBound, writeSql } from './write-sql.js';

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
  checkOptions(options);
  const { dialect, firstParameter = 1, where } = options;
  const columns = columnsOf(type, options);
  const params = [...(where?.params ?? [])];
  const pieces = writeSql(permitted, DIALECTS[dialect]).map((piece) => {
    if (typeof piece === 'string') return piece;
    if (!isBound(piece)) return columns.get(piece.column);
    params.push(piece.value);
    return dialect === 'postgres' ? `$${firstParameter + params.length - 1}` : '?';
  });
  return { sql: where ? `((${where.sql}) AND ${pieces.join('')})` : pieces.join(''), params };
}

function columnsOf(
  type: RecordTypeInfo,
  { dialect, columns = {} }: ToSqlOptions,
): Map<string, string> {
  const given = new Map(Object.entries(columns));
  for (const field of given.keys()) type.checkField(field, 'columns');
  // SQLite takes a name in double quotes for text if there is no such column, and then `<>` holds.
  const mark = dialect === 'postgres' ? '"' : '`';
  const sqlOf = (field: string): string => {
    if (given.has(field)) return `(${given.get(field)})`;
    if (!field.includes('.')) return mark + field + mark;
    throw new ConfigurationError(
      `toSql cannot tell the column of "${field}". Name it in "columns".`,
    );
  };
  return new Map([...type.fields.keys()].map((field) => [field, sqlOf(field)]));
}

const isText = (value: unknown): boolean => typeof value === 'string' && value !== '';

/** For each option, what it must be, and the test of that. */
const OPTIONS: Record<keyof ToSqlOptions, [string, (value: unknown) => boolean]> = {
  dialect: [
    'one of "postgres", "mysql", "sqlite"',
    (value) => typeof value === 'string' && Object.hasOwn(DIALECTS, value),
  ],
  columns: [
    'an object of SQL texts',
    (value) => isObject(value) && Object.values(value).every(isText),
  ],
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

function checkOptions(options: unknown): void {
  for (const [key, value] of Object.entries({ dialect: undefined, ...(options as object) })) {
    if (!Object.hasOwn(OPTIONS, key)) {
      throw new ConfigurationError(
        `toSql has no option ${JSON.stringify(key)}. Choose from: ${Object.keys(OPTIONS).join(', ')}.`,
      );
    }
    const [expectation, holds] = OPTIONS[key as keyof ToSqlOptions];
    if (!holds(value) && (value !== undefined || key === 'dialect'))
      throw new ConfigurationError(`The option "${key}" must be ${expectation}.`);
  }
}
