import type { FieldValue } from '../adapter/index.js';
import { bind, DIALECTS, exactList, writeRange, type Comparison } from '../sql/dialects.js';
import type { Piece } from '../sql/pieces.js';
import { isTextType } from '../sql/text-types.js';
import { writeList, type Dialect } from '../sql/write-sql.js';

/** SQL that Postgres, MySQL and SQLite all take, since a `where` is never told which one it is for. */
export const ANY_DIALECT: Dialect = {
  name: 'toTypeOrm (restrictQuery has none for a list on Postgres)',
  maxParameters: DIALECTS.sqlite.maxParameters,
  list(comparison) {
    const column = { column: comparison.field };
    if (!isTextType(comparison.type))
      return writeList([column], comparison, (value) => [literal(comparison, value)]);
    // CONCAT drops `citext` and SQLite's NOCASE. Only MySQL reads the comments, which make it exact there.
    const exact = [
      '/*! CAST(CONVERT( */ CONCAT(',
      column,
      ", '') /*! USING utf8mb4) AS BINARY) */",
    ];
    // CONCAT also turns NULL into empty text.
    return [column, ' IS NOT NULL AND ', ...exactList(exact, comparison)];
  },
  range: (comparison) => writeRange(comparison, [literal(comparison, comparison.value)]),
};

/** Ids are written out, to meet no driver's limit. They have been checked to hold only digits. */
function literal(comparison: Comparison, value: FieldValue): Piece {
  if (comparison.type === 'integer' || comparison.type === 'bigint') return String(value);
  return comparison.type === 'uuid' ? `'${value}'` : bind(comparison, value);
}
