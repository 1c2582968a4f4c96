import { ConfigurationError, type RecordSource, type TypeFields } from '../adapter/index.js';
import { isObject } from './arguments.js';
import { withDateRanges } from './date-ranges.js';
import { DIALECTS, quoteName, type DialectName } from './dialects.js';
import { openTable } from './open-table.js';
import { checkOptions, COLUMNS, DIALECT, isText, type OptionChecks } from './options.js';
import { toText } from './pieces.js';
import { sqlWriter } from './write-sql.js';

export interface FromSqlOptions {
  dialect: DialectName;
  /**
   * Runs one statement with bound parameters, and gives an array of row objects. Types that have the
   * very same function are joined in one statement.
   */
  query(this: void, sql: string, params: never[]): unknown;
  /** A table or view, such as `pages` or `wiki.pages`, or a `SELECT` in parentheses. */
  table: string;
  /** The column of each field, such as `space_id`. Default: the field's name. */
  columns?: Readonly<Record<string, string>>;
}

const NAME = /(?:[\p{L}_][\p{L}\p{N}_$]*|"[^"]+"|`[^`]+`)/u.source;
const COLUMN = new RegExp(`^${NAME}$`, 'u');
const TABLE = new RegExp(`^(?:${NAME}(?:\\.${NAME})*|\\([^]+\\))$`, 'u');

const OPTIONS: OptionChecks<FromSqlOptions> = {
  dialect: DIALECT,
  query: ['a function', (value) => typeof value === 'function'],
  table: [
    'the name of a table, with no alias, or a SELECT in parentheses',
    (value) => isText(value) && TABLE.test(value as string),
  ],
  columns: COLUMNS,
};

/** A `recordSource` on any driver. */
export function fromSql(options: FromSqlOptions): RecordSource {
  checkOptions('fromSql', options, OPTIONS, ['dialect', 'query', 'table']);
  const { dialect, query, table } = options;
  const quoted = (names: string): string =>
    names.replace(new RegExp(NAME, 'gu'), (name) =>
      /^["`]/.test(name) ? name : quoteName(dialect, name),
    );
  return {
    open(type) {
      const names = new Map(columnsOf(type, options));
      const columns = new Map([...names].map(([field, name]) => [field, quoted(name)]));
      const sql = {
        dialect,
        name: table.startsWith('(') ? table : quoted(table),
        column: (alias: string, field: string) => `${alias}.${columns.get(field)}`,
        writer: withDateRanges(sqlWriter(DIALECTS[dialect])),
      };
      const opened = openTable(type, sql, {
        database: query,
        async run(pieces) {
          const params: unknown[] = [];
          return toRows(await query(toText(pieces, dialect, params), params as never[]), type);
        },
      });
      // A driver's rows have the column's name, and not the field's.
      const keysOf = (field: string): string[] =>
        names.has(field) ? [names.get(field)!.replace(/^["`]|["`]$/g, '')] : [];
      return { ...opened, keysOf };
    },
  };
}

function columnsOf({ fields }: TypeFields, { columns = {} }: FromSqlOptions): [string, string][] {
  const given = new Map(Object.entries(columns));
  const stray = [...given.keys()].find((field) => !fields.has(field));
  if (stray !== undefined)
    throw new ConfigurationError(`"columns" names "${stray}", which is not in "fields".`);
  return [...fields.keys()].map((field) => {
    const name = given.get(field) ?? field;
    if (COLUMN.test(name)) return [field, name];
    throw new ConfigurationError(
      `"columns" must give the bare name of a column for "${field}", such as "owner_id". For an expression, make "table" a view or a SELECT.`,
    );
  });
}

function toRows(result: unknown, { name }: TypeFields): Record<string, unknown>[] {
  if (Array.isArray(result) && result.every(isObject)) return result;
  throw new ConfigurationError(
    `The "query" that fromSql has for "${name}" must give an array with one object for each row. With pg, return the "rows" of its result. With mysql2, return the first of [rows, fields].`,
  );
}
