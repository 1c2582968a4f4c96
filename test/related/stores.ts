// One set of tables, read and written through each kind of source.
import { sql } from 'drizzle-orm';
import * as my from 'drizzle-orm/mysql-core';
import * as pgCore from 'drizzle-orm/pg-core';
import * as lite from 'drizzle-orm/sqlite-core';
import { CamelCasePlugin, sql as kyselySql, ParseJSONResultsPlugin } from 'kysely';
import { fromDrizzle, toDrizzle } from 'nestjs-shiro/drizzle';
import { fromKysely, toKysely } from 'nestjs-shiro/kysely';
import { fromPrisma, toPrisma } from 'nestjs-shiro/prisma';
import { fromSql, toSql } from 'nestjs-shiro/sql';
import { fromRows } from 'nestjs-shiro/testing';
import { fromTypeOrm, restrictQuery, toTypeOrm } from 'nestjs-shiro/typeorm';
import { EntitySchema } from 'typeorm';
import { connectKysely, hiding } from '../kysely/connect.js';
import {
  connectDrizzle,
  connectPrisma,
  connectRaw,
  connectTypeOrm,
  startServer,
  type Dialect,
} from '../records/clients.js';

export const SOURCES = ['sql', 'typeorm', 'prisma', 'drizzle', 'kysely', 'rows'] as const;
export type SourceName = (typeof SOURCES)[number];

/** The adapters that go with each source. */
export const ADAPTERS_OF = {
  sql: ['toSql'],
  typeorm: ['toTypeOrm', 'restrictQuery'],
  prisma: ['toPrisma'],
  drizzle: ['toDrizzle', 'db.query'],
  kysely: ['toKysely'],
  rows: ['toSql'],
} as const;

export interface TypeShape {
  name: string;
  idField?: false;
  fields: Record<string, string>;
  related?: Record<string, { type: string; by?: string; on?: string }>;
}

/** A row with `gone: true` is soft-deleted. */
export type Rows = Record<string, any[]>;

const snake = (name: string) => name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
const capital = (name: string) => name[0].toUpperCase() + name.slice(1);
/** A join table has a key that its record type does not know. */
const columnsOf = ({ fields }: TypeShape) => Object.entries({ id: 'integer', ...fields });

export type Stores = Awaited<ReturnType<typeof openStores>>;

export async function openStores(dialect: Dialect, types: readonly TypeShape[]) {
  const { address, folder, stop } = await startServer(dialect);
  const raw = await connectRaw(dialect, address);
  const typeorm = await connectTypeOrm(
    dialect,
    address,
    types.map((type) => entityOf(type, dialect)),
  );
  const plainPrisma = await connectPrisma(dialect, address, folder, modelsOf(types));
  const live = drizzleTables(types, dialect, 'live_');
  const stored = drizzleTables(types, dialect, 't_');
  const { db, client } = await connectDrizzle(dialect, address, { schema: live, mode: 'default' });
  const hidingPrisma = plainPrisma.$extends({
    query: {
      $allModels: {
        findMany: ({ args, query }) =>
          query({
            ...args,
            where: { ...args.where, AND: [args.where.AND ?? [], { gone: null }].flat() },
          }),
      },
    },
  });
  const plainKysely = connectKysely(dialect, address, [
    new CamelCasePlugin(),
    new ParseJSONResultsPlugin(),
  ]);
  const hidingKysely = plainKysely.withPlugin(hiding());
  const runners = {
    sql: (text: string) => raw.query(text),
    typeorm: (text: string) => typeorm.query(text),
    prisma: (text: string) => plainPrisma.$executeRawUnsafe(text),
    drizzle: (text: string) => db[dialect === 'sqlite' ? 'run' : 'execute'](sql.raw(text)),
    kysely: (text: string) => kyselySql.raw(text).execute(plainKysely),
  };
  // Each client of SQLite has a database of its own.
  const runEverywhere = async (text: string) => {
    for (const run of dialect === 'sqlite' ? Object.values(runners) : [runners.sql])
      await run(text);
  };
  for (const type of types)
    for (const text of definitionOf(type, dialect)) await runEverywhere(text);

  let rows: Rows = {};
  let prisma = plainPrisma;
  let kysely = plainKysely;
  let hasLargeLoops = false;
  const statements: [string, any[]][] = [];
  const query = (text: string, params: any[]) => (
    statements.push([text, params]),
    raw.query(text, params)
  );
  const columnNames = (name: string) => {
    const { fields } = types.find((type) => type.name === name)!;
    return Object.fromEntries(Object.keys(fields).map((field) => [field, snake(field)]));
  };
  const sources = {
    sql: (name) => fromSql({ dialect, query, table: `live_${name}`, columns: columnNames(name) }),
    typeorm: (name) => fromTypeOrm(typeorm.getRepository(name)),
    prisma: (name) => fromPrisma(prisma, prisma[name]),
    drizzle: (name) => fromDrizzle(db, live[name]),
    kysely: (name) => fromKysely(kysely, `t_${name}`),
    rows: (name) => fromRows((rows[name] ?? []).filter(({ gone }) => !gone)),
  };
  const sized = (source) => ({
    open(type) {
      const table = source.open(type);
      return hasLargeLoops && table.maxLoopIds ? { ...table, maxLoopIds: 0 } : table;
    },
  });
  // With no table before a column's name, which the tables of a subquery have too.
  const filterOf = (name, permitted) => toSql(permitted, { dialect, columns: columnNames(name) });
  const lists = {
    toSql(name, permitted) {
      const filter = filterOf(name, permitted);
      return query(`SELECT id FROM live_${name} WHERE ${filter.sql}`, filter.params);
    },
    toTypeOrm: (name, permitted) => typeorm.getRepository(name).findBy(toTypeOrm(permitted)),
    restrictQuery: (name, permitted) =>
      restrictQuery(permitted, typeorm.getRepository(name).createQueryBuilder('x')).getMany(),
    toPrisma: (name, permitted) => prisma[name].findMany({ where: toPrisma(permitted) }),
    toDrizzle: (name, permitted) =>
      db.select().from(live[name]).where(toDrizzle(permitted, live[name])),
    toKysely: (name, permitted) =>
      kysely
        .selectFrom(`t_${name}`)
        .select('id')
        .$call(toKysely(permitted, `t_${name}`))
        .execute(),
    'db.query': (name, permitted) =>
      db._query || !db.query[name]
        ? lists.toDrizzle(name, permitted)
        : db.query[name].findMany({ where: (table) => toDrizzle(permitted, table) }),
  };
  /** Each sets `mark`, or with `isDelete` deletes. */
  const writes = {
    toSql(name, permitted, isDelete) {
      const filter = filterOf(name, permitted);
      const start = isDelete ? `DELETE FROM t_${name}` : `UPDATE t_${name} SET mark = 1`;
      return query(`${start} WHERE ${filter.sql}`, filter.params);
    },
    toTypeOrm(name, permitted, isDelete) {
      const repository = typeorm.getRepository(name);
      const where = toTypeOrm(permitted) as any;
      return isDelete ? repository.delete(where) : repository.update(where, { mark: 1 });
    },
    restrictQuery(name, permitted, isDelete) {
      const builder = typeorm.getRepository(name).createQueryBuilder();
      const write: any = isDelete ? builder.delete() : builder.update().set({ mark: 1 });
      return restrictQuery(permitted, write).execute();
    },
    toPrisma: (name, permitted, isDelete) =>
      isDelete
        ? prisma[name].deleteMany({ where: toPrisma(permitted) })
        : prisma[name].updateMany({ where: toPrisma(permitted), data: { mark: 1 } }),
    toDrizzle: (name, permitted, isDelete) =>
      (isDelete ? db.delete(stored[name]) : db.update(stored[name]).set({ mark: 1 })).where(
        toDrizzle(permitted, stored[name]),
      ),
    toKysely(name, permitted, isDelete) {
      const table = `t_${name}`;
      const write: any = isDelete
        ? kysely.deleteFrom(table)
        : kysely.updateTable(table).set({ mark: 1 });
      return write.$call(toKysely(permitted, table)).execute();
    },
  };
  const untouched = {
    toSql: (name) => raw.query(`SELECT id FROM live_${name} WHERE mark IS NULL`),
    toTypeOrm: (name) => typeorm.query(`SELECT id FROM live_${name} WHERE mark IS NULL`),
    restrictQuery: (name) => untouched.toTypeOrm(name),
    toPrisma: (name) => plainPrisma[name].findMany({ where: { mark: null, gone: null } }),
    toDrizzle: (name) =>
      db
        .select()
        .from(live[name])
        .where(sql`mark IS NULL`),
    toKysely: (name) =>
      plainKysely.selectFrom(`live_${name}`).select('id').where('mark', 'is', null).execute(),
  };
  const idsOf = (found: any[]) => found.map(({ id }) => String(id)).sort();
  return {
    statements,
    query,
    runEverywhere,
    /** With `areLoopsLarge`, lists are written as for a user who may see thousands of folders. */
    async fill(next: Rows, areLoopsLarge = hasLargeLoops) {
      rows = next;
      hasLargeLoops = areLoopsLarge;
      const hasDeleted = Object.values(rows).some((each) => each.some(({ gone }) => gone));
      prisma = hasDeleted ? hidingPrisma : plainPrisma;
      kysely = hasDeleted ? hidingKysely : plainKysely;
      for (const type of types) {
        await runEverywhere(`DELETE FROM t_${type.name}`);
        if (rows[type.name]?.length) await runEverywhere(insertOf(type, rows[type.name]));
      }
    },
    /** The types with a source each. `pick` says which. */
    records: <Type extends TypeShape>(
      pick: SourceName | ((name: string) => SourceName),
      all: readonly Type[] = types as Type[],
    ) =>
      all.map((type): any => ({
        ...type,
        recordSource: sized(sources[typeof pick === 'string' ? pick : pick(type.name)](type.name)),
      })),
    list: async (adapter: string, name: string, permitted) =>
      idsOf(await lists[adapter](name, permitted)),
    /** Gives the ids of the rows that it has not reached. */
    async write(adapter: string, name: string, permitted, isDelete: boolean) {
      await writes[adapter](name, permitted, isDelete);
      return idsOf(await untouched[adapter](name));
    },
    async close() {
      await Promise.all([
        raw.close(),
        typeorm.destroy(),
        plainPrisma.$disconnect(),
        client.end?.(),
        plainKysely.destroy(),
      ]);
      await stop();
    },
  };
}

/** Text ignores case, and no foreign key is enforced. */
function definitionOf(type: TypeShape, dialect: Dialect): string[] {
  const text = { postgres: 'citext', mysql: 'varchar(40)', sqlite: 'text COLLATE NOCASE' }[dialect];
  const kinds = {
    string: text,
    objectId: text,
    integer: 'int',
    bigint: 'bigint',
    boolean: 'boolean',
  };
  const columns = columnsOf(type).map(
    ([field, kind]) => `${snake(field)} ${kinds[kind]}${field === 'id' ? ' PRIMARY KEY' : ''}`,
  );
  const table = `t_${type.name}`;
  const links = Object.keys(type.fields).filter((field) => field.endsWith('Id'));
  return [
    `CREATE TABLE ${table} (${columns}, mark int, gone ${dialect === 'postgres' ? 'timestamp' : 'datetime'})`,
    `CREATE VIEW live_${type.name} AS SELECT * FROM ${table} WHERE gone IS NULL`,
    ...links.map((field) => `CREATE INDEX ${table}_${snake(field)} ON ${table} (${snake(field)})`),
  ];
}

function insertOf(type: TypeShape, rows: any[]): string {
  const literal = (value) => (typeof value === 'string' ? `'${value}'` : String(value ?? null));
  const fields = columnsOf(type).map(([field]) => field);
  const values = rows.map((row, place) => {
    const whole = { id: place + 1, ...row };
    return `(${fields.map((field) => literal(whole[field]))}, ${row.gone ? "'2026-01-01 00:00:00'" : null})`;
  });
  return `INSERT INTO t_${type.name} (${fields.map(snake)}, gone) VALUES ${values}`;
}

function entityOf(type: TypeShape, dialect: Dialect) {
  const kinds = {
    string: String,
    objectId: String,
    integer: Number,
    bigint: 'bigint',
    boolean: Boolean,
  };
  const columns = columnsOf(type).map(([field, kind]) => [
    field,
    { type: kinds[kind], name: snake(field), primary: field === 'id', nullable: field !== 'id' },
  ]);
  const gone = { type: dialect === 'postgres' ? 'timestamp' : 'datetime', deleteDate: true };
  return new EntitySchema<any>({
    name: type.name,
    tableName: `t_${type.name}`,
    columns: { ...Object.fromEntries(columns), mark: { type: Number, nullable: true }, gone },
  });
}

function modelsOf(types: readonly TypeShape[]): string {
  const kinds = {
    string: 'String',
    objectId: 'String',
    integer: 'Int',
    bigint: 'BigInt',
    boolean: 'Boolean',
  };
  const keys = new Map<string, { holder: string; key: string; target: string }>();
  for (const { name, related = {} } of types) {
    for (const { type, by, on } of Object.values(related)) {
      const [holder, key, target] = by ? [name, by, type] : [type, on!, name];
      keys.set(`${holder}_${key}`, { holder, key, target });
    }
  }
  const never = 'onDelete: NoAction, onUpdate: NoAction';
  const modelOf = (type: TypeShape) => [
    `model ${capital(type.name)} {`,
    ...columnsOf(type).map(
      ([field, kind]) =>
        `${field} ${kinds[kind]}${field === 'id' ? ' @id' : '?'} @map("${snake(field)}")`,
    ),
    ...[...keys].flatMap(([name, { holder, key, target }]) => [
      holder === type.name
        ? `to_${key} ${capital(target)}? @relation("${name}", fields: [${key}], references: [id], ${never})`
        : '',
      target === type.name ? `from_${name} ${capital(holder)}[] @relation(name: "${name}")` : '',
    ]),
    `mark Int?\ngone DateTime?\n@@map("t_${type.name}")\n}`,
  ];
  return types.flatMap(modelOf).join('\n');
}

function drizzleTables(types: readonly TypeShape[], dialect: Dialect, prefix: string) {
  const core: any = { postgres: pgCore, mysql: my, sqlite: lite }[dialect];
  const integer = core.int ?? core.integer;
  const liteBigint = lite.customType<any>({ dataType: () => 'bigint', toDriver: String });
  const kinds = {
    string: core.text,
    objectId: core.text,
    integer,
    bigint: (name) => core.bigint?.(name, { mode: 'bigint' }) ?? liteBigint(name),
    boolean: (name) => core.boolean?.(name) ?? lite.integer(name, { mode: 'boolean' }),
  };
  const tableOf = (type: TypeShape) =>
    (core.pgTable ?? core.mysqlTable ?? core.sqliteTable)(prefix + type.name, {
      ...Object.fromEntries(
        columnsOf(type).map(([field, kind]) => [field, kinds[kind](snake(field))]),
      ),
      mark: integer('mark'),
    });
  return Object.fromEntries(types.map((type) => [type.name, tableOf(type)]));
}
