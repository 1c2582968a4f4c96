// Large trees and long lists: the answer is whole, or it is an error.
import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { LimitExceededError } from 'nestjs-shiro';
import { toSql } from 'nestjs-shiro/sql';
import { fromRows } from 'nestjs-shiro/testing';
import { describeEachDialect } from '../records/clients.js';
import { GRANTS, idsAmong, mia, SHAPES, typesWith } from './folders.js';
import { ADAPTERS_OF, openStores, type Stores } from './stores.js';

const TYPES: any[] = Object.entries(SHAPES).map(([name, shape]) => ({ name, ...shape }));

/** Mia has a share of the first folder, and the last one has a document. */
const treeOf = (length: number, parentOf: (id: number) => number) => ({
  folder: Array.from({ length }, (_, n) => ({
    id: n + 1,
    parentId: n ? parentOf(n + 1) : null,
    locked: false,
  })),
  doc: [{ id: 1, folderId: length }],
  share: [{ folderId: 1, userName: 'mia' }],
  ban: [],
});
const chainOf = (length: number) => treeOf(length, (id) => id - 1);
const fanOf = (length: number) => treeOf(length, () => 1);

describeEachDialect('A large tree', (dialect) => {
  let stores: Stores;
  beforeAll(async () => void (stores = await openStores(dialect, TYPES)), 120_000);
  afterAll(() => stores?.close());

  it.each(['sql', 'typeorm', 'drizzle', 'kysely'] as const)(
    'of 1 200 levels, with %s sources',
    async (source) => {
      const rows = chainOf(1200);
      await stores.fill(rows);
      const subject = mia(stores.records(source));
      for (const [type, length] of [
        ['folder', 1200],
        ['doc', 1],
      ] as const) {
        const permitted = await subject.permittedRecords(`${type}:read`);
        for (const adapter of ADAPTERS_OF[source]) {
          const list = stores.list(adapter, type, permitted);
          if (dialect !== 'mysql') expect(await list).toHaveLength(length);
          else {
            const error = await list.catch((each) => each.cause ?? each);
            expect(error.message).toContain('deeper than max_recursive_iterations');
          }
        }
      }
      const among = idsAmong(subject, 'doc:read', rows.doc);
      if (dialect === 'mysql') await expect(among).rejects.toThrow('over 1000 levels of "folder"');
      else expect(await among).toEqual([1]);
    },
  );

  it('of 900 levels is whole', async () => {
    await stores.fill(chainOf(900));
    const subject = mia(stores.records('sql'));
    expect(
      await stores.list('toSql', 'folder', await subject.permittedRecords('folder:read')),
    ).toHaveLength(900);
    expect(await idsAmong(subject, 'doc:read', chainOf(900).doc)).toEqual([1]);
  });

  it('of 2 500 folders is whole with each source, or refused by Prisma on SQLite', async () => {
    const rows = fanOf(2500);
    await stores.fill(rows);
    for (const source of ['sql', 'typeorm', 'drizzle', 'kysely', 'prisma'] as const) {
      const subject = mia(stores.records(source));
      expect(await idsAmong(subject, 'folder:read', rows.folder)).toHaveLength(2500);
      const docs = rows.folder.map(({ id }) => ({ id, folderId: id }));
      expect(await idsAmong(subject, 'doc:read', docs)).toHaveLength(2500);
      const list = stores.list(
        ADAPTERS_OF[source][0],
        'folder',
        await subject.permittedRecords('folder:read'),
      );
      if (source === 'prisma' && dialect === 'sqlite')
        await expect(list).rejects.toThrow('over 900 ids');
      else expect(await list).toHaveLength(2500);
    }
  });

  it('is checked for a user with 70 000 grants, whose ids no query could take', async () => {
    const rows = { ...chainOf(4), share: [] };
    await stores.fill(rows);
    const ids = Array.from({ length: 70_000 }, (_, n) => `folder:read:${n + 3}`);
    const subject = mia(stores.records('sql'), [...GRANTS, ...ids.filter((_, n) => n !== 1)]);
    const permitted = await subject.permittedRecords('doc:read');
    const docs = rows.folder.map(({ id }) => ({ id, folderId: id }));
    stores.statements.length = 0;
    expect((await permitted.among(docs)).filter(docs).map(({ id }) => id)).toEqual([3, 4]);
    expect(stores.statements.flat(3).length).toBeLessThan(100);
  });

  it("that is not this user's does not count against their list with Prisma", async () => {
    await stores.fill({ ...fanOf(30_005), share: [{ folderId: 7, userName: 'mia' }] });
    const permitted = await mia(stores.records('prisma')).permittedRecords('folder:read');
    expect(await stores.list('toPrisma', 'folder', permitted)).toEqual(['7']);
  });

  it('is still joined for many grants behind a relation to many rows', async () => {
    await stores.fill(fanOf(30_005));
    const related = { ...SHAPES.folder.related, children: { type: 'folder', on: 'parentId' } };
    const scopes = { above: () => ({ children: { some: { parent: { permits: 'edit' } } } }) };
    const types = TYPES.map((type) =>
      type.name === 'folder' ? { ...type, related, scopes } : type,
    );
    const grants = Array.from({ length: 1001 }, (_, n) => `folder:edit:${n + 1}`);
    const subject = mia(stores.records('sql', types), ['folder:read:*:above', ...grants]);
    expect(await idsAmong(subject, 'folder:read', fanOf(2).folder)).toEqual([1]);
  });

  if (dialect === 'mysql') return;

  it('takes one statement for among, however deep', async () => {
    await stores.fill(chainOf(50));
    const permitted = await mia(stores.records('sql')).permittedRecords('doc:read');
    stores.statements.length = 0;
    await permitted.among(chainOf(50).folder.map(({ id }) => ({ id, folderId: id })));
    expect(stores.statements).toHaveLength(1);
  });

  if (dialect !== 'postgres') return;

  it('with more parents than are read ahead is whole', async () => {
    await stores.fill(treeOf(5000, (id) => (id <= 2501 ? 1 : id - 2500)));
    const permitted = await mia(stores.records('sql')).permittedRecords('folder:read');
    expect(await stores.list('toSql', 'folder', permitted)).toHaveLength(5000);
  });

  it('is remembered to be large, which spares a statement and changes no answer', async () => {
    await stores.fill(fanOf(2500));
    const subject = mia(stores.records('sql'));
    const listed = async () => {
      stores.statements.length = 0;
      const [permitted] = await Promise.all(
        [1, 2, 3].map(() => subject.permittedRecords('doc:read')),
      );
      return [await stores.list('toSql', 'doc', permitted), stores.statements.length];
    };
    expect([await listed(), await listed()]).toEqual([
      [['1'], 2],
      [['1'], 1],
    ]);
    await stores.runEverywhere('DELETE FROM t_share');
    expect(await listed()).toEqual([[], 1]);
  });

  it('is found once for a query in bulk, and not from each row', async () => {
    await stores.fill(fanOf(2500));
    const permitted = await mia(stores.records('sql')).permittedRecords('folder:read');
    const roundsOf = async (each) => {
      await stores.list('toSql', 'folder', each);
      const [text, params] = stores.statements.at(-1)!;
      const plan = JSON.stringify(await stores.query(`EXPLAIN ANALYZE ${text}`, params));
      return Number(/Recursive Union.*?loops=(\d+)/.exec(plan)![1]);
    };
    expect(await roundsOf(permitted.inBulk())).toBe(1);
    expect(await roundsOf(permitted)).toBeGreaterThan(2000);
  });

  it('is not estimated so costly that Postgres would compile the check of one record', async () => {
    const scopes = {
      ...SHAPES.folder.scopes,
      editor: () => ({ parent: { permits: 'edit' } }),
      admin: () => ({ parent: { permits: 'admin' } }),
    };
    const types = TYPES.map((type) => (type.name === 'folder' ? { ...type, scopes } : type));
    const grants = [...GRANTS, 'folder:read:*:editor', 'folder:edit:*:admin'];
    await stores.fill(chainOf(5));
    const permitted = await mia(stores.records('sql', types), grants).permittedRecords('doc:read');
    await permitted.among(chainOf(5).doc);
    const [text, params] = stores.statements.at(-1)!;
    const [
      {
        'QUERY PLAN': [{ Plan }],
      },
    ] = await stores.query(`EXPLAIN (FORMAT JSON) ${text}`, params);
    expect(Plan['Total Cost']).toBeLessThan(1000);
  });
});

describe('ids that are looked up', () => {
  const listOf = async (rows, changes = {}, grants = GRANTS) =>
    toSql(await mia(typesWith(changes, rows), grants).permittedRecords('doc:read'), {
      dialect: 'postgres',
    });

  it('are whole up to 30 000', async () => {
    expect((await listOf(fanOf(30_000))).params[0]).toHaveLength(30_000);
  });

  it.each<[string, any, object, string[]]>([
    ['one level', fanOf(30_002), {}, GRANTS],
    ['several levels', treeOf(30_001, (id) => Math.ceil((id - 1) / 20_000)), {}, GRANTS],
    ['a relation', fanOf(30_001), {}, ['doc:read:*:folder', 'folder:read']],
    [
      'a none',
      fanOf(30_001),
      { doc: { limits: { read: () => ({ folder: { none: true } }) } } },
      ['*'],
    ],
  ])('fail a list past that, for %s', async (_, rows, changes, grants) => {
    await expect(listOf(rows, changes, grants)).rejects.toThrow(LimitExceededError);
  });

  it('fail among too, where a row that was left out would pass a none', async () => {
    const ban = Array.from({ length: 30_002 }, (_, id) => ({ id, docId: id <= 30_000 ? 1 : 2 }));
    const doc = { limits: { read: () => ({ bans: { none: true } }) } };
    const subject = mia(typesWith({ doc }, { ...fanOf(1), ban }), ['*']);
    await expect(idsAmong(subject, 'doc:read', [{ id: 1 }, { id: 2 }])).rejects.toThrow(
      LimitExceededError,
    );
  });

  it('are not read on, once a loop has passed that', async () => {
    const rows = treeOf(90_000, (id) => Math.max(1, id - 20_000));
    let read = 0;
    const open = (type) => {
      const table = fromRows(rows.folder).open(type);
      const count = (found) => ((read += found.length), found);
      return { ...table, select: (query) => table.select(query).then(count) };
    };
    await expect(listOf(rows, { folder: { recordSource: { open } } })).rejects.toThrow(
      LimitExceededError,
    );
    expect(read).toBeLessThan(60_000);
  });

  it('still let that user work on one record', async () => {
    const rows = fanOf(30_002);
    expect(await idsAmong(mia(typesWith({}, rows)), 'doc:read', rows.doc)).toEqual([1]);
  });
});
