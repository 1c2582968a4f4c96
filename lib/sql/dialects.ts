import type { FieldType, FieldValue, ListComparison, RangeComparison } from '../adapter/index.js';
import type { Piece } from './pieces.js';
import { isTextType } from './text-types.js';
import { RANGE_SIGNS, writeList, type Dialect } from './write-sql.js';

export type DialectName = 'postgres' | 'mysql' | 'sqlite';

export type Comparison = ListComparison | RangeComparison;

// Text is compared exactly, whatever the column's collation. Where that form cannot use an index,
// the plain comparison stands before it.

/** A text in the form in which only the very same text equals it. */
export const EXACT: Readonly<Record<DialectName, (text: Piece) => Piece[]>> = {
  postgres: (text) => [...cast(text, 'TEXT'), ' COLLATE "C"'],
  mysql: (text) => ['CAST(CONVERT(', text, ' USING utf8mb4) AS BINARY)'],
  sqlite: (text) => [text, ' COLLATE BINARY'],
};

/** Without a cast, a value that is too large for a `smallint` column makes the query fail. */
const POSTGRES_CASTS: Partial<Record<FieldType, string>> = {
  string: 'TEXT',
  objectId: 'TEXT',
  integer: 'INTEGER',
  bigint: 'BIGINT',
};

/** A list is one array, so its length meets no limit. */
const postgres: Dialect = {
  name: 'Postgres',
  maxParameters: 65_535,
  list(comparison) {
    const { op, field, type, values } = comparison;
    // postgres.js takes a list of booleans for one boolean.
    if (type === 'boolean')
      return writeList([{ column: field }], comparison, (value) => [{ field, value }]);
    const array = cast({ field, value: values }, POSTGRES_CASTS[type]?.concat('[]'));
    const right = [op === 'in' ? ' = ANY(' : ' <> ALL(', ...array, ')'];
    if (!isTextType(type)) return [{ column: field }, ...right];
    const text = cast({ column: field }, 'TEXT');
    const exact = [...EXACT.postgres({ column: field }), ...right];
    return op === 'in' ? [...text, ...right, ' AND ', ...exact] : exact;
  },
  range: (comparison) =>
    writeRange(
      comparison,
      cast(bind(comparison, comparison.value), POSTGRES_CASTS[comparison.type]),
    ),
};

const mysql: Dialect = {
  name: 'MySQL',
  maxParameters: 65_535,
  list(comparison) {
    const column = { column: comparison.field };
    const item = (value: FieldValue): Piece[] => bindScalar(comparison, value, 'SIGNED');
    if (!isTextType(comparison.type)) return writeList([column], comparison, item);
    return exactList(EXACT.mysql(column), comparison);
  },
  range: (comparison) => writeRange(comparison, bindScalar(comparison, comparison.value, 'SIGNED')),
};

const sqlite: Dialect = {
  name: 'SQLite',
  maxParameters: 32_766,
  list: (comparison) =>
    writeList(
      isTextType(comparison.type)
        ? EXACT.sqlite({ column: comparison.field })
        : [{ column: comparison.field }],
      comparison,
      (value) => bindScalar(comparison, value, 'INTEGER'),
    ),
  range(comparison) {
    const { op, field, type, value } = comparison;
    if (type !== 'date') return writeRange(comparison, bindScalar(comparison, value, 'INTEGER'));
    // Dates are text there, in more than one format.
    return [
      'julianday(',
      { column: field },
      `) ${RANGE_SIGNS[op]} julianday(`,
      { field, value },
      ')',
    ];
  },
};

export const DIALECTS: Readonly<Record<DialectName, Dialect>> = { postgres, mysql, sqlite };

/** SQLite takes a name in double quotes for text if there is no such column, and then `<>` holds. */
export function quoteName(dialect: DialectName, name: string): string {
  return dialect === 'postgres' ? `"${name}"` : `\`${name}\``;
}

export function bind({ field, type }: Comparison, value: FieldValue): Piece {
  return { field, value: type === 'date' ? new Date(value as string) : value };
}

export function writeRange({ op, field }: RangeComparison, right: readonly Piece[]): Piece[] {
  return [{ column: field }, ` ${RANGE_SIGNS[op]} `, ...right];
}

/** `exact` is the column in a form that compares byte for byte. */
export function exactList(exact: readonly Piece[], comparison: ListComparison): Piece[] {
  const { op, field, values } = comparison;
  const item = (value: FieldValue): Piece[] => [{ field, value }];
  const pieces = writeList(exact, comparison, item);
  // MySQL fails on a plain comparison with a character that the column's character set lacks.
  if (op === 'notIn' || values.some((value) => /\P{ASCII}/u.test(value as string))) return pieces;
  return [...writeList([{ column: field }], comparison, item), ' AND ', ...pieces];
}

/** A bigint goes as text, which without the cast MySQL may compare as a rounded number. */
function bindScalar(comparison: Comparison, value: FieldValue, bigint: string): Piece[] {
  const bound = bind(comparison, typeof value === 'boolean' ? Number(value) : value);
  return cast(bound, comparison.type === 'bigint' ? bigint : undefined);
}

function cast(piece: Piece, type: string | undefined): Piece[] {
  return type === undefined ? [piece] : ['CAST(', piece, ` AS ${type})`];
}
