import {
  foldRule,
  type Exists,
  type LinkedType,
  type Loop,
  type RowQuery,
  type RuleTree,
} from '../adapter/index.js';
import { EXACT, type DialectName } from './dialects.js';
import { hasRelation } from './has-relation.js';
import { isBound, joinPieces, sql, type Piece } from './pieces.js';
import { sqlOf } from './sql-table.js';
import { isTextType } from './text-types.js';
import {
  writeDownwards,
  writeLink,
  writeUpwards,
  type AliasedRow,
  type SqlRow,
  type Statement,
  type Use,
} from './write-loop.js';

/** Writes the relations of one statement, in which each table has an alias of its own. */
export class RelatedWriter implements Statement {
  private aliases = 0;
  /** Set where all of a loop is wanted. Else Postgres is left only with loops that are large. */
  private findsAll: boolean;
  /** Set while a condition is being written whose cost Postgres will not count. */
  private isUncounted = false;

  constructor(
    readonly dialect: DialectName,
    isBulk = false,
  ) {
    this.findsAll = isBulk || dialect !== 'postgres';
  }

  /** For a list, whose own column is left for its adapter to spell. */
  forList(node: Exists): Piece[] {
    return this.exists(node, { column: node.link.field }, 'list');
  }

  /** A source's whole statement. The fields come as `k0`, `k1` and so on. */
  select(type: LinkedType, { fields, where, isNarrow, limit }: RowQuery): Piece[] {
    this.findsAll = !isNarrow;
    const end = ` LIMIT ${limit}`;
    if (where.op === 'loop' && this.dialect === 'postgres' && fields.join() === type.idField)
      return [...writeDownwards(where, this, limit), end];
    const row = this.open(type);
    const columns = fields.flatMap((field, place) => {
      const column = row.column(field);
      const kind = type.fields.get(field);
      // A driver may round a bigint, and DISTINCT would take "a" and "A" for one link.
      if (kind === 'bigint')
        return [
          sql`CAST(${column} AS ${this.dialect === 'mysql' ? 'CHAR' : 'TEXT'}) AS k${`${place}`}`,
        ];
      const exact = isTextType(kind)
        ? [sql`${EXACT[this.dialect](column)} AS exact${`${place}`}`]
        : [];
      return [[`${column} AS k${place}`], ...exact];
    });
    const distinct = fields.includes(type.idField!) ? '' : 'DISTINCT ';
    const rows = this.rowsOf(row, where, isNarrow ? 'narrow' : 'whole');
    return sql`SELECT ${distinct}${joinPieces(columns, ', ')} FROM ${rows}${end}`;
  }

  alias(): string {
    return `shiro_${++this.aliases}`;
  }

  open(type: LinkedType): AliasedRow {
    const table = sqlOf(type);
    const alias = this.alias();
    return {
      type,
      from: sql`${table.name} ${alias}`,
      present: table.present?.(alias) ?? [],
      column: (field) => table.column(alias, field),
    };
  }

  condition(tree: RuleTree, row: SqlRow, use: Use): readonly Piece[] {
    if (tree.op === 'loop') return this.loop(tree, row, use);
    if ('link' in tree) return this.exists(tree, row.column(tree.link.field), use);
    const { type } = row;
    if (!('of' in tree) || !hasRelation(tree)) return writeComparisons(tree, row);
    if (tree.op === 'or' && use === 'whole' && type.idField !== undefined) {
      const ids = joinPieces(this.selectIds(type, tree), ' UNION ALL ');
      return sql`(${row.column(type.idField)} IN (${ids}))`;
    }
    const parts = tree.of.map((part) => this.condition(part, row, use));
    return sql`(${joinPieces(parts, tree.op === 'or' ? ' OR ' : ' AND ')})`;
  }

  equal(type: LinkedType, field: string, left: Piece, right: Piece): Piece[] {
    if (!isTextType(type.fields.get(field))) return sql`${left} = ${right}`;
    const exact = EXACT[this.dialect];
    // Only the first can use an index.
    return sql`${left} = ${right} AND ${exact(left)} = ${exact(right)}`;
  }

  selectIds(type: LinkedType, tree: RuleTree): Piece[][] {
    if (tree.op === 'or' && hasRelation(tree))
      return tree.of.flatMap((part) => this.selectIds(type, part));
    const row = this.open(type);
    return [sql`SELECT ${row.column(type.idField!)} FROM ${this.rowsOf(row, tree, 'whole')}`];
  }

  /** The rows of a table that meet a condition: what stands between `FROM` and the end. */
  private rowsOf(row: AliasedRow, tree: RuleTree, use: Use, ...more: Piece[][]): Piece[] {
    const conditions = [...more, ...row.present];
    const isCostly = this.dialect === 'postgres' && this.goesUpwards(use) && hasLoop(tree);
    if (!isCostly || this.isUncounted)
      return sql`${row.from} WHERE ${joinPieces([...conditions, this.condition(tree, row, use)], ' AND ')}`;

    // Postgres expects a hundred rows of each loop, and so a million of three nested ones. It would
    // then spend seconds on compiling the query. It does not count the cost of what stands in VALUES.
    const parts = tree.op === 'and' ? tree.of : [tree];
    const write = (part: RuleTree): readonly Piece[] => this.condition(part, row, 'narrow');
    this.isUncounted = true;
    const looping = joinPieces(parts.filter(hasLoop).map(write), ' AND ');
    this.isUncounted = false;
    const others = parts.filter((part) => !hasLoop(part)).map(write);
    const name = this.alias();
    return sql`${row.from}, LATERAL (VALUES (${looping}), (FALSE)) ${name} (holds)
      WHERE ${joinPieces([...conditions, ...others, `${name}.holds`], ' AND ')}`;
  }

  private goesUpwards(use: Use): boolean {
    return use === 'narrow' || !this.findsAll;
  }

  private loop(loop: Loop, row: SqlRow, use: Use): Piece[] {
    if (this.goesUpwards(use)) return writeUpwards(loop, row, this);
    const ids = sql`SELECT k0 FROM (${writeDownwards(loop, this)}) ${this.alias()}`;
    return sql`(${row.column(loop.type.idField!)} IN (${ids}))`;
  }

  private exists({ op, link, where }: Exists, own: Piece, use: Use): Piece[] {
    const row = this.open(link.to);
    const theirs = row.column(link.relatedField);
    const isText = isTextType(link.to.fields.get(link.relatedField));
    const isPostgres = this.dialect === 'postgres';
    const inner = op === 'notExists' && use === 'whole' ? 'list' : use;
    // SQLite follows an EXISTS only from each outer row, and MariaDB takes a loop only outside of one.
    if (op === 'exists' && use !== 'narrow' && !isPostgres) {
      const keyOf = (column: Piece): Piece[] =>
        isText ? sql`${column}, ${EXACT[this.dialect](column)}` : [column];
      return sql`((${keyOf(own)}) IN (SELECT ${keyOf(theirs)} FROM ${this.rowsOf(row, where, use)}))`;
    }
    const word = op === 'exists' ? 'EXISTS' : 'NOT EXISTS';
    // OFFSET keeps Postgres from first finding every related row that meets the condition.
    const isPerRow = use === 'narrow' || (this.goesUpwards(use) && hasLoop(where));
    // MariaDB reuses a subquery's answer for "a" when it meets "A", unless that answer is not sure to repeat.
    const isLoose = this.dialect === 'mysql' && isText;
    const end = isPostgres && isPerRow ? ' OFFSET 0' : isLoose ? ' AND RAND() >= 0' : '';
    if (typeof own === 'string') {
      const rows = this.rowsOf(row, where, inner, writeLink(link, own, row, this));
      return sql`(${word} (SELECT 1 FROM ${rows}${end}))`;
    }
    // A list's column may have no table's name before it, so no column of that name may be in sight.
    const name = this.alias();
    const keys = sql`SELECT ${theirs} AS shiro_key FROM ${this.rowsOf(row, where, inner)}`;
    const linked = this.equal(link.to, link.relatedField, `${name}.shiro_key`, own);
    return sql`(${word} (SELECT 1 FROM (${keys}) ${name} WHERE ${linked}${end}))`;
  }
}

function writeComparisons(tree: RuleTree, row: SqlRow): Piece[] {
  const table = sqlOf(row.type);
  return foldRule(tree, table.writer).map((piece) => {
    if (typeof piece === 'string') return piece;
    if (!isBound(piece)) return row.column(piece.column);
    return { value: table.encode ? table.encode(piece.field!, piece.value) : piece.value };
  });
}

function hasLoop(tree: RuleTree): boolean {
  if ('of' in tree) return tree.of.some(hasLoop);
  return 'link' in tree ? hasLoop(tree.where) : tree.op === 'loop';
}
