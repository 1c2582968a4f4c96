import {
  Column,
  is,
  isSQLWrapper,
  sql,
  type SQL,
  type SQLChunk,
  type SQLWrapper,
} from 'drizzle-orm';
import { MySqlColumn } from 'drizzle-orm/mysql-core';
import { PgColumn } from 'drizzle-orm/pg-core';
import { SQLiteColumn } from 'drizzle-orm/sqlite-core';
import {
  ConfigurationError,
  expectRead,
  recordTypeOf,
  type FieldType,
  type PermittedRecords,
} from '../adapter/index.js';
import { isDate, notAFilter } from '../sql/arguments.js';
import { bind, DIALECTS, writeRange } from '../sql/dialects.js';
import { isBound, writeSql, type Dialect } from '../sql/write-sql.js';

const ADVICE = 'A second .where() replaces the first. Give your own filter to toDrizzle.';

/** The kinds of column that hold one value, which the database can compare as it stands. */
const PLAIN_KINDS = ['string', 'number', 'bigint', 'boolean', 'date', 'custom'];

/**
 * A condition for `.where()`: the permitted records that also meet your own. `table` has a column
 * under the name of each field, and may be an alias, a view or an object of columns.
 */
export function toDrizzle(permitted: PermittedRecords, table: object, where?: SQLWrapper): SQL {
  const type = recordTypeOf(permitted, 'toDrizzle');
  if (where !== undefined && !isSQLWrapper(where)) throw notAFilter('toDrizzle', where, '.where()');
  // All of them, so that a missing one fails for every user, and not only for those with its scope.
  const columns = new Map(
    [...type.fields].map(([field, fieldType]) => [field, columnOf(table, field, fieldType)]),
  );
  const pieces = writeSql(permitted, dialectOf(columns.get(type.idField)!, columns));
  const rule = sql.join(
    pieces.map((piece): SQLChunk => {
      if (typeof piece === 'string') return sql.raw(piece);
      if (!isBound(piece)) return columns.get(piece.column);
      return sql.param(encode(piece.value, columns.get(piece.field)!));
    }),
  );
  const { queryChunks } = rule;
  const onRead = expectRead(permitted, 'toDrizzle', ADVICE);
  Object.defineProperty(rule, 'queryChunks', { get: () => (onRead(), queryChunks) });
  return where ? sql`((${where}) AND ${rule})` : sql`${rule}`;
}

/** Drizzle 1 says `object date` and `string uuid`, where earlier versions said `date` and `string`. */
function kindOf({ dataType }: Column): string {
  const [general, special] = dataType.split(' ') as [string, string?];
  return general === 'object' ? (special ?? general) : general;
}

function columnOf(table: object, field: string, type: FieldType): Column {
  const column = (table as Record<string, unknown> | undefined)?.[field];
  if (!is(column, Column)) {
    throw new ConfigurationError(
      `toDrizzle found no column "${field}" in the table. Give one that has each of the type's fields, as in { ...getTableColumns(table), '${field}': table.other }.`,
    );
  }
  if (type !== 'string' && misreadsNumbers(column)) {
    throw new ConfigurationError(
      `toDrizzle cannot compare the enum "${field}" as a number. Make it a "string" in the type's fields.`,
    );
  }
  // In Drizzle 1 an array has the kind of its items.
  const isArray = Boolean((column as { dimensions?: number }).dimensions);
  const isBytes = column.columnType === 'SQLiteBigInt';
  if (PLAIN_KINDS.includes(kindOf(column)) && !isArray && !isBytes) return column;
  throw new ConfigurationError(
    `toDrizzle cannot compare "${field}", which is stored as JSON, an array or bytes. Use a plain column.`,
  );
}

/** MySQL takes a number for a position in the enum, which starts at 1. */
function misreadsNumbers({ columnType, enumValues = [] }: Column): boolean {
  const isEnum = columnType.startsWith('MySqlEnum');
  return isEnum && enumValues.some((value, place) => value !== String(place + 1));
}

function dialectOf(id: Column, columns: ReadonlyMap<string, Column>): Dialect {
  if (is(id, PgColumn)) return DIALECTS.postgres;
  if (is(id, MySqlColumn)) return DIALECTS.mysql;
  if (!is(id, SQLiteColumn))
    throw new ConfigurationError('toDrizzle takes a table of Postgres, MySQL or SQLite.');
  return {
    ...DIALECTS.sqlite,
    // A column that gives a `Date` holds a number, and one that gives text holds text.
    range: (comparison) =>
      kindOf(columns.get(comparison.field)!) === 'date'
        ? writeRange(comparison, [bind(comparison, comparison.value)])
        : DIALECTS.sqlite.range(comparison),
  };
}

/** As the column would store it, so that both sides of a comparison have one form. */
function encode(value: unknown, column: Column): unknown {
  const kind = kindOf(column);
  if (kind === 'custom' && Array.isArray(value))
    return value.map((each) => column.mapToDriverValue(each));
  // On Postgres, Drizzle before 0.30 would drop a date's milliseconds.
  if (kind === 'custom' || (kind === 'date' && !is(column, PgColumn)))
    return column.mapToDriverValue(value);
  if (!isDate(value)) return value;
  const text = value.toISOString();
  return is(column, MySqlColumn) ? text.replace('T', ' ').slice(0, -1) : text;
}
