// What can happen to a rule between an adapter and the database. `versions.test.ts` runs this again.
import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { Controller, Get } from '@nestjs/common';
import * as drizzleOrm from 'drizzle-orm';
import * as pgCore from 'drizzle-orm/pg-core';
import { drizzle as drizzlePostgresJs } from 'drizzle-orm/postgres-js';
import { CurrentSubject, Permitted, RequiresUser } from 'nestjs-shiro';
import { toDrizzle } from 'nestjs-shiro/drizzle';
import { toKysely } from 'nestjs-shiro/kysely';
import { toPrisma } from 'nestjs-shiro/prisma';
import { toSql } from 'nestjs-shiro/sql';
import { restrictQuery, toTypeOrm } from 'nestjs-shiro/typeorm';
import postgres from 'postgres';
import {
  Brackets,
  Column,
  DataSource,
  Entity,
  Equal,
  LessThan,
  NotBrackets,
  Or,
  PrimaryColumn,
  VirtualColumn,
} from 'typeorm';
import { ADAPTERS } from '../support/app.js';
import { until } from '../transports/until.js';
import { describeEachDialect, openClients, type Clients } from './clients.js';
import { holding, withDocs } from './docs.js';
import { Folder, Memo, MEMO_FIELDS, MEMOS } from './entities.js';
import { comparisonsOf, FIELDS, ROWS } from './plain-meaning.js';
import { inScope, permittedBy, sortedIds } from './subjects.js';

describeEachDialect('a query', (dialect) => {
  let clients: Clients;
  beforeAll(async () => {
    clients = await openClients(dialect);
    const { manager } = clients.repository;
    await manager.query('CREATE TABLE folder (id int PRIMARY KEY)');
    const [madeBy] = manager.getRepository(Memo).metadata.embeddeds[0].columns;
    const escape = (name) => manager.createQueryBuilder().escape(name);
    await manager.query(
      `CREATE TABLE memo (id int PRIMARY KEY, ${escape(madeBy.databaseName)} int, in_folder int, state int, size int, ${escape('lockedBy')} int, day int, tag varchar(9), mode varchar(9))`,
    );
    await manager.insert(Folder, [{ id: 1 }, { id: 2 }]);
    await manager.insert(
      Memo,
      MEMOS.map((memo) => ({ ...memo })),
    );
  });
  afterAll(() => clients?.close());

  /** What `work` gives, with its writes undone. */
  async function rolledBack(work: (manager) => Promise<unknown>) {
    const done = new Error('Roll back.');
    let result;
    await clients.repository.manager
      .transaction(async (manager) => {
        result = await work(manager);
        throw done;
      })
      .catch((error) => (error === done ? undefined : Promise.reject(error)));
    return result;
  }

  describe('of TypeORM', () => {
    it.each<[string, (restrict) => Brackets]>([
      ['Brackets', (restrict) => new Brackets((inner) => restrict(inner).where('1 = 1'))],
      ['NotBrackets', (restrict) => new NotBrackets((inner) => restrict(inner).where('1 = 0'))],
      [
        'two Brackets',
        (restrict) =>
          new Brackets((outer) =>
            outer.where('1 = 1').orWhere(new Brackets((inner) => restrict(inner).where('1 = 1'))),
          ),
      ],
    ])('keeps a rule that is added inside %s', async (_, around) => {
      const permitted = await permittedBy(['doc:read:2,3']);
      const where = () => around((inner) => restrictQuery(permitted, inner));
      const found = await clients.repository.createQueryBuilder('d').where(where()).getMany();
      const left = await rolledBack(async (manager) => {
        await manager.createQueryBuilder('Doc', 'd').delete().where(where()).execute();
        return manager.count('Doc');
      });
      expect([sortedIds(found), left]).toEqual([[2, 3], ROWS.length - 2]);
    });

    it('keeps the rule of a subquery in the subquery', async () => {
      const query = clients.repository.createQueryBuilder('d');
      const inner = query.subQuery().select('e.id + 1').from('Doc', 'e');
      restrictQuery(await permittedBy(['doc:read:2,3']), inner);
      expect(sortedIds(await query.where(`d.id IN ${inner.getQuery()}`).getMany())).toEqual([3, 4]);
    });

    it('keeps an Or() inside the rule, in a find, an update and a delete', async () => {
      const permitted = await permittedBy(['doc:read:2,3']);
      const where = () => toTypeOrm(permitted, { id: Or(LessThan(3), Equal(9)) } as any);
      expect(sortedIds(await clients.repository.findBy(where()))).toEqual([2]);
      const after = await rolledBack(async (manager) => {
        await manager.update('Doc', where(), { score: 99 });
        const changed = sortedIds(await manager.findBy('Doc', { score: 99 }));
        await manager.delete('Doc', where());
        return [changed, await manager.count('Doc')];
      });
      expect(after).toEqual([[2], ROWS.length - 1]);
    });

    const ways = {
      find: (manager, permitted) => manager.findBy(Memo, toTypeOrm(permitted)),
      where: (manager, permitted) =>
        manager.createQueryBuilder(Memo, 'Item').where(toTypeOrm(permitted)).getMany(),
      select: (manager, permitted) =>
        restrictQuery(permitted, manager.createQueryBuilder(Memo, 'm')).getMany(),
      async update(manager, permitted) {
        await manager.update(Memo, toTypeOrm(permitted), { size: 99 });
        return manager.findBy(Memo, { size: 99 });
      },
      async builtUpdate(manager, permitted) {
        const update = manager.createQueryBuilder().update(Memo).set({ size: 99 });
        await restrictQuery(permitted, update).execute();
        return manager.findBy(Memo, { size: 99 });
      },
    };

    it.each<[object, number[], string[]]>([
      [{ 'audit.createdBy': 7 }, [1], []],
      [{ 'audit.createdBy': { ne: 7 } }, [2], []],
      [{ 'audit.createdBy': { isNull: true } }, [3], []],
      [{ folderId: { ne: 1 } }, [2], []],
      [{ 'folder.id': 1 }, [1], []],
      [{ 'folder.id': { isNull: true } }, [3], []],
      [{ size: { gt: 1 } }, [2, 3], []],
      [{ earlierFolders: { gte: 1 } }, [2, 3], ['update']],
      [{ mode: { isNull: true } }, [], ['find', 'where', 'update']],
      [{ mode: { ne: 'open' } }, [2, 3], []],
      [{ lockedBy: 1 }, [2], []],
      [{ lockedBy: { isNull: true } }, [1], ['find', 'where', 'update']],
      [{ lockedBy: { ne: 1 } }, [3], ['find', 'where', 'update']],
      [{ day: { gt: '1970-01-03' } }, [3], ['find', 'where', 'update']],
      [{ tag: { ne: 't1' } }, [2, 3], ['find', 'where', 'update']],
      [{ state: { ne: 'archived' } }, [1, 3], ['find', 'where', 'update']],
    ])('filters by %j, as includes does', async (condition, ids, refused) => {
      const permitted = await inScope(condition, { fields: MEMO_FIELDS });
      const rows = await clients.repository.manager.find(Memo, { relations: { folder: true } });
      expect(sortedIds(permitted.filter(rows))).toEqual(ids);
      for (const [way, run] of Object.entries(ways)) {
        const found = rolledBack(async (manager) => sortedIds(await run(manager, permitted)));
        if (refused.includes(way)) await expect(found).rejects.toThrow('Use restrictQuery');
        else expect([way, await found]).toEqual([way, ids]);
      }
    });
  });

  it('of an EntitySchema is not given the mapping of a class that has the same fields', async () => {
    @Entity()
    class _Other {
      @PrimaryColumn('int') id;
      @VirtualColumn({ type: 'varchar', query: () => "SELECT 'draft'" }) status;
    }
    // It is named like the type, but is not its entity.
    @Entity()
    class _DocTag {
      @PrimaryColumn('int') id;
    }
    const permitted = await inScope(
      { status: 'draft' },
      { fields: { id: 'integer', status: 'string' } },
    );
    expect(sortedIds(await clients.repository.findBy(toTypeOrm(permitted)))).toEqual(
      sortedIds(permitted.filter(ROWS)),
    );
  });

  describe('of Prisma', () => {
    const through = async (change: (where) => object, grant: string) => {
      const findMany = ({ args, query }) => query({ ...args, where: change(args.where) });
      const extended = clients.prisma.$extends({ query: { doc: { findMany } } });
      const where = toPrisma(await permittedBy([grant]));
      // Twice, as for a page and its count.
      await extended.doc.findMany({ where }).catch(() => undefined);
      return sortedIds(await extended.doc.findMany({ where }));
    };
    const own = { id: { gt: 2 } };

    it.each<[string, (where) => object]>([
      ['a spread', (where) => ({ ...where, AND: [own] })],
      ['an assignment', (where) => Object.assign(where, { AND: own })],
      ['every keyword', (where) => ({ ...where, AND: [own], OR: [own], NOT: [] })],
      ['a line in the log', (where) => (JSON.stringify(where), { ...where, AND: [own] })],
    ])('throws for every user if an extension replaces its AND, by %s', async (_, change) => {
      for (const grant of ['*', 'doc:read:2,3'])
        await expect(through(change, grant)).rejects.toThrow('replaced the AND');
    });

    it.each<[string, (where) => object]>([
      ['adds to it', (where) => ({ ...where, AND: [where.AND ?? [], own].flat() })],
      ['moves it to the end', ({ AND, ...rest }) => ({ ...rest, AND: [...AND, own] })],
      ['wraps the filter', (where) => ({ AND: [where, own] })],
      ['uses the filter twice', (where) => ({ OR: [where, where], ...own })],
      ['sets NOT', (where) => ({ ...where, NOT: { id: 2 } })],
      ['copies it as JSON', (where) => ({ ...JSON.parse(JSON.stringify(where)), ...own })],
    ])('holds if an extension %s', async (_, change) => {
      expect(await through(change, 'doc:read:2,3')).toEqual([3]);
    });

    it('holds in a write, a count, a transaction and calls that Prisma batches', async () => {
      const { prisma } = clients;
      const permitted = await permittedBy(['doc:read:2,3']);
      const where = toPrisma(permitted);
      const [{ count }, counted] = await prisma.$transaction([
        prisma.doc.updateMany({ where, data: { id: { increment: 0 } } }),
        prisma.doc.count({ where }),
      ]);
      const found = await Promise.all(
        [1, 2, 3].map((id) => prisma.doc.findUnique({ where: toPrisma(permitted, { id }) })),
      );
      expect([count, counted, found.map((row) => row?.id)]).toEqual([2, 2, [undefined, 2, 3]]);
    });

    const TICKET = { id: 'integer', state: 'string', earlier: 'string', title: 'string' };

    it.each<[object, number[]]>([
      [{ state: { notIn: [] } }, [1, 2]],
      [{ earlier: { notIn: [] } }, [1]],
      [{ title: { notIn: [] } }, [1, 2]],
      [{ state: { isNull: true } }, []],
      [{ state: { isNull: false } }, [1, 2]],
      [{ title: { isNull: true } }, []],
      [{ earlier: { isNull: true } }, [2]],
      [{ earlier: { ne: 'closed' } }, [1]],
      [{ anyOf: [{ title: { isNull: false } }, { id: 1 }] }, [1, 2]],
    ])('with its model, takes %j on an enum or a required field', async (condition, ids) => {
      const { ticket } = clients.prisma.$extends({});
      const where = toPrisma(await inScope(condition, { fields: TICKET }), {}, ticket);
      expect(sortedIds(await ticket.findMany({ where }))).toEqual(ids);
    });

    it('with no model, says so for an empty notIn on an enum', async () => {
      const where = toPrisma(await inScope({ state: { notIn: [] } }, { fields: TICKET }));
      await expect(clients.prisma.ticket.findMany({ where })).rejects.toThrow('third argument');
    });

    it('refuses another model for every user', async () => {
      const all = await permittedBy(['*']);
      expect(() => toPrisma(all, {}, clients.prisma.ticket)).toThrow('no field "code"');
      expect(() => toPrisma(all, clients.prisma.doc)).toThrow('takes the model last');
      expect(() => toPrisma(all, {}, {} as any)).toThrow('such as prisma.doc');
    });

    // No MongoDB engine of Prisma's is at hand, so this looks at the filter, and runs it on SQL.
    it.each([{ status: { ne: 'draft' } }, { score: { lt: 1 } }, { score: { lte: 1 } }])(
      'keeps a stored null out of %j for MongoDB, or else makes the query fail there',
      async (condition) => {
        const { doc } = clients.prisma;
        const _engineConfig = { ...doc.$parent._engineConfig, activeProvider: 'mongodb' };
        const permitted = await inScope(condition, { idField: 'code' });
        const withModel = toPrisma(permitted, {}, {
          fields: doc.fields,
          $parent: { _engineConfig },
        } as any);
        const [field] = Object.keys(condition);
        expect(JSON.stringify(withModel)).toContain(`{"${field}":{"not":null}}`);
        // An ObjectId has no hyphens.
        expect(JSON.stringify(toPrisma(permitted))).toMatch(/{"code":{"not":"\w+-/);
        for (const where of [withModel, toPrisma(permitted)])
          expect(sortedIds(await doc.findMany({ where }))).toEqual(
            sortedIds(permitted.filter(ROWS)),
          );
      },
    );
  });

  it.each(ADAPTERS)('is named once in the log if it never read its filter, on %s', (adapter) => {
    const { repository, prisma, drizzle, kysely } = clients;
    const { db, table } = drizzle;
    const select = () => db.select().from(table);
    const ids = kysely.selectFrom('byKysely').select('id');
    @Controller()
    class Lists {
      @Get('typeorm') typeorm(@Permitted('doc:read') readable) {
        toTypeOrm(readable);
        return repository.count();
      }
      @Get('prisma') prisma(@Permitted('doc:read') readable) {
        return prisma.doc.count({ ...{ where: toPrisma(readable) }, where: {} });
      }
      @Get('drizzle') async drizzle(@Permitted('doc:read') readable) {
        return (await select().where(toDrizzle(readable, table)).where(drizzleOrm.eq(table.id, 1)))
          .length;
      }
      @Get('kysely') kysely(@Permitted('doc:read') readable) {
        // The second call looks at the builder, which is no reading of the first one's filter.
        ids.$call(toKysely(readable, 'byKysely')).$call(toKysely(readable, 'byKysely'));
        return ids.execute();
      }
      @Get('service') @RequiresUser() async service(@CurrentSubject() subject) {
        toTypeOrm(await subject.permittedRecords('doc:edit'));
      }
      @Get('sound') async sound(@Permitted('doc:read') readable, @CurrentSubject() subject) {
        await repository.countBy(toTypeOrm(await subject.permittedRecords('doc:edit')));
        await select().where(toDrizzle(readable, table));
        await ids.$call(toKysely(readable, 'byKysely')).execute();
        return prisma.doc.count({ where: toPrisma(readable) });
      }
      @Get('fails') fails(@Permitted('doc:read') readable) {
        toTypeOrm(readable);
        throw new Error('Too early.');
      }
    }
    return withDocs(
      { name: 'doc', fields: FIELDS },
      { adapter, controllers: [Lists] },
      async (app) => {
        const named = () =>
          app.logs.flatMap(
            (line) =>
              /(Lists\.\w+) has answered.*that (\w+) made/.exec(line)?.slice(1).join() ?? [],
          );
        for (const path of [
          'sound',
          'fails',
          'typeorm',
          'prisma',
          'drizzle',
          'kysely',
          'typeorm',
          'service',
        ])
          await app.send(`/${path}`, holding('doc:read:2'));
        await until(() => named().length > 4);
        expect(named()).toEqual([
          'Lists.typeorm,toTypeOrm',
          'Lists.prisma,toPrisma',
          'Lists.drizzle,toDrizzle',
          'Lists.kysely,toKysely',
          'Lists.service,toTypeOrm',
        ]);
      },
    );
  });

  if (dialect === 'postgres') {
    it.each(Object.keys(FIELDS))(
      'through postgres.js agrees with includes on %s',
      async (field) => {
        const client = postgres(clients.address);
        const { table } = clients.drizzle;
        // Drizzle changes how the client that it is given writes dates.
        const forDrizzle = postgres(clients.address);
        const db = (drizzlePostgresJs as any)(...clients.drizzle.argumentsFor(forDrizzle));
        try {
          for (const test of comparisonsOf(field)) {
            const permitted = await inScope({ [field]: test });
            const { sql, params } = toSql(permitted, { dialect, columns: { ownerId: 'owner_id' } });
            const found = [
              await client.unsafe(`SELECT id FROM by_sql WHERE ${sql}`, params as any),
              await db.select().from(table).where(toDrizzle(permitted, table)),
            ];
            const expected = sortedIds(permitted.filter(ROWS));
            expect([test, ...found.map(sortedIds)]).toEqual([test, expected, expected]);
          }
        } finally {
          await Promise.all([client.end(), forDrizzle.end()]);
        }
      },
    );

    it("holds in Drizzle's db.query", async () => {
      const client = postgres(clients.address);
      const docs = clients.drizzle.table;
      // Only Drizzle 1 has it, and its `where` is an object.
      const { defineRelations } = drizzleOrm as any;
      const db = defineRelations
        ? (drizzlePostgresJs as any)({ client, relations: defineRelations({ docs }) })
        : drizzlePostgresJs(client, { schema: { docs } });
      const permitted = await permittedBy(['doc:read:2,5']);
      const find = async (where) =>
        sortedIds(await db.query.docs.findMany({ columns: { id: true }, where }));
      const rule = (table) => toDrizzle(permitted, table);
      try {
        expect(await find(defineRelations ? { RAW: rule } : rule)).toEqual([2, 5]);
        if (defineRelations) await expect(find(rule(docs))).rejects.toThrow();
        else expect(await find(rule(docs))).toEqual([2, 5]);
      } finally {
        await client.end();
      }
    });
  }
});

describe('toTypeOrm, with two classes that have the same fields', () => {
  const later = { to: (at) => new Date(+at + 1000), from: (at) => new Date(+at - 1000) };
  const asNumber = { to: Number, from: Boolean };
  @Entity()
  class Shifted {
    @PrimaryColumn('int') id;
    @Column('datetime', { transformer: later }) due;
    @Column('int', { transformer: asNumber }) done;
    @VirtualColumn({ type: 'int', query: () => 'SELECT 7' }) rank;
  }
  @Entity()
  class Unshifted {
    @PrimaryColumn('int') id;
    @Column('datetime') due;
    @Column('int') done;
    @Column('int') rank;
  }
  const fields = { id: 'integer', due: 'date', done: 'boolean', rank: 'integer' };

  it('goes by the one that a find names, and in a write by neither', async () => {
    const source = await new DataSource({
      type: 'sqljs',
      entities: [Shifted, Unshifted],
      synchronize: true,
    }).initialize();
    const { manager } = source;
    const due = new Date(10_000);
    await manager.insert(Shifted, { id: 1, due, done: false });
    await manager.insert(Unshifted, { id: 1, due, done: 0, rank: 1 });
    const where = async (condition: object) => toTypeOrm(await inScope(condition, { fields }));
    expect(await manager.countBy(Shifted, await where({ rank: 7, done: false }))).toBe(1);
    expect(await manager.countBy(Unshifted, await where({ rank: 7 }))).toBe(0);
    // In TypeORM 0.3 `countBy` throws at once, and does not reject.
    const countLater = async () => manager.countBy(Shifted, await where({ due: { gt: due } }));
    await expect(countLater()).rejects.toThrow('transformer');
    for (const [op, count] of [
      ['gt', 0],
      ['gte', 1],
    ] as const) {
      const permitted = await inScope({ due: { [op]: due } }, { fields });
      expect(
        await restrictQuery(permitted, manager.createQueryBuilder(Shifted, 's')).getCount(),
      ).toBe(count);
    }
    await manager.delete(Unshifted, await where({ rank: 1, due: { gt: new Date(0) } }));
    expect(await manager.count(Unshifted)).toBe(0);
    await source.destroy();
  });
});

it.each<[string, () => any]>([
  ['json', () => pgCore.json('status')],
  ['jsonb', () => pgCore.jsonb('status')],
  ['an array', () => pgCore.text('status').array()],
])('toDrizzle refuses a column of %s, for every user', async (_, column) => {
  const table = pgCore.pgTable('odd', { id: pgCore.integer('id'), status: column() });
  const all = await permittedBy(['*'], { fields: { id: 'integer', status: 'string' } });
  expect(() => toDrizzle(all, table)).toThrow('cannot compare "status"');
});

it('an embedded field needs its column in toSql, and is refused by toPrisma, for every user', async () => {
  const fields = { id: 'integer', 'audit.createdBy': 'integer' };
  const all = await permittedBy(['*'], { fields });
  expect(() => toSql(all, { dialect: 'mysql' })).toThrow('Name it in "columns"');
  expect(() => toPrisma(all)).toThrow('cannot filter by "audit.createdBy"');
  const own = await inScope({ 'audit.createdBy': 7 }, { fields });
  expect(toSql(own, { dialect: 'mysql', columns: { 'audit.createdBy': 'made_by' } })).toEqual({
    sql: '((made_by) IN (?))',
    params: [7],
  });
});
