import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { aliasedTable, eq, getTableColumns, not, or } from 'drizzle-orm';
import * as mysqlCore from 'drizzle-orm/mysql-core';
import * as pgCore from 'drizzle-orm/pg-core';
import * as sqliteCore from 'drizzle-orm/sqlite-core';
import fc from 'fast-check';
import { LimitExceededError } from 'nestjs-shiro';
import { toDrizzle } from 'nestjs-shiro/drizzle';
import { toKysely } from 'nestjs-shiro/kysely';
import { toPrisma } from 'nestjs-shiro/prisma';
import { toSql } from 'nestjs-shiro/sql';
import { restrictQuery, toTypeOrm } from 'nestjs-shiro/typeorm';
import { And, MoreThan, Raw } from 'typeorm';
import {
  callers,
  editableFor,
  GUARDED_FIELDS,
  GUEST_LISTS,
  modelOf,
} from '../fields/plain-fields.js';
import { startCaseApp } from './case-app.js';
import {
  CLIENTS,
  describeEachDialect,
  isAtEitherEnd,
  openClients,
  type Clients,
} from './clients.js';
import { cases, comparisonsOf, FIELDS, mayEdit, ROWS, STRATEGIES } from './plain-meaning.js';
import { inScope, permittedBy, sortedIds as idsOf } from './subjects.js';

const range = (length: number) => Array.from({ length }, (_, index) => index);

describeEachDialect('a list', (dialect) => {
  let clients: Clients;
  beforeAll(async () => void (clients = await openClients(dialect)));
  afterAll(() => clients?.close());

  it.each(Object.keys(STRATEGIES) as (keyof typeof STRATEGIES)[])(
    'holds the rows of the plain meaning through every adapter, under "%s"',
    async (strategy) => {
      const app = await startCaseApp(strategy);
      let telling = 0;
      const property = fc.asyncProperty(cases, fc.boolean(), async (given, isFiltered) => {
        const editable = await app.editableIn(given);
        const rows = ROWS.filter((row) => mayEdit(row, given, strategy));
        const expected = idsOf(isFiltered ? rows.filter(isAtEitherEnd) : rows);
        if (rows.length > 0 && rows.length < ROWS.length) telling++;
        for (const client of CLIENTS) {
          const found = idsOf(await clients.rows(client, editable, isFiltered));
          expect({ client, found }).toEqual({ client, found: expected });
        }
      });
      const seed = 1224 + Object.keys(STRATEGIES).indexOf(strategy);
      await fc.assert(property, { seed, numRuns: 150 }).finally(app.close);
      expect(telling).toBeGreaterThan(15);
    },
  );

  it('holds those for a guest and a key too, and through using', async () => {
    const guestPermissions = [...GUEST_LISTS[1]];
    const app = await startCaseApp('all', { guestPermissions, guardedFields: GUARDED_FIELDS });
    let telling = 0;
    const property = fc.asyncProperty(callers, async (caller) => {
      const may = modelOf(caller, 'all', guestPermissions);
      const usable = (await editableFor(app, caller)).using(['secret']);
      const expected = idsOf(ROWS.filter((row) => may('edit', row) && may('read', row)));
      if (expected.length > 0 && ROWS.some((row) => may('edit', row) && !may('read', row)))
        telling++;
      for (const client of CLIENTS)
        expect([client, idsOf(await clients.rows(client, usable))]).toEqual([client, expected]);
    });
    await fc.assert(property, { seed: 20_270_102, numRuns: 150 }).finally(app.close);
    expect(telling).toBeGreaterThan(10);
  });

  describe.each(CLIENTS)('through %s', (client) => {
    const listed = async (permitted) => idsOf(await clients.rows(client, await permitted));

    it('is empty with no grant, also beside a filter with an OR, and whole with a wildcard', async () => {
      expect(await listed(permittedBy([]))).toEqual([]);
      expect(await clients.rows(client, await permittedBy([]), true)).toEqual([]);
      expect(await listed(permittedBy(['doc']))).toEqual(idsOf(ROWS));
    });

    it.each(Object.keys(FIELDS))('agrees with includes on each comparison of %s', async (field) => {
      for (const test of comparisonsOf(field)) {
        const permitted = await inScope({ [field]: test });
        expect([test, await listed(permitted)]).toEqual([test, idsOf(permitted.filter(ROWS))]);
      }
    });

    it('takes no notice of ids that the column cannot hold', async () => {
      const ids = [
        '2',
        '007',
        '7abc',
        '3.0',
        '1e1',
        '99999999999',
        '9223372036854775808',
        '-0',
        "1' OR '1'='1",
        '😀',
      ];
      const grants = ids.map((id) => `doc:read:${id}`);
      expect(await listed(permittedBy(grants))).toEqual([2]);
      for (const idField of ['uid', 'big'])
        expect(await listed(permittedBy(grants, { idField }))).toEqual([]);
      const codes = [...grants, 'doc:read:k1', 'doc:read:k\0k', 'doc:read:k\ud800'];
      expect(await listed(permittedBy(codes, { idField: 'code' }))).toEqual([3]);
    });

    it('takes a value that is too large for a smallint column', async () => {
      const expected = idsOf(ROWS.filter(({ ownerId }) => ownerId === 2));
      const found = listed(inScope({ ownerId: { in: [2, 40_000], lt: 40_000 } }));
      // Prisma sends no type with a value, and nothing can tell it the column's.
      if (client === 'toPrisma' && dialect === 'postgres')
        await expect(found).rejects.toThrow('out of range');
      else expect(await found).toEqual(expected);
    });

    it('takes 100 000 instance grants, or says what the limit is', async () => {
      const found = listed(permittedBy(range(100_000).map((id) => `doc:read:${id * 2}`)));
      if (client === 'toTypeOrm' || (dialect === 'postgres' && client !== 'toPrisma'))
        return expect(await found).toEqual(range(20).map((id) => id * 2 + 2));
      const limit = dialect === 'mysql' && client !== 'toPrisma' ? 65_535 : 32_766;
      await expect(found).rejects.toThrow(LimitExceededError);
      await expect(found).rejects.toThrow(`the limit is ${limit}`);
    });

    it('takes as many instance grants as its limit allows', async () => {
      const most = dialect === 'mysql' && client !== 'toPrisma' ? 65_035 : 32_266;
      const permitted = permittedBy(range(most).map((id) => `doc:read:${id + 31}`));
      expect(await listed(permitted)).toEqual(range(10).map((id) => id + 31));
    });

    it('takes the largest condition, under limits that each have an OR', async () => {
      const choices = (count: number) => ({
        anyOf: range(count).map((id) => ({ id: { gte: 30 + id } })),
      });
      const limits = Object.fromEntries(
        range(20).map((each) => [`read,a${each}`, () => choices(10)]),
      );
      expect(await listed(inScope(choices(499), { limits }))).toEqual(
        range(11).map((id) => id + 30),
      );
    });
  });

  it.each(['toTypeOrm', 'toPrisma', 'toDrizzle', 'toKysely'] as const)(
    'gives rows through %s that includes can read',
    async (client) => {
      const rows = await clients.rows(client, await permittedBy(['*']));
      // sql.js rounds a bigint, and includes refuses that.
      const isRounded = dialect === 'sqlite' && client !== 'toPrisma' && client !== 'toKysely';
      for (const field of Object.keys(FIELDS).filter((each) => each !== 'big' || !isRounded)) {
        const permitted = await inScope({ [field]: ROWS.find((row) => row[field])![field] });
        expect([field, idsOf(permitted.filter(rows))]).toEqual([
          field,
          idsOf(permitted.filter(ROWS)),
        ]);
      }
    },
  );

  it('stays empty when "no rows" is nested in the caller\'s own filter', async () => {
    const [none, all] = [await permittedBy([]), await permittedBy(['*'])];
    const { repository, prisma, drizzle, raw } = clients;
    const { db, table } = drizzle;
    const byPrisma = async (where) => idsOf(await prisma.doc.findMany({ where }));
    const byDrizzle = async (where) => idsOf(await db.select().from(table).where(where));
    expect(await byPrisma({ AND: [{ id: { gt: 0 } }, toPrisma(none)] })).toEqual([]);
    expect(await byPrisma({ OR: [{ id: 1 }, toPrisma(none)] })).toEqual([1]);
    expect(await byPrisma({ OR: [{ id: 1 }, toPrisma(all)] })).toEqual(idsOf(ROWS));
    expect(await byPrisma({ NOT: toPrisma(all) })).toEqual([]);
    expect(await byDrizzle(or(eq(table.id, 1), toDrizzle(none, table)))).toEqual([1]);
    expect(await byDrizzle(not(toDrizzle(all, table)))).toEqual([]);
    expect(idsOf(await repository.findBy([{ id: 1 }, ...toTypeOrm(none)]))).toEqual([1]);
    for (const empty of [[], [{}], {}])
      expect(await repository.findBy(toTypeOrm(none, empty))).toEqual([]);
    const { sql } = toSql(none, { dialect });
    expect(idsOf(await raw.query(`SELECT id FROM by_sql WHERE id = 1 OR ${sql}`))).toEqual([1]);
  });

  it("keeps the OR of a Raw inside TypeORM's rule, in a find and in an update", async () => {
    const { repository } = clients;
    const permitted = await permittedBy(['doc:read:2,3']);
    const always = () => Raw((path) => `1 = 1 OR ${path} IS NULL`);
    for (const where of [
      { code: always() },
      { id: always() },
      { id: And(MoreThan(0), always()) },
    ]) {
      expect(idsOf(await repository.findBy(toTypeOrm(permitted, where)))).toEqual([2, 3]);
    }
    await expect(
      repository.manager.transaction(async (manager) => {
        await manager.update('Doc', toTypeOrm(await inScope({ code: 'k1' }), { uid: always() }), {
          score: 99,
        });
        await manager.delete('Doc', toTypeOrm(permitted, { id: 2, uid: always() }));
        expect(idsOf(await manager.findBy('Doc', { score: 99 }))).toEqual([3]);
        expect(await manager.count('Doc')).toBe(ROWS.length - 1);
        throw new Error('Roll back.');
      }),
    ).rejects.toThrow('Roll back.');
  });

  it('cannot lose the rule to a spread, or to an id that is undefined', async () => {
    const none = await permittedBy([]);
    await expect(clients.repository.findBy({ ...toTypeOrm(none), id: 1 } as any)).rejects.toThrow();
    expect(() => ({ ...toPrisma(none), AND: [] })).toThrow('would replace the rule');
    expect(() => toTypeOrm(none, { id: undefined })).toThrow('has undefined for "id"');
  });

  it("takes TypeORM's empty list of choices for no row, and not for every permitted one", async () => {
    expect(await clients.repository.findBy(toTypeOrm(await permittedBy(['*']), []))).toEqual([]);
  });

  it('passes through a Prisma extension that spreads the filter', async () => {
    const findMany = ({ args, query }) =>
      query({ ...args, where: { ...args.where, id: { gt: 2 } } });
    const extended = clients.prisma.$extends({ query: { doc: { findMany } } });
    const where = toPrisma(await permittedBy(['doc:read:2,3']));
    expect(idsOf(await extended.doc.findMany({ where }))).toEqual([3]);
  });

  it('keeps two rules in one TypeORM query apart', async () => {
    const where = [
      ...toTypeOrm(await inScope({ code: 'k1' })),
      ...toTypeOrm(await inScope({ code: 'K1' })),
    ];
    expect(idsOf(await clients.repository.findBy(where))).toEqual([3, 4]);
  });

  it('pages, counts and clones a restricted query as any other, and adds up two rules', async () => {
    const permitted = await permittedBy(['doc:read:2,4,6,8']);
    const restricted = () =>
      restrictQuery(permitted, clients.repository.createQueryBuilder('d').where('1 = 0'));
    const widened = () => restricted().clone().orWhere('1 = 1');
    const joined = widened().leftJoin('Doc', 'e', 'e.id > d.id').orderBy('d.id').skip(1).take(2);
    const [rows, count] = await joined.getManyAndCount();
    expect([idsOf(rows), count, await joined.getCount()]).toEqual([[4, 6], 4, 4]);
    expect(await widened().take(2).getRawMany()).toHaveLength(2);
    expect(await widened().orderBy('LOWER(d.code)').take(2).getMany()).toHaveLength(2);
    const twice = restrictQuery(await permittedBy(['doc:read:3,4']), widened());
    expect(idsOf(await twice.getMany())).toEqual([4]);
  });

  it('restricts an update and a delete, and refuses what has no WHERE', async () => {
    const permitted = await inScope({ code: 'k1' });
    const work = clients.repository.manager.transaction(async (manager) => {
      const builder = () => manager.createQueryBuilder('Doc', 'd');
      await restrictQuery(permitted, builder().update().set({ score: 99 }))
        .where('1 = 1')
        .execute();
      expect(idsOf(await manager.findBy('Doc', { score: 99 }))).toEqual([3]);
      await restrictQuery(permitted, builder().delete()).orWhere('1 = 1').execute();
      expect(await manager.count('Doc')).toBe(ROWS.length - 1);
      expect(() => restrictQuery(permitted, builder().insert() as any)).toThrow('that selects');
      // The rule names the select's alias, which a delete lacks.
      await expect(restrictQuery(permitted, builder()).delete().execute()).rejects.toThrow();
      throw new Error('Roll back.');
    });
    await expect(work).rejects.toThrow('Roll back.');
  });

  it("binds a day for TypeORM's column of days, which it gives as text", async () => {
    const { manager } = clients.repository;
    await manager.query('CREATE TABLE by_day (id int, at date)');
    await manager.insert(
      'Day',
      [1, 2, 3].map((id) => ({ id, at: `2024-01-0${id}` })),
    );
    const rows = await manager.find<any>('Day');
    for (const at of ['2024-01-02', '2024-01-02T23:00Z'])
      for (const op of ['in', 'notIn', 'lt', 'lte', 'gt', 'gte']) {
        const permitted = await inScope({ at: { [op]: /in$/i.test(op) ? [at] : at } });
        const builder = restrictQuery(permitted, manager.createQueryBuilder('Day', 'd'));
        if (dialect !== 'sqlite')
          expect(Object.values(builder.getParameters()).join()).toMatch(/^[\d,-]+$/);
        expect([op, at, idsOf(await builder.getMany())]).toEqual([
          op,
          at,
          idsOf(permitted.filter(rows)),
        ]);
      }
  });

  it('counts the values of a TypeORM rule once for each choice in the filter', async () => {
    const permitted = await inScope({ code: { notIn: range(20_000) } });
    expect(toTypeOrm(permitted, { id: 1 })).toHaveLength(1);
    expect(() => toTypeOrm(permitted, [{ id: 1 }, { id: 2 }])).toThrow(LimitExceededError);
  });

  it("compares as Drizzle's column stores: a custom type, text for a date, or seconds", async () => {
    const { db, table } = clients.drizzle;
    const core: any = { postgres: pgCore, mysql: mysqlCore, sqlite: sqliteCore }[dialect];
    const prefixed = core.customType({ dataType: () => 'text', toDriver: (value) => `k${value}` });
    const other = (core.pgTable ?? core.mysqlTable ?? core.sqliteTable)('by_drizzle', {
      code: prefixed('code'),
      at: (core.datetime ?? core.timestamp ?? core.integer)('at', {
        mode: dialect === 'sqlite' ? 'timestamp' : 'string',
      }),
      big: core.blob?.('big', { mode: 'bigint' }) ?? core.json('big'),
    });
    const through = async (column: string, condition: object) => {
      const columns = { ...getTableColumns(table), [column]: other[column] };
      const rows = await db
        .select()
        .from(table)
        .where(toDrizzle(await inScope(condition), columns));
      return idsOf(rows);
    };
    expect(await through('code', { code: '1' })).toEqual([3]);
    await expect(through('big', { big: { ne: 1 } })).rejects.toThrow('cannot compare "big"');
    const first = ROWS.reduce((a, b) => (b.at && (!a.at || b.at < a.at) ? b : a));
    // Read as seconds, SQLite's milliseconds are a thousand times as late.
    const at = new Date(+first.at + 1);
    const expected = ROWS.filter((row) => row.at && (dialect === 'sqlite' || row.at >= at));
    expect(await through('at', { at: { gte: at } })).toEqual(idsOf(expected));
  });

  it("leaves Prisma's unique key where findUnique needs it, and keeps the caller's AND", async () => {
    const permitted = await permittedBy(['doc:read:2,3']);
    const find = (where) => clients.prisma.doc.findUnique({ where: toPrisma(permitted, where) });
    expect((await find({ id: 2 })).id).toBe(2);
    expect(await find({ id: 4 })).toBeNull();
    expect(await find({ id: 2, AND: { code: 'k1' } })).toBeNull();
  });

  it("follows Drizzle's alias", async () => {
    const alias = aliasedTable(clients.drizzle.table, 'other');
    const where = toDrizzle(await permittedBy(['doc:read:2']), alias);
    expect(idsOf(await clients.drizzle.db.select().from(alias).where(where))).toEqual([2]);
  });

  it('fails for a column that does not exist, where SQLite would read a quoted name as text', async () => {
    const { sql, params } = toSql(await inScope({ ownerId: { ne: 1 } }), { dialect });
    await expect(
      clients.repository.query(`SELECT id FROM by_typeorm WHERE ${sql}`, params),
    ).rejects.toThrow('ownerId');
  });

  if (dialect === 'postgres') {
    const through = async (from: string, permitted, options = {}) => {
      const { sql, params } = toSql(permitted, { dialect, ...options });
      return idsOf(await clients.raw.query(`SELECT id FROM ${from} WHERE ${sql}`, params));
    };

    it('numbers its parameters from firstParameter', async () => {
      const { sql, params } = toSql(await permittedBy(['doc:read:2,3']), {
        dialect,
        firstParameter: 2,
      });
      const rows = await clients.raw.query(`SELECT id FROM by_sql WHERE id > $1 AND ${sql}`, [
        2,
        ...params,
      ]);
      expect(idsOf(rows)).toEqual([3]);
    });

    it('is exact for an enum, and under a nondeterministic collation', async () => {
      await clients.raw.query(`CREATE TYPE state AS ENUM ('draft');
        CREATE COLLATION loose (provider = icu, locale = 'und-u-ks-level1', deterministic = false);
        CREATE TABLE odd (id int, status state, code text COLLATE loose);
        INSERT INTO odd VALUES (1, 'draft', 'k'), (2, NULL, 'K')`);
      expect(await through('odd', await inScope({ status: { in: ['draft', 'other'] } }))).toEqual([
        1,
      ]);
      expect(await through('odd', await inScope({ code: 'K' }))).toEqual([2]);
      expect(await through('odd', await inScope({ code: { ne: 'K' } }))).toEqual([1]);
    });

    it('lets no denied row through for a column of days or of microseconds', async () => {
      await clients.raw
        .query(`CREATE TABLE days (id int, at date); CREATE TABLE fine (id int, at timestamptz);
        INSERT INTO days VALUES (1, '2024-05-01'), (2, '2024-05-02'), (3, '2024-05-03');
        INSERT INTO fine VALUES (1, '2024-05-02T00:00:00.0005Z'), (2, '2024-05-02T00:00:00.001Z')`);
      for (const table of ['days', 'fine']) {
        const rows = await clients.raw.query(`SELECT * FROM ${table}`);
        const times = rows.flatMap(({ at }) => [at, new Date(+at + 3_600_000)]);
        for (const test of times.flatMap((at) =>
          ['ne', 'lt', 'gt', 'gte'].map((op) => ({ [op]: at })),
        )) {
          const permitted = await inScope({ at: test });
          const [found, expected] = [
            await through(table, permitted),
            idsOf(permitted.filter(rows)),
          ];
          if (table === 'days' || !('lt' in test || 'ne' in test))
            expect([test, found]).toEqual([test, expected]);
          else expect(expected).toEqual(expect.arrayContaining(found));
        }
      }
    });

    it('takes 100 000 grants on text ids, through a restricted query too', async () => {
      const grants = range(100_000).map((id) => `doc:read:k${id + 19}`);
      const permitted = await permittedBy(grants, { idField: 'code' });
      for (const client of ['toSql', 'restrictQuery', 'toDrizzle', 'toKysely'] as const)
        expect(idsOf(await clients.rows(client, permitted))).toEqual([39]);
      expect(() => toTypeOrm(permitted)).toThrow('restrictQuery');
    });
  }

  if (dialect === 'mysql') {
    it("shows Prisma's gap under a collation that ignores case, which filter closes", async () => {
      await clients.raw.query(
        'ALTER TABLE by_prisma MODIFY code varchar(20) COLLATE utf8mb4_general_ci',
      );
      const permitted = await inScope({ code: 'k1' });
      const rows = await clients.rows('toPrisma', permitted);
      expect([idsOf(rows), idsOf(permitted.filter(rows))]).toEqual([[3, 4], [3]]);
    });
  }
});

describe('an adapter', () => {
  const adapters = {
    toSql: (permitted) => toSql(permitted, { dialect: 'postgres' }),
    toTypeOrm: (permitted) => toTypeOrm(permitted),
    restrictQuery: (permitted) => restrictQuery(permitted, undefined as any),
    toPrisma: (permitted) => toPrisma(permitted),
    toDrizzle: (permitted) => toDrizzle(permitted, {}),
    toKysely: (permitted) => toKysely(permitted, 'docs'),
  };

  it.each(CLIENTS)('%s refuses what is no PermittedRecords', async (name) => {
    const pending = permittedBy(['*']);
    expect(() => adapters[name](pending)).toThrow(`${name} was given a Promise`);
    for (const other of [
      undefined,
      null,
      {},
      { condition: { op: 'all' } },
      (await pending).condition,
    ])
      expect(() => adapters[name](other)).toThrow(`${name} was given`);
  });

  it('refuses a filter or an option that it would have to ignore', async () => {
    const all = await permittedBy(['*']);
    const pending: any = Promise.resolve({});
    expect(() => toPrisma(all, pending)).toThrow('a Promise as a filter');
    expect(() => toTypeOrm(all, pending)).toThrow('a Promise as a filter');
    expect(() => toDrizzle(all, {}, pending)).toThrow('a Promise as a filter');
    expect(() => toDrizzle(all, {})).toThrow('found no column "id"');
    expect(() => toSql(all, {} as any)).toThrow('"dialect" must be one of');
    expect(() => toSql(all, { dialect: 'mysql', columns: { ownerID: 'x' } })).toThrow(
      'Did you mean "ownerId"?',
    );
  });
});
