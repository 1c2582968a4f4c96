import {
  IdentifierNode,
  RawNode,
  sql,
  ValueNode,
  WhereNode,
  type ColumnNode,
  type CompiledQuery,
  type Expression,
  type KyselyPlugin,
  type ReferenceNode,
  type RootOperationNode,
  type SqlBool,
} from 'kysely';
import { ConfigurationError } from '../adapter/index.js';
import type { DialectName } from '../sql/dialects.js';
import { nameOf, nodesOf } from './nodes.js';

// A builder shows neither its plugins nor its dialect. So a copy of it is compiled, and never run.

/** A select, an update or a delete. */
export interface Query {
  where(condition: Expression<SqlBool>): Query;
  withPlugin(plugin: KyselyPlugin): Query;
  compile(): CompiledQuery;
}

export interface Spelling {
  readonly dialect: DialectName;
  /** The names as the query's plugins leave them, such as `owner_id` for `ownerId`. */
  readonly table: string;
  readonly columns: ReadonlyMap<string, string>;
}

/** No database takes this for SQL, so a query that has it cannot run. */
const MARK = '<nestjs-shiro probe>';

/** How a compiler writes a name and a bound value. */
const SAMPLE = RawNode.create(['', ' ', ''], [IdentifierNode.create('x'), ValueNode.create(0)]);
const ENDINGS: readonly (readonly [DialectName, RegExp])[] = [
  ['postgres', /"x" \$\d+$/],
  ['mysql', /`x` \?$/],
  ['sqlite', /"x" \?$/],
];

export function spellingOf(
  caller: string,
  query: Query,
  table: string,
  columns: ReadonlyMap<string, string>,
): Spelling {
  const references = [...columns.values()].map((column) => sql.ref(`${table}.${column}`));
  const probe = RawNode.create([MARK, ''], [sql.join(references).toOperationNode()]);
  let spelt: ReferenceNode[] | undefined;
  const probing = query.where({ expressionType: undefined, toOperationNode: () => probe });
  const reader = queryPlugin((node) => {
    spelt = nodesOf<ReferenceNode>(probeIn(node), 'ReferenceNode');
    const { kind, from, table } = node as { kind: string; from?: unknown; table?: unknown };
    return { kind, from, table, where: WhereNode.create(SAMPLE) } as RootOperationNode;
  });
  let text: string;
  try {
    text = probing.withPlugin(reader).compile().sql;
  } catch (cause) {
    // One of the app's own plugins has thrown.
    if (!spelt) throw cause;
    throw new ConfigurationError(
      `${caller} was given a subquery that belongs to no database, as one from an expression builder does. Call it on the outermost query, where it also filters "${table}" in each subquery.`,
      { cause },
    );
  }
  if (spelt?.length !== columns.size) {
    throw new ConfigurationError(
      `${caller} cannot tell the columns of "${table}", since a plugin replaces the conditions of a query. Use a Kysely instance without that plugin.`,
    );
  }
  const names = spelt.map(({ column }) => (column as ColumnNode).column.name);
  return {
    dialect: ENDINGS.find(([, ending]) => ending.test(text))?.[0] ?? refuseDialect(caller),
    table: nameOf(spelt[0]!.table!),
    columns: new Map([...columns.keys()].map((field, place) => [field, names[place]!])),
  };
}

export function probeIn(node: RootOperationNode): RawNode | undefined {
  return nodesOf<RawNode>(node, 'RawNode').find(({ sqlFragments }) => sqlFragments[0] === MARK);
}

export function queryPlugin(change: (node: RootOperationNode) => RootOperationNode): KyselyPlugin {
  return {
    transformQuery: ({ node }) => change(node),
    transformResult: async ({ result }) => result,
  };
}

function refuseDialect(caller: string): never {
  throw new ConfigurationError(
    `${caller} takes a Kysely dialect that writes the SQL of Postgres, MySQL or SQLite. For another database, write an adapter.`,
  );
}
