import type { ConditionVisitor, LinkedType, RecordTable } from '../adapter/index.js';
import type { DialectName } from './dialects.js';
import type { Piece } from './pieces.js';

/** How a record type's table is written in SQL. */
export interface TableSql {
  readonly dialect: DialectName;
  /** What stands after `FROM`. It is read each time that a statement names the table. */
  readonly name: string | readonly Piece[];
  column(alias: string, field: string): string;
  /** What a row must meet to exist for the ORM, such as not being soft-deleted. */
  present?(alias: string): Piece[][];
  /** Writes the comparisons. */
  readonly writer: ConditionVisitor<readonly Piece[]>;
  /** Gives a value as the field's column stores it, if `writer` has not done that. */
  encode?(field: string, value: unknown): unknown;
}

export interface SqlTable extends RecordTable {
  readonly sql: TableSql;
}

/** For a type that a rule joins, which is then in the same database as a table that writes SQL. */
export function sqlOf({ table }: LinkedType): TableSql {
  return (table as SqlTable).sql;
}
