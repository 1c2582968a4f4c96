// What a Kysely query can do to a rule. `records/versions.test.ts` runs this again.
import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import * as kysely from 'kysely';
import { LimitExceededError } from 'nestjs-shiro';
import { toKysely } from 'nestjs-shiro/kysely';
import postgres from 'postgres';
import { describeEachDialect, startServer } from '../records/clients.js';
import { inScope, permittedBy, sortedIds } from '../records/subjects.js';
import { connectKysely, pluginOf } from './connect.js';

const { sql, CamelCasePlugin } = kysely;
const fields = { id: 'integer', ownerId: 'integer' };
const ofOwner = (ownerId: unknown) => inScope({ ownerId }, { fields });
const idsOf = async (query) => sortedIds(await query.execute());

describeEachDialect('toKysely', (dialect) => {
  let server, plain, db, own;
  beforeAll(async () => {
    server = await startServer(dialect);
    plain = connectKysely(dialect, server.address);
    db = plain.withPlugin(new CamelCasePlugin());
    for (const text of [
      'CREATE TABLE wiki_pages (id int PRIMARY KEY, owner_id int, space_id int, mark int)',
      'INSERT INTO wiki_pages VALUES (1, 7, 1, 0), (2, 8, 1, 0), (3, 8, 2, 0), (4, NULL, 2, 0)',
      'CREATE TABLE spaces (id int PRIMARY KEY, owner_id int, code int)',
      'INSERT INTO spaces VALUES (1, 8, 1), (2, 7, 1)',
    ])
      await sql.raw(text).execute(db);
    own = await ofOwner(7);
  });
  afterAll(async () => {
    await plain?.destroy();
    await server?.stop();
  });
  const pages = () => db.selectFrom('wikiPages').select('wikiPages.id');
  const mine = (query) => query.$call(toKysely(own, 'wikiPages'));
  const always = sql`1 = 1 OR 1 = 1`;

  /** The pages that the write has marked or deleted, which is then undone. */
  async function reachedBy(write: (transaction) => any) {
    const done = new Error('Roll back.');
    let left;
    await db
      .transaction()
      .execute(async (transaction) => {
        await write(transaction).execute();
        left = await idsOf(transaction.selectFrom('wikiPages').select('id').where('mark', '=', 0));
        throw done;
      })
      .catch((error) => (error === done ? undefined : Promise.reject(error)));
    return [1, 2, 3, 4].filter((id) => !left.includes(id));
  }

  it.each<[string, (query) => any]>([
    ['a raw OR before it', (query) => mine(query.where(always))],
    ['a raw OR after it', (query) => mine(query).where(always)],
    ['clearWhere', (query) => mine(query.where('id', '=', 2)).clearWhere()],
  ])('holds against %s, in a select, an update and a delete', async (_, build) => {
    expect(await idsOf(build(pages()))).toEqual([1]);
    expect(await reachedBy((tx) => build(tx.updateTable('wikiPages')).set({ mark: 1 }))).toEqual([
      1,
    ]);
    expect(await reachedBy((tx) => build(tx.deleteFrom('wikiPages')))).toEqual([1]);
  });

  it("keeps the query's own filter, and adds up two rules", async () => {
    const some = toKysely(await permittedBy(['doc:read:1,2'], { fields }), 'wikiPages');
    expect(await idsOf(pages().$call(some).where('id', '>', 1))).toEqual([2]);
    expect(
      await idsOf(
        pages()
          .$call(toKysely(await ofOwner(8), 'wikiPages'))
          .$call(some),
      ),
    ).toEqual([2]);
  });

  it('filters a table under each of its aliases, and an alias alone', async () => {
    const pairs = db
      .selectFrom('wikiPages as a')
      .innerJoin('wikiPages as b', 'a.spaceId', 'b.spaceId')
      .select('b.id');
    expect(await idsOf(mine(pairs))).toEqual([1]);
    expect(await idsOf(pairs.$call(toKysely(own, 'a')))).toEqual([1, 2]);
  });

  it("compares the table's own column, and not that of a table which it is joined to", async () => {
    const joined = db.selectFrom('spaces').select('wikiPages.id');
    expect(await idsOf(mine(joined).innerJoin('wikiPages', 'spaceId', 'spaces.id'))).toEqual([1]);
  });

  it('leaves a left join its rows that have nothing permitted to join', async () => {
    const query = db
      .selectFrom('spaces')
      .leftJoin('wikiPages', (join) => join.on(sql`space_id = spaces.id OR 1 = 0`))
      .select(['spaces.id', 'wikiPages.id as pageId'])
      .orderBy('spaces.id');
    expect(await mine(query).execute()).toEqual([
      { id: 1, pageId: 1 },
      { id: 2, pageId: null },
    ]);
  });

  it('filters each subquery, union and "with" of the statement', async () => {
    const inner = (from) => from.selectFrom('wikiPages').select('wikiPages.id');
    for (const query of [
      db
        .selectFrom('spaces')
        .select('id')
        .where(({ exists, selectFrom }) =>
          exists(inner({ selectFrom }).whereRef('spaceId', '=', 'spaces.id')),
        ),
      db.selectFrom((eb) => inner(eb).as('found')).selectAll(),
      db.with('found', inner).selectFrom('found').selectAll(),
      pages().union(pages()),
    ])
      expect(await idsOf(mine(query))).toEqual([1]);
    expect(
      await idsOf(db.selectFrom('spaces').select('id').where('id', 'in', mine(pages()))),
    ).toEqual([1]);
    const derived = db.selectFrom(db.selectFrom('wikiPages').selectAll().as('p')).select('id');
    expect(await idsOf(derived.$call(toKysely(own, 'p')))).toEqual([1]);
  });

  it('filters a subquery of a write, and one that is joined', async () => {
    const spaces = db.selectFrom('spaces').select('spaces.id');
    const inOwnSpace = (query) =>
      query.where('spaceId', 'in', spaces).$call(toKysely(own, 'spaces'));
    expect(
      await reachedBy((tx) => inOwnSpace(tx.updateTable('wikiPages').set({ mark: 1 }))),
    ).toEqual([3, 4]);
    expect(await reachedBy((tx) => inOwnSpace(tx.deleteFrom('wikiPages')))).toEqual([3, 4]);
    expect(await idsOf(mine(spaces.innerJoin(pages().as('p'), 'p.id', 'spaces.id')))).toEqual([1]);
  });

  it('takes the rules of two tables before they are joined', async () => {
    const ofOthers = toKysely(await ofOwner(8), 'wikiPages');
    const query = db.selectFrom('spaces').$call(ofOthers).$call(toKysely(own, 'spaces'));
    expect(
      await idsOf(query.innerJoin('wikiPages', 'spaceId', 'spaces.id').select('wikiPages.id')),
    ).toEqual([3]);
  });

  if (dialect !== 'sqlite')
    it('filters a table that a write only reads', async () => {
      const inOwnSpace = (query) =>
        query.whereRef('spaceId', '=', 'spaces.id').$call(toKysely(own, 'spaces'));
      const using = dialect === 'mysql' ? ['wikiPages', 'spaces'] : 'spaces';
      expect(await reachedBy((tx) => inOwnSpace(tx.deleteFrom('wikiPages').using(using)))).toEqual([
        3, 4,
      ]);
      // Only Kysely 0.28 and later take several tables.
      if (dialect === 'mysql' && !('createQueryId' in kysely)) return;
      const update = (tx) =>
        dialect === 'mysql' ? tx.updateTable(using) : tx.updateTable('wikiPages').from('spaces');
      expect(await reachedBy((tx) => inOwnSpace(update(tx).set({ mark: 1 })))).toEqual([3, 4]);
    });

  it('fails for a column that the table lacks, though SQLite or another table has a meaning for it', async () => {
    const permitted = await inScope(
      { code: { ne: 2 } },
      { fields: { id: 'integer', code: 'integer' } },
    );
    for (const query of [pages(), pages().innerJoin('spaces', 'spaceId', 'spaces.id')])
      await expect(query.$call(toKysely(permitted, 'wikiPages')).execute()).rejects.toThrow('code');
  });

  it('takes "columns", and a plugin that comes after it', async () => {
    const query = plain.selectFrom('wiki_pages').select('id');
    const columns = { ownerId: 'owner_id' };
    expect(await idsOf(query.$call(toKysely(own, 'wiki_pages', { columns })))).toEqual([1]);
    const late = mine(plain.selectFrom('wikiPages').select('id')).withPlugin(new CamelCasePlugin());
    expect(await idsOf(late)).toEqual([1]);
  });

  it('counts the values of a rule once for each use of the table', async () => {
    const grants = Array.from(
      { length: dialect === 'mysql' ? 40_000 : 20_000 },
      (_, id) => `doc:read:${id + 4}`,
    );
    const many = toKysely(await permittedBy(grants, { fields }), 'wikiPages');
    const twice = idsOf(pages().union(pages()).$call(many));
    if (dialect === 'postgres') expect(await twice).toEqual([4]);
    else await expect(twice).rejects.toThrow(LimitExceededError);
  });

  if (dialect !== 'postgres') return;

  it('leaves a lateral left join its rows too', async () => {
    const inSpace = (eb) =>
      eb.selectFrom('wikiPages').selectAll().whereRef('spaceId', '=', 'spaces.id').as('p');
    const query = db
      .selectFrom('spaces')
      .leftJoinLateral(inSpace, (join) => join.onTrue())
      .select('p.id');
    expect(await query.orderBy('spaces.id').$call(toKysely(own, 'p')).execute()).toEqual([
      { id: 1 },
      { id: null },
    ]);
  });

  it('filters a write inside a "with"', async () => {
    const removal = (from) => from.deleteFrom('wikiPages').returning('id');
    expect(
      await reachedBy((tx) => mine(tx.with('gone', removal).selectFrom('gone').selectAll())),
    ).toEqual([1]);
  });

  it("works on a dialect of someone else's, over postgres.js", async () => {
    const client = postgres(server.address);
    const executeQuery = async (query) => ({
      rows: await client.unsafe(query.sql, query.parameters),
    });
    const driver = Object.assign(new kysely.DummyDriver(), {
      acquireConnection: async () => ({ executeQuery }),
    });
    const other = offline(class extends kysely.DefaultQueryCompiler {}, driver).withPlugin(
      new CamelCasePlugin(),
    );
    const query = other.selectFrom('wikiPages').select('id');
    const found = idsOf(query.$call(toKysely(await ofOwner({ notIn: [7, 9] }), 'wikiPages')));
    expect(await found.finally(() => client.end())).toEqual([2, 3]);
  });
});

function offline(
  Compiler: any = kysely.PostgresQueryCompiler,
  driver = new kysely.DummyDriver(),
): any {
  return new kysely.Kysely({
    dialect: {
      createAdapter: () => new kysely.PostgresAdapter(),
      createDriver: () => driver,
      createIntrospector: (db) => new kysely.PostgresIntrospector(db),
      createQueryCompiler: () => new Compiler(),
    },
  });
}

describe('toKysely refuses, for an admin too,', () => {
  const db = offline();
  const pages = db.selectFrom('pages').selectAll();
  const upsert = (from) =>
    from
      .insertInto('pages')
      .values({ id: 1 })
      .onConflict((on) => on.column('id').doUpdateSet({ ownerId: 1 }));
  const withoutWhere = pluginOf((node) => ({ ...node, where: undefined }));
  const failing = pluginOf(() => {
    throw new Error('No tenant.');
  });

  it.each<[string, (all) => any, string]>([
    ['a place in where', (all) => pages.where(toKysely(all, 'pages')), 'to .$call()'],
    ['an insert', (all) => db.insertInto('pages').$call(toKysely(all, 'pages')), 'to .$call()'],
    ['no table', (all) => toKysely(all, pages), 'the name of a table'],
    ['a table with its alias', (all) => toKysely(all, 'pages as p'), 'the name of a table'],
    [
      'a table that the query lacks',
      (all) => pages.$call(toKysely(all, 'p')),
      'no table or alias "p"',
    ],
    [
      'a subquery with no database',
      (all) => pages.where((eb) => eb.exists(eb.selectFrom('pages').$call(toKysely(all, 'pages')))),
      'on the outermost query',
    ],
    [
      'an upsert inside a "with"',
      (all) => db.with('made', upsert).selectFrom('pages').$call(toKysely(all, 'pages')),
      'updates on a conflict',
    ],
    [
      'an unknown option',
      (all) => toKysely(all, 'pages', { where: 1 } as any),
      'no option "where"',
    ],
    [
      'a column for no field',
      (all) => toKysely(all, 'pages', { columns: { ownerID: 'a' } }),
      '"ownerID", which is no field',
    ],
    [
      "another table's column",
      (all) => toKysely(all, 'pages', { columns: { ownerId: 's.id' } }),
      'bare column names',
    ],
    [
      'SQL Server',
      (all) => offline(kysely.MssqlQueryCompiler).selectFrom('pages').$call(toKysely(all, 'pages')),
      'Postgres, MySQL or SQLite',
    ],
    [
      'a plugin that drops conditions',
      (all) => pages.withPlugin(withoutWhere).$call(toKysely(all, 'pages')),
      'a plugin replaces',
    ],
    [
      'what a plugin refuses',
      (all) => pages.withPlugin(failing).$call(toKysely(all, 'pages')),
      'No tenant.',
    ],
  ])('%s', async (_, misuse, message) => {
    const all = await permittedBy(['*'], { fields });
    expect(() => misuse(all).compile()).toThrow(message);
  });

  it('an embedded field with no column', async () => {
    const all = await permittedBy(['*'], { fields: { id: 'integer', 'audit.by': 'integer' } });
    expect(() => toKysely(all, 'pages')).toThrow('cannot tell the column of "audit.by"');
  });

  if (db.mergeInto)
    it.each([
      ['pages', 'drafts'],
      ['drafts', 'pages'],
    ])('a merge into %s from %s inside a "with"', async (into, using) => {
      const merge = (from) =>
        from.mergeInto(into).using(using, 'pages.id', 'drafts.id').whenMatched().thenDelete();
      const query = db.with('merged', merge).selectFrom('pages');
      const restricted = query.$call(toKysely(await permittedBy(['*'], { fields }), 'pages'));
      expect(() => restricted.compile()).toThrow('in a merge');
    });
});

it("toKysely does not take a client's JSON for a part of the query", async () => {
  const meta = { kind: 'RawNode', sqlFragments: ['<nestjs-shiro probe>'], parameters: [] };
  const update = offline().updateTable('pages').set({ meta }).where('meta', 'in', [meta]);
  const { sql } = update.$call(toKysely(await permittedBy([], { fields }), 'pages')).compile();
  expect(sql).toContain('where (1 = 0) and');
});
