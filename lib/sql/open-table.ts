import type { LinkedType, TypeFields } from '../adapter/index.js';
import { DIALECTS } from './dialects.js';
import { isBound, type Piece } from './pieces.js';
import type { SqlTable, TableSql } from './sql-table.js';
import { RelatedWriter } from './write-related.js';
import { checkParameters } from './write-sql.js';

export interface SqlClient {
  /** The same object for all tables that one statement can join. */
  readonly database: object;
  /** Runs a statement, whose columns are `k0`, `k1` and so on. */
  run(
    pieces: readonly Piece[],
    columnCount: number,
  ): PromiseLike<readonly Record<string, unknown>[]>;
  /** Gives a stored id or link as a record holds it. */
  decode?(field: string, stored: unknown): unknown;
}

/** Around this many, reading a loop's ids takes as long as testing the rows of one page of a list. */
const MAX_LOOP_IDS = 2000;

/** The table of every source that writes SQL. */
export function openTable(type: TypeFields, sql: TableSql, client: SqlClient): SqlTable {
  const { dialect } = sql;
  const decode = (field: string, stored: unknown): unknown =>
    stored === null || !client.decode ? stored : client.decode(field, stored);
  const table: SqlTable = {
    sql,
    database: client.database,
    ...(dialect === 'postgres' && { maxLoopIds: MAX_LOOP_IDS }),
    // A recursive query of MariaDB cannot start from the row around it.
    canJoin: ({ op }, isNarrow) => !(op === 'loop' && isNarrow && dialect === 'mysql'),
    async select(query) {
      const linked = { ...type, table } as TypeFields as LinkedType;
      const pieces = new RelatedWriter(dialect).select(linked, query);
      checkParameters(pieces.filter(isBound).length, DIALECTS[dialect]);
      const rows = await client.run(pieces, query.fields.length);
      const columns = query.fields.map((_, place) => `k${place}`);
      return rows.map((row) => {
        const keys: Record<string, unknown> = {};
        query.fields.forEach((field, place) => (keys[field] = decode(field, row[columns[place]!])));
        return keys;
      });
    },
  };
  return table;
}
