import {
  AndNode,
  Kysely,
  MysqlDialect,
  OperationNodeTransformer,
  PostgresDialect,
  sql,
  SqliteDialect,
  WhereNode,
  type KyselyPlugin,
} from 'kysely';
import mysql from 'mysql2';
import sqlite from 'node-sqlite3-wasm';
import pg from 'pg';

export function connectKysely(dialect: string, address, plugins: KyselyPlugin[] = []) {
  const make = {
    postgres: () =>
      new PostgresDialect({
        pool: new pg.Pool({ connectionString: address }).on('error', () => undefined),
      }),
    mysql: () =>
      new MysqlDialect({ pool: mysql.createPool({ ...address, supportBigNumbers: true }) as any }),
    sqlite: () => new SqliteDialect({ database: likeBetterSqlite() as any }),
  }[dialect]!;
  return new Kysely<any>({ dialect: make(), plugins });
}

/** Kysely's dialect expects better-sqlite3, which binds no boolean, date or array. */
function likeBetterSqlite() {
  const db = new sqlite.Database();
  const checked = (values: any[]) => {
    if (values.some((value) => typeof value === 'boolean' || (value && typeof value === 'object')))
      throw new TypeError('SQLite can only bind numbers, strings, bigints and null.');
    return values;
  };
  return {
    close: () => db.close(),
    prepare: (text: string) => ({
      reader: /^(select|with)\b/i.test(text),
      all: (values) => db.all(text, checked(values)),
      run: (values) => db.run(text, checked(values)),
    }),
  };
}

export const pluginOf = (change: (node: any) => any): KyselyPlugin => ({
  transformQuery: ({ node }) => change(node),
  transformResult: async ({ result }) => result,
});

/** As a plugin for soft deletion does it: each select from a table gets a condition. */
export function hiding(conditionOf: (table: string) => any = isNotGone) {
  class Hiding extends OperationNodeTransformer {
    protected override transformSelectQuery(given) {
      const node: any = super.transformSelectQuery(given);
      const [from] = node.from?.froms ?? [];
      if (!(from?.node ?? from)?.table) return node;
      const kept = conditionOf(from.alias?.name ?? from.table.identifier.name).toOperationNode();
      const where = node.where ? AndNode.create(node.where.where, kept) : kept;
      return { ...node, where: WhereNode.create(where) };
    }
  }
  return pluginOf((node) => new Hiding().transformNode(node));
}

// With a bound value, which a rule's subqueries must carry along.
const isNotGone = (table: string) => sql`(${sql.ref(`${table}.gone`)} IS NULL AND 1 = ${1})`;
