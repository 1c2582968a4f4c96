// Two databases that differ only in what a user may not read give that user the same answers.
import { afterAll, beforeAll, expect, it } from '@jest/globals';
import fc from 'fast-check';
import { fromMongoose, toMongoose } from 'nestjs-shiro/mongoose';
import { fromSql, toSql } from 'nestjs-shiro/sql';
import { createGuest, createSubject } from 'nestjs-shiro/testing';
import { describeWithMongoDb } from '../mongoose/database.js';
import { importExample } from '../records/examples.js';
import { connectPrisma, connectRaw, describeEachDialect, startServer } from '../records/clients.js';

const COLUMNS = ['id', 'dept', 'boss', 'age', 'salary', 'bonus'] as const;
const IDS = [1, 2, 3, 4, 5, 6, 7, 8];
const value = fc.option(fc.integer({ min: 0, max: 4 }), { freq: 8 });
const person = fc.record({
  dept: fc.integer({ min: 1, max: 2 }),
  boss: fc.option(fc.constantFrom(...IDS)),
  age: value,
  salary: value,
  bonus: value,
});
const people = fc.array(person, { minLength: IDS.length, maxLength: IDS.length });
const column = fc.constantFrom('age', 'salary', 'salary', 'bonus');
const target = fc.constantFrom('*:self', '*:dept', '*:below', '*:self,below', '2,3', '5');
const grant = fc
  .tuple(fc.constantFrom('read', 'readSalary', 'readBonus', 'readSalary,readBonus'), target)
  .map(([action, ids]) => `person:${action}:${ids}`);

const worlds = fc.record({
  first: people,
  second: people,
  grants: fc
    .array(grant, { minLength: 1, maxLength: 4 })
    .map((each) => ['person:read:1,2,3,4,5,6', ...each]),
  isGuest: fc.boolean(),
  query: fc.record({
    filter: fc.option(column),
    atLeast: fc.nat(3),
    sort: fc.option(column),
    limit: fc.integer({ min: 1, max: 8 }),
  }),
});

interface Store {
  readonly recordSource: object;
  fill(rows: any[]): Promise<unknown>;
  list(permitted, query): Promise<any[]>;
}

function plainlyMay(grants: string[], isGuest: boolean, rows: any[]) {
  const may = (action: string, row, seen: number[] = []): boolean =>
    !!row &&
    !seen.includes(row.id) &&
    grants.some((each) => {
      const [, actions, ids, scopes = []] = each.split(':').map((part) => part.split(','));
      const isIn = {
        self: () => !isGuest && row.id === 1,
        dept: () => row.dept === 1,
        below: () => may(action, rows[row.boss - 1], [...seen, row.id]),
      };
      return (
        actions.includes(action) &&
        (ids.includes(`${row.id}`) || scopes.some((name) => isIn[name]()))
      );
    });
  return may;
}

async function compareOn(store: Store) {
  const type: any = {
    name: 'person',
    recordSource: store.recordSource,
    fields: { id: 'integer', dept: 'integer', boss: 'integer' },
    related: { manager: { type: 'person', by: 'boss' } },
    scopes: {
      self: ({ principal }) => ({ id: principal }),
      dept: () => ({ dept: 1 }),
      below: (_, { action }) => ({ manager: { permits: action } }),
    },
    guardedFields: { salary: { read: 'readSalary' }, bonus: { read: 'readBonus' } },
  };
  let [telling, leaking] = [0, 0];
  const property = fc.asyncProperty(worlds, async ({ first, second, grants, isGuest, query }) => {
    const rows = first.map((row, place) => ({ id: IDS[place], ...row }));
    const may = plainlyMay(grants, isGuest, rows);
    const others = rows.map((row, place) => {
      const unless = (action: string) =>
        may('read', row) && may(action, row) ? row : second[place];
      return {
        ...row,
        age: unless('read').age,
        salary: unless('readSalary').salary,
        bonus: unless('readBonus').bonus,
      };
    });
    const answersOn = async (stored: any[]) => {
      await store.fill(stored);
      const subject = isGuest
        ? createGuest({ guestPermissions: grants, records: [type] })
        : createSubject({ principal: 1, permissions: grants, records: [type] });
      const readable = await subject.permittedRecords('person:read');
      const masked = async (permitted) => {
        const found = await store.list(permitted, query);
        const withManagers = found.map((row) => ({
          ...row,
          manager: row.boss && { ...stored[row.boss - 1], age: 0 },
        }));
        return JSON.stringify(
          (await readable.among(withManagers)).mask(withManagers),
          (key, each) =>
            // A manager who may not be read is another matter than a guarded field.
            key === 'manager' && each && !may('read', each) ? null : each,
        );
      };
      return {
        safe: await masked(readable.using([query.filter, query.sort])),
        careless: await masked(readable),
      };
    };
    const [one, other] = [await answersOn(rows), await answersOn(others)];
    expect(other.safe).toBe(one.safe);
    if (/salary|bonus/.test(one.safe)) telling++;
    if (other.careless !== one.careless) leaking++;
  });
  await fc.assert(property, { seed: 20_270_102, numRuns: 120 });
  // Without `using` the two do differ, so the comparison can fail.
  expect([telling > 30, leaking > 30]).toEqual([true, true]);
}

describeEachDialect('hidden values', (dialect) => {
  let server, raw;
  beforeAll(async () => {
    server = await startServer(dialect);
    raw = await connectRaw(dialect, server.address);
    await raw.query(`CREATE TABLE people (${COLUMNS.map((name) => `${name} int`)})`);
  });
  afterAll(async () => {
    await raw?.close();
    await server?.stop();
  });

  it('change no masked list', () =>
    compareOn({
      recordSource: fromSql({
        dialect,
        query: (text, params) => raw.query(text, params),
        table: 'people',
      }),
      async fill(rows) {
        await raw.query('DELETE FROM people');
        await raw.query(
          `INSERT INTO people VALUES ${rows.map((row) => `(${COLUMNS.map((name) => row[name] ?? 'NULL')})`)}`,
        );
      },
      list(permitted, { filter, atLeast, sort, limit }) {
        const { sql, params } = toSql(permitted, { dialect });
        const where = filter ? `${sql} AND ${filter} >= ${atLeast}` : sql;
        return raw.query(
          `SELECT * FROM people WHERE ${where} ORDER BY ${sort ?? 'id'}, id LIMIT ${limit}`,
          params,
        );
      },
    }));
});

it("the manual's filter by a related record's field finds only those that may be read, on Prisma", async () => {
  const { address, folder, stop } = await startServer('sqlite');
  const models = `model User {\nid Int @id\nsalary Int\nposts Post[]\n}
model Post {\nid Int @id\nauthorId Int\nauthor User @relation(fields: [authorId], references: [id])\n}`;
  const prisma = await connectPrisma('sqlite', address, folder, models);
  try {
    await prisma.$executeRawUnsafe(
      'CREATE TABLE User AS SELECT 1 AS id, 60000 AS salary UNION SELECT 2, 60000 UNION SELECT 3, 10',
    );
    await prisma.$executeRawUnsafe(
      'CREATE TABLE Post AS SELECT id + 10 AS id, id AS authorId FROM User',
    );
    const subject = createSubject({
      permissions: ['post,user:read', 'user:readSalary:1,3'],
      records: [
        { name: 'post', fields: { id: 'integer' } },
        {
          name: 'user',
          fields: { id: 'integer' },
          guardedFields: { salary: { read: 'readSalary' } },
        },
      ],
    });
    const [posts, users] = [
      await subject.permittedRecords('post:read'),
      await subject.permittedRecords('user:read'),
    ];
    const { where } = await importExample('fields-reference.md', 'where', { posts, users });
    expect(await prisma.post.findMany({ where })).toEqual([{ id: 11, authorId: 1 }]);
  } finally {
    await prisma.$disconnect();
    await stop();
  }
});

describeWithMongoDb('hidden values on MongoDB', (database) => {
  it('change no masked list', async () => {
    const model = await database.modelOf(Object.fromEntries(COLUMNS.map((name) => [name, Number])));
    await compareOn({
      recordSource: fromMongoose(model),
      async fill(rows) {
        await model.collection.deleteMany({});
        await model.collection.insertMany(rows.map((row) => ({ ...row })));
      },
      list: (permitted, { filter, atLeast, sort, limit }) =>
        model
          .find(toMongoose(permitted, model, filter ? { [filter]: { $gte: atLeast } } : {}), '-_id')
          .sort(sort ? `${sort} id` : 'id')
          .limit(limit)
          .lean(),
    });
  });
});
