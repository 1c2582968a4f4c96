import {
  fieldsOf,
  type Link,
  type LinkedType,
  type Loop,
  type RuleTree,
  type Step,
} from '../adapter/index.js';
import type { DialectName } from './dialects.js';
import { joinPieces, sql, type Piece } from './pieces.js';

// A loop as a recursive query. UNION drops a row that was seen before, so a cycle in the data ends.

/** One table of a statement, under its alias. */
export interface SqlRow {
  readonly type: LinkedType;
  column(field: string): string;
}

export interface AliasedRow extends SqlRow {
  /** What stands after `FROM`. */
  readonly from: readonly Piece[];
  readonly present: readonly (readonly Piece[])[];
}

/**
 * How a condition will be used.
 * - `narrow`: it is tested on a few known rows, so each relation is followed from them.
 * - `list`: it filters rows, and the database chooses how.
 * - `whole`: every row that meets it is wanted, so each alternative gets a query that can use an index.
 */
export type Use = 'narrow' | 'list' | 'whole';

/** What a loop needs of the statement around it. */
export interface Statement {
  readonly dialect: DialectName;
  alias(): string;
  open(type: LinkedType): AliasedRow;
  condition(tree: RuleTree, row: SqlRow, use: Use): readonly Piece[];
  equal(type: LinkedType, field: string, left: Piece, right: Piece): Piece[];
  /** One `SELECT` of the id for each alternative of the condition. */
  selectIds(type: LinkedType, tree: RuleTree): Piece[][];
}

/** MariaDB prints the expression that has overflowed, and so this text. */
const TOO_DEEP = "'nestjs-shiro: the tree is deeper than max_recursive_iterations'";

/** Whether the row is in the loop. It goes upwards from that row, and stops at the first grant. */
export function writeUpwards(loop: Loop, row: SqlRow, statement: Statement): Piece[] {
  const name = statement.alias();
  const fields = [...new Set(fieldsOf(loop))];
  const reached = {
    type: loop.type,
    column: (field: string) => `${name}.k${fields.indexOf(field)}`,
  };
  const columnsOf = (each: SqlRow): string => fields.map((field) => each.column(field)).join(', ');
  const steps = loop.steps.map((step): Term => {
    const { rows, conditions } = follow(step, reached, statement, 'narrow');
    return { select: columnsOf(rows.at(-1)!), rows, conditions };
  });
  return sql`EXISTS (WITH RECURSIVE ${name} (${fields.map((_, place) => `k${place}`).join(', ')})
    AS (SELECT ${columnsOf(row)} UNION ${recursion(name, steps, statement)})
    SELECT 1 FROM ${name} WHERE ${statement.condition(loop.base, reached, 'narrow')})`;
}

/** A query of every id in the loop, as `k0`. It goes downwards from the rows that meet the base. */
export function writeDownwards(loop: Loop, statement: Statement, limit?: number): Piece[] {
  const { type } = loop;
  const id = type.idField!;
  const name = statement.alias();
  const termOf = (step: Step): Term => {
    const row = statement.open(type);
    // Where the last link holds the other's id, that is all that is needed of the other.
    const last = step.path.at(-1)!;
    const needsLast = last.where.op !== 'all' || last.link.relatedField !== id;
    const path = needsLast ? step.path : step.path.slice(0, -1);
    const { rows, conditions } = follow({ ...step, path }, row, statement, 'list');
    const above = (rows.at(-1) ?? row).column(needsLast ? id : last.link.field);
    const isReached = statement.equal(type, id, above, `${name}.k0`);
    return {
      select: row.column(id),
      rows: [row, ...rows],
      conditions: [isReached, ...row.present, ...conditions],
    };
  };
  // Postgres expects ten rows of an array, and so does not take the query for one worth compiling.
  // With the limit, it plans to find the first rows quickly.
  const startOf = (ids: Piece[]): Piece[] =>
    statement.dialect === 'postgres'
      ? sql`SELECT unnest(ARRAY(${ids}${limit ? ` LIMIT ${limit}` : ''}))`
      : ids;
  const starts = statement.selectIds(type, loop.base).map(startOf);
  const all = sql`WITH RECURSIVE ${name} (k0)
    AS (${joinPieces(starts, ' UNION ')} UNION ${recursion(name, loop.steps.map(termOf), statement)})
    SELECT k0 FROM ${name}`;
  if (statement.dialect !== 'mysql') return all;

  // MariaDB ends a deep recursion with only a warning. Then a step still leads to a row that it lacks.
  const missed = loop.steps.map(termOf).map((term) => {
    const other = statement.alias();
    const isNew = sql`${term.select} NOT IN (SELECT ${other}.k0 FROM ${name} ${other})`;
    return sql`EXISTS (${writeTerm({ ...term, conditions: [...term.conditions, isNew] }, name)})`;
  });
  return sql`${all} WHERE ~0 + LENGTH(${TOO_DEEP}) * (${joinPieces(missed, ' OR ')}) > 0`;
}

/** One step, from a row that has been reached. */
interface Term {
  readonly select: string;
  readonly rows: readonly AliasedRow[];
  readonly conditions: readonly (readonly Piece[])[];
}

function follow(step: Step, start: SqlRow, statement: Statement, use: Use): Omit<Term, 'select'> {
  const rows: AliasedRow[] = [];
  const conditions: (readonly Piece[])[] = [];
  const keepTo = (where: RuleTree, row: SqlRow): void => {
    if (where.op !== 'all') conditions.push(statement.condition(where, row, use));
  };
  keepTo(step.where, start);
  for (const { link, where } of step.path) {
    const row = statement.open(link.to);
    const linked = writeLink(link, (rows.at(-1) ?? start).column(link.field), row, statement);
    conditions.push(linked, ...row.present);
    keepTo(where, row);
    rows.push(row);
  }
  return { rows, conditions };
}

export function writeLink(link: Link, own: Piece, row: SqlRow, statement: Statement): Piece[] {
  return statement.equal(link.to, link.relatedField, row.column(link.relatedField), own);
}

function writeTerm({ select, rows, conditions }: Term, ...before: string[]): Piece[] {
  const tables = joinPieces([...before, ...rows.map(({ from }) => from)], ', ');
  return sql`SELECT ${select} FROM ${tables} WHERE ${joinPieces(conditions, ' AND ')}`;
}

function recursion(name: string, steps: readonly Term[], statement: Statement): Piece[] {
  if (statement.dialect !== 'postgres')
    return joinPieces(
      steps.map((step) => writeTerm(step, name)),
      ' UNION ',
    );
  // Postgres takes the recursive table only once. OFFSET keeps it from reading a whole table for each level.
  const next = statement.alias();
  const terms = joinPieces(
    steps.map((step) => writeTerm(step)),
    ' UNION ALL ',
  );
  return sql`SELECT ${next}.* FROM ${name}, LATERAL (${terms} OFFSET 0) ${next}`;
}
