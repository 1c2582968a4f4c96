// The same table through each way of querying it. Each client stores its rows in its own manner.
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { execFile } from 'node:child_process';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { describe, jest } from '@jest/globals';
import * as libSql from '@prisma/adapter-libsql';
import { PrismaMariaDb } from '@prisma/adapter-mariadb';
import { PrismaPg } from '@prisma/adapter-pg';
import { sql } from 'drizzle-orm';
import * as my from 'drizzle-orm/mysql-core';
import { drizzle as drizzleMysql } from 'drizzle-orm/mysql2';
import { drizzle as drizzlePg } from 'drizzle-orm/node-postgres';
import * as pgCore from 'drizzle-orm/pg-core';
import { drizzle as drizzleSqlJs } from 'drizzle-orm/sql-js';
import * as lite from 'drizzle-orm/sqlite-core';
import { npmVersion } from 'drizzle-orm/version';
import { CamelCasePlugin, sql as kyselySql } from 'kysely';
import mysql from 'mysql2/promise';
import { toDrizzle } from 'nestjs-shiro/drizzle';
import { toKysely } from 'nestjs-shiro/kysely';
import { toPrisma } from 'nestjs-shiro/prisma';
import { toSql } from 'nestjs-shiro/sql';
import { restrictQuery, toTypeOrm } from 'nestjs-shiro/typeorm';
import sqlite from 'node-sqlite3-wasm';
import pg from 'pg';
import initSqlJs from 'sql.js';
import { DataSource, EntitySchema, LessThan, MoreThan } from 'typeorm';
import { connectKysely } from '../kysely/connect.js';
import { describeWithMariaDb, openMariaDb } from '../realms/databases.js';
import { startPostgres } from '../support/postgres.js';
import { describeWithPostgres } from '../support/system.js';
import { Folder, Memo } from './entities.js';
import { FIELDS, ROWS, type Row } from './plain-meaning.js';

export type Dialect = 'postgres' | 'mysql' | 'sqlite';
export const CLIENTS = [
  'toSql',
  'toTypeOrm',
  'restrictQuery',
  'toPrisma',
  'toDrizzle',
  'toKysely',
] as const;

/** The caller's own filter, which each client writes with an OR. */
export const isAtEitherEnd = ({ id }: Row) => id < 15 || id > 25;

export function describeEachDialect(name: string, suite: (dialect: Dialect) => void) {
  describeWithPostgres(`${name}, on Postgres`, () => suite('postgres'));
  describeWithMariaDb(`${name}, on MariaDB`, () => suite('mysql'));
  describe(`${name}, on SQLite`, () => suite('sqlite'));
}

/** Text ignores case, but in Prisma's table: see docs/records.md. */
function createTable(dialect: Dialect, name: string): string {
  const [loose, exact, uuid, float, date] = {
    postgres: ['citext', 'text', 'uuid', 'float8', 'timestamptz'],
    mysql: [
      'varchar(20) CHARACTER SET latin1',
      'varchar(20) COLLATE utf8mb4_nopad_bin',
      'char(36)',
      'double',
      'datetime(3)',
    ],
    sqlite: ['text COLLATE NOCASE', 'text', 'text', 'real', 'datetime'],
  }[dialect];
  const text = name === 'by_prisma' ? exact : loose;
  return `CREATE TABLE ${name} (id int PRIMARY KEY, code ${text} NOT NULL, uid ${uuid} NOT NULL,
    big bigint NOT NULL, owner_id smallint, status ${text}, score ${float}, flag boolean, at ${date})`;
}

export type Clients = Awaited<ReturnType<typeof openClients>>;

/** With a folder for Prisma's client. */
export async function startServer(dialect: Dialect) {
  // Under the checkout, where Prisma's generated client finds its runtime.
  const build =
    process.env.OTHER_VERSIONS ?? fileURLToPath(new URL('../../build', import.meta.url));
  mkdirSync(build, { recursive: true });
  const folder = mkdtempSync(join(build, 'prisma-'));
  const postgres = dialect === 'postgres' ? await startPostgres() : undefined;
  const mariadb = dialect === 'mysql' ? await openMariaDb() : undefined;
  return {
    address: (postgres?.url ?? mariadb?.address) as any,
    folder,
    async stop() {
      await Promise.all([postgres?.stop(), mariadb?.close()]);
      rmSync(folder, { recursive: true, force: true });
    },
  };
}

export async function openClients(dialect: Dialect) {
  const { address, folder, stop } = await startServer(dialect);

  const raw = await openRaw(dialect, address);
  const typeorm = await openTypeOrm(dialect, address);
  const prisma = await openPrisma(dialect, address, folder);
  const { db, table, close } = await openDrizzle(dialect, address);
  const kysely = await openKysely(dialect, address);
  const repository = typeorm.getRepository<Row>('Doc');
  const list = {
    toSql(permitted, isFiltered?: boolean) {
      const [low, high] = dialect === 'postgres' ? ['$1', '$2'] : ['?', '?'];
      const where = isFiltered
        ? { sql: `id < ${low} OR id > ${high}`, params: [15, 25] }
        : undefined;
      const filter = toSql(permitted, { dialect, where, columns: { ownerId: 'd.owner_id' } });
      return raw.query(`SELECT id FROM by_sql d WHERE ${filter.sql}`, filter.params);
    },
    toTypeOrm: (permitted, isFiltered?: boolean) =>
      repository.findBy(
        toTypeOrm(permitted, isFiltered ? [{ id: LessThan(15) }, { id: MoreThan(25) }] : undefined),
      ),
    restrictQuery(permitted, isFiltered?: boolean) {
      const builder = restrictQuery(permitted, repository.createQueryBuilder('d'));
      return (isFiltered ? builder.where('d.id < 15').orWhere('d.id > 25') : builder).getMany();
    },
    toPrisma: (permitted, isFiltered?: boolean) =>
      prisma.doc.findMany({
        where: toPrisma(
          permitted,
          isFiltered ? { OR: [{ id: { lt: 15 } }, { id: { gt: 25 } }] } : undefined,
        ),
      }),
    toDrizzle: (permitted, isFiltered?: boolean) =>
      db
        .select()
        .from(table)
        .where(toDrizzle(permitted, table, isFiltered ? sql`id < 15 OR id > 25` : undefined)),
    toKysely(permitted, isFiltered?: boolean) {
      const query = kysely
        .selectFrom('byKysely')
        .selectAll()
        .$call(toKysely(permitted, 'byKysely'));
      return (isFiltered ? query.where(kyselySql<boolean>`id < 15 OR id > 25`) : query).execute();
    },
  };
  return {
    address,
    raw,
    repository,
    prisma,
    drizzle: { db, table, argumentsFor },
    kysely,
    rows: async (
      client: (typeof CLIENTS)[number],
      permitted,
      isFiltered?: boolean,
    ): Promise<Row[]> => (await list[client](permitted, isFiltered)).sort((a, b) => a.id - b.id),
    async close() {
      await Promise.all([
        raw.close(),
        typeorm.destroy(),
        prisma.$disconnect(),
        close(),
        kysely.destroy(),
      ]);
      await stop();
    },
  };
}

/** `end` does not wait for its sockets, so the server's own end may still reach one. */
export const postgresPool = (connectionString: string) =>
  new pg.Pool({ connectionString }).on('error', () => undefined);

export async function connectRaw(dialect: Dialect, address) {
  let raw: { query(text: string, params?: any[]): Promise<any>; close(): unknown };
  if (dialect === 'postgres') {
    const pool = postgresPool(address);
    raw = { query: async (...args) => (await pool.query(...args)).rows, close: () => pool.end() };
    await raw.query('CREATE EXTENSION citext');
  } else if (dialect === 'mysql') {
    const pool = mysql.createPool(address);
    raw = { query: async (...args) => (await pool.execute(...args))[0], close: () => pool.end() };
  } else {
    const db = new sqlite.Database();
    raw = { query: async (text, params) => db.all(text, params), close: () => db.close() };
  }
  return raw;
}

async function openRaw(dialect: Dialect, address) {
  const raw = await connectRaw(dialect, address);
  await raw.query(createTable(dialect, 'by_sql'));
  const marks = Object.keys(FIELDS).map((_, place) =>
    dialect === 'postgres' ? `$${place + 1}` : '?',
  );
  for (const row of ROWS) {
    // As SQLite's own functions write a date, which as text sorts before any ISO form of that day.
    const at =
      dialect === 'sqlite'
        ? row.at
            ?.toISOString()
            .replace('T', ' ')
            .replace(/(\.000)?Z/, '')
        : row.at;
    const values = Object.keys(FIELDS).map(
      (field) => ({ ...row, at, big: `${row.big}` })[field] ?? null,
    );
    await raw.query(`INSERT INTO by_sql VALUES (${marks})`, values);
  }
  return raw;
}

async function openKysely(dialect: Dialect, address) {
  const db = connectKysely(dialect, address, [new CamelCasePlugin()]);
  await kyselySql.raw(createTable(dialect, 'by_kysely')).execute(db);
  const stored = (row: Row) =>
    dialect === 'sqlite'
      ? {
          ...row,
          flag: row.flag === null ? null : Number(row.flag),
          at: row.at?.toISOString() ?? null,
        }
      : row;
  await db.insertInto('byKysely').values(ROWS.map(stored)).execute();
  return db;
}

export function connectTypeOrm(dialect: Dialect, address, entities: any[]) {
  const options: any = {
    postgres: { type: 'postgres', url: address },
    mysql: { type: 'mariadb', ...address, username: 'root', charset: 'utf8mb4' },
    sqlite: { type: 'sqljs' },
  }[dialect];
  return new DataSource({ ...options, entities }).initialize();
}

async function openTypeOrm(dialect: Dialect, address) {
  const nullable = true;
  const Doc = new EntitySchema<Row>({
    name: 'Doc',
    tableName: 'by_typeorm',
    columns: {
      id: { type: Number, primary: true },
      code: { type: String },
      uid: { type: String },
      big: { type: 'bigint' },
      ownerId: { type: Number, name: 'owner_id', nullable },
      status: { type: String, nullable },
      score: { type: 'double precision', nullable },
      flag: { type: Boolean, nullable },
      at: { type: dialect === 'postgres' ? 'timestamp with time zone' : 'datetime', nullable },
    },
  });
  const Day = new EntitySchema<any>({
    name: 'Day',
    tableName: 'by_day',
    columns: { id: { type: Number, primary: true }, at: { type: 'date' } },
  });
  const source = await connectTypeOrm(dialect, address, [Doc, Day, Folder, Memo]);
  await source.query(createTable(dialect, 'by_typeorm'));
  await source.getRepository(Doc).insert(ROWS.map((row) => ({ ...row, big: `${row.big}` })));
  return source;
}

export async function connectPrisma(dialect: Dialect, address, folder: string, models: string) {
  const manifest = createRequire(join(folder, 'any')).resolve('prisma/package.json');
  const isPrisma6 = JSON.parse(readFileSync(manifest, 'utf8')).version.startsWith('6.');
  writeFileSync(
    join(folder, 'schema.prisma'),
    `generator client {
      provider = "prisma-client"
      output = "./client"
      engineType = "client"
      moduleFormat = "esm"
    }
    datasource db {
      provider = "${dialect === 'postgres' ? 'postgresql' : dialect}"
      ${isPrisma6 ? 'url = env("UNUSED")' : ''}
    }
    ${models}`,
  );
  // These keep it from downloading an engine that generating does not need, and from calling home.
  const env = {
    ...process.env,
    PRISMA_SCHEMA_ENGINE_BINARY: process.execPath,
    PRISMA_QUERY_ENGINE_LIBRARY: process.execPath,
    CHECKPOINT_DISABLE: '1',
  };
  const command = join(manifest, '../../.bin/prisma');
  await promisify(execFile)(command, ['generate', '--schema', 'schema.prisma'], {
    cwd: folder,
    env,
  });
  // Prisma 6 keeps the compiler of the first database that it meets.
  if (isPrisma6) jest.resetModules();
  const { PrismaClient } = await import(join(folder, 'client/client.ts'));
  const adapter = {
    postgres: () => new PrismaPg({ connectionString: address }),
    mysql: () => new PrismaMariaDb(address),
    sqlite: () =>
      new (libSql.PrismaLibSql ?? libSql['PrismaLibSQL'])({
        url: `file:${folder}/docs.db`,
        intMode: 'bigint',
      }),
  }[dialect]();
  return new PrismaClient({ adapter });
}

async function openPrisma(dialect: Dialect, address, folder: string) {
  const models = `
    enum State {
      open
      closed
    }
    model Ticket {
      id      Int    @id
      state   State // not? optional
      earlier State?
      title   String @default("}")
      @@map("ticket")
    }
    model Doc {
      id Int @id
      code String
      uid String ${dialect === 'postgres' ? '@db.Uuid' : ''}
      big BigInt
      ownerId Int? @map("owner_id")
      status String?
      score Float?
      flag Boolean?
      at DateTime?
      @@map("by_prisma")
    }`;
  const prisma = await connectPrisma(dialect, address, folder, models);
  await prisma.$executeRawUnsafe(createTable(dialect, 'by_prisma'));
  await prisma.doc.createMany({ data: ROWS });
  if (dialect === 'postgres')
    await prisma.$executeRawUnsafe(`CREATE TYPE "State" AS ENUM ('open', 'closed')`);
  const state = { postgres: '"State"', mysql: "enum('open', 'closed')", sqlite: 'text' }[dialect];
  await prisma.$executeRawUnsafe(
    `CREATE TABLE ticket (id int PRIMARY KEY, state ${state} NOT NULL, earlier ${state}, title varchar(9) NOT NULL)`,
  );
  await prisma.ticket.createMany({
    data: [
      { id: 1, state: 'closed', earlier: 'open' },
      { id: 2, state: 'open' },
    ],
  });
  return prisma;
}

/** Drizzle 1 takes a client only by name, and the lowest version only as it is. */
export const argumentsFor = (client: unknown, config?: object) =>
  npmVersion.startsWith('0.') ? [client, config] : [{ client }];

export async function connectDrizzle(dialect: Dialect, address, config?: object) {
  const client: any = await {
    postgres: () => postgresPool(address),
    mysql: () => mysql.createPool({ ...address, supportBigNumbers: true }),
    sqlite: async () => new (await initSqlJs()).Database(),
  }[dialect]();
  const connect: any = { postgres: drizzlePg, mysql: drizzleMysql, sqlite: drizzleSqlJs }[dialect];
  const db = connect(...(dialect === 'sqlite' ? [client, config] : argumentsFor(client, config)));
  return { db, client };
}

async function openDrizzle(
  dialect: Dialect,
  address,
): Promise<{ db: any; table: any; close(): unknown }> {
  const core: any = { postgres: pgCore, mysql: my, sqlite: lite }[dialect];
  const integer = core.int ?? core.integer;
  const liteBigint = lite.customType<any>({ dataType: () => 'bigint', toDriver: String });
  const table = (core.pgTable ?? core.mysqlTable ?? core.sqliteTable)('by_drizzle', {
    id: integer('id'),
    code: core.text('code'),
    uid: core.text('uid'),
    big: core.bigint?.('big', { mode: 'bigint' }) ?? liteBigint('big'),
    ownerId: integer('owner_id'),
    status: core.text('status'),
    score: (core.doublePrecision ?? core.double ?? core.real)('score'),
    flag: core.boolean?.('flag') ?? lite.integer('flag', { mode: 'boolean' }),
    at: {
      postgres: pgCore.timestamp('at', { withTimezone: true }),
      mysql: my.datetime('at', { fsp: 3 }),
      sqlite: lite.integer('at', { mode: 'timestamp_ms' }),
    }[dialect],
  });
  const { db, client } = await connectDrizzle(dialect, address);
  await db[dialect === 'sqlite' ? 'run' : 'execute'](sql.raw(createTable(dialect, 'by_drizzle')));
  // An old Drizzle would drop the milliseconds.
  const exact = (at) => (at && dialect === 'postgres' ? sql`${at.toISOString()}` : at);
  await db.insert(table).values(ROWS.map((row) => ({ ...row, at: exact(row.at) })));
  return { db, table, close: () => client.end?.() };
}
