import { isSQLWrapper, sql, type SQL, type SQLWrapper } from 'drizzle-orm';
import { expectRead, recordTypeOf, type PermittedRecords } from '../adapter/index.js';
import { notAFilter } from '../sql/arguments.js';
import { writeFilter } from '../sql/write-filter.js';
import { columnsOf, dialectOf, toChunks } from './columns.js';

const ADVICE = 'A second .where() replaces the first. Give your own filter to toDrizzle.';

/**
 * A condition for `.where()`: the permitted records that also meet your own. `table` has a column
 * under the name of each field, and may be an alias, a view or an object of columns.
 */
export function toDrizzle(permitted: PermittedRecords, table: object, where?: SQLWrapper): SQL {
  const type = recordTypeOf(permitted, 'toDrizzle');
  if (where !== undefined && !isSQLWrapper(where)) throw notAFilter('toDrizzle', where, '.where()');
  const columns = columnsOf('toDrizzle', type, table);
  const rule = toChunks(
    writeFilter('toDrizzle', permitted, dialectOf('toDrizzle', columns)),
    columns,
  );
  const { queryChunks } = rule;
  const onRead = expectRead(permitted, 'toDrizzle', ADVICE);
  Object.defineProperty(rule, 'queryChunks', { get: () => (onRead(), queryChunks) });
  return where ? sql`((${where}) AND ${rule})` : sql`${rule}`;
}
