import type { Compilable } from 'kysely';
import {
  ConfigurationError,
  expectRead,
  recordTypeOf,
  type PermittedRecords,
} from '../adapter/index.js';
import { DIALECTS } from '../sql/dialects.js';
import { checkOptions } from '../sql/options.js';
import { isBound } from '../sql/pieces.js';
import { writeFilter } from '../sql/write-filter.js';
import { checkParameters } from '../sql/write-sql.js';
import { refuseHiddenTables, refuseOtherSchema, refuseUpserts } from './check-statement.js';
import type { KyselyTable } from './from-kysely.js';
import { COLUMNS, columnsOf, isTableName } from './names.js';
import { probeIn, queryPlugin, spellingOf, type Query } from './probe.js';
import { Restriction } from './restrict.js';

const ADVICE = 'A Kysely builder never changes. Run the one that .$call(toKysely(…)) returns.';

export interface ToKyselyOptions<Row extends object = object> {
  /** The column of each field, as a query spells it. Default: that of `fromKysely`, or the field's name. */
  columns?: [keyof Row] extends [never]
    ? Record<string, string>
    : { [Field in keyof Row | `${string}.${string}`]?: string };
}

/**
 * For `.$call()` on a select, an update or a delete. It keeps `table`, which may be an alias, to the
 * permitted records, in joins and subqueries too. No `where` or `clearWhere` can widen that.
 */
export function toKysely<Row extends object>(
  permitted: PermittedRecords<Row>,
  table: string,
  options: ToKyselyOptions<Row> = {},
): <Builder extends Compilable & { clearWhere(): unknown }>(query: Builder) => Builder {
  const type = recordTypeOf(permitted, 'toKysely');
  if (!isTableName(table)) {
    throw new ConfigurationError(
      `toKysely takes the name of a table or its alias, as in .$call(toKysely(permitted, 'pages')).`,
    );
  }
  checkOptions('toKysely', options, { columns: COLUMNS }, []);
  const source = (type.table as Partial<KyselyTable> | undefined)?.kysely;
  const columns = columnsOf('toKysely', type, { ...source?.columns, ...options.columns });

  return (builder) => {
    const query = asQuery(builder);
    const spelling = spellingOf('toKysely', query, table, columns);
    const dialect = DIALECTS[spelling.dialect];
    const rule = writeFilter('toKysely', permitted, dialect);
    const stored = type.needsJoins ? source?.storedTable() : undefined;
    const onRead = expectRead(permitted, 'toKysely', ADVICE);
    // As a plugin it sees the finished statement, with whatever is added or cleared after this call.
    const plugin = queryPlugin((statement) => {
      // A second toKysely is looking at the builder.
      if (probeIn(statement)) return statement;
      refuseUpserts(statement, spelling.table);
      refuseHiddenTables(statement, rule);
      const restriction = new Restriction(rule, spelling);
      const result = restriction.transformNode(statement);
      const { restricted } = restriction;
      if (restricted.length === 0) {
        throw new ConfigurationError(
          `toKysely found no table or alias "${table}" in the query. Name one that it selects from, joins, updates or deletes from, and not in raw SQL.`,
        );
      }
      if (stored) refuseOtherSchema(statement, restricted, stored, type.name);
      checkParameters(rule.filter(isBound).length * restricted.length, dialect);
      onRead();
      return result;
    });
    return query.withPlugin(plugin) as unknown as typeof builder;
  };
}

function asQuery(builder: unknown): Query {
  const query = builder as Partial<Query> | undefined;
  if (typeof query?.where === 'function' && typeof query.withPlugin === 'function')
    return query as Query;
  throw new ConfigurationError(
    'Give the result of toKysely to .$call() of a select, an update or a delete, and not to .where() or .on().',
  );
}
