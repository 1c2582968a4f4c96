// Where a database or an ORM would answer another question than the one that was asked.
import { afterAll, beforeAll, expect, it } from '@jest/globals';
import { LimitExceededError } from 'nestjs-shiro';
import { describeEachDialect } from '../records/clients.js';
import { idsAmong, mia } from './folders.js';
import { ADAPTERS_OF, openStores, SOURCES, type Stores } from './stores.js';

const TYPES = [
  {
    name: 'doc',
    fields: {
      id: 'integer',
      orgId: 'string',
      copyId: 'integer',
      parentId: 'integer',
      locked: 'boolean',
    },
    related: {
      org: { type: 'org', by: 'orgId' },
      copy: { type: 'doc', by: 'copyId' },
      parent: { type: 'doc', by: 'parentId' },
      children: { type: 'doc', on: 'parentId' },
      holds: { type: 'hold', on: 'docId' },
    },
  },
  { name: 'org', fields: { id: 'string', locked: 'boolean' } },
  { name: 'hold', fields: { id: 'integer', docId: 'integer', who: 'string', level: 'integer' } },
  {
    name: 'post',
    fields: { id: 'objectId', replyToId: 'objectId' },
    related: { replyTo: { type: 'post', by: 'replyToId' } },
  },
];
const SQL_SOURCES = ['sql', 'typeorm', 'drizzle', 'kysely'] as const;
const docsOf = (...docs: object[]) =>
  docs.map((doc, place) => ({
    id: place + 1,
    orgId: null,
    copyId: null,
    parentId: null,
    locked: false,
    ...doc,
  }));

describeEachDialect('A rule on relations', (dialect) => {
  let stores: Stores;
  beforeAll(async () => void (stores = await openStores(dialect, TYPES)), 120_000);
  afterAll(() => stores?.close());
  const subjectOf = (source, rules: object, grants = ['*']) =>
    mia(stores.records(source, [{ ...TYPES[0], ...rules }, ...TYPES.slice(1)]), grants);
  const within = (source, condition: object) =>
    subjectOf(source, { limits: { read: () => condition } });

  it.each(SQL_SOURCES)(
    'gives no row the answer of one whose link differs in case, with %s',
    async (source) => {
      const doc = docsOf({ orgId: 'ACME' }, { orgId: 'acme' }, { parentId: 1 }, { parentId: 2 });
      await stores.fill({ doc, org: [{ id: 'acme', locked: true }] });
      const isFree = { org: { none: { locked: true } } };
      const readable = await within(source, isFree).permittedRecords('doc:read');
      for (const adapter of ADAPTERS_OF[source])
        expect(await stores.list(adapter, 'doc', readable)).toEqual(['1', '3', '4']);
      expect(await idsAmong(within(source, { parent: { some: isFree } }), 'doc:read', doc)).toEqual(
        [3],
      );
    },
  );

  it.each(SQL_SOURCES)(
    "judges a list's own rows as the query finds them, with %s",
    async (source) => {
      await stores.fill({ doc: docsOf({}, { parentId: 1 }, { parentId: 1 }) });
      const scopes = { inherited: () => ({ parent: { permits: 'edit' } }) };
      const limits = { edit: () => ({ locked: false }) };
      const subject = subjectOf(source, { scopes, limits }, ['doc:edit:1', 'doc:edit:*:inherited']);
      const editable = await subject.permittedRecords('doc:edit');
      await stores.runEverywhere('UPDATE t_doc SET locked = true WHERE id = 2');
      await stores.runEverywhere("UPDATE t_doc SET gone = '2026-01-01 00:00:00' WHERE id = 3");
      // A write reaches soft-deleted rows too, as one that restores them must.
      await stores.write(ADAPTERS_OF[source][0], 'doc', editable, false);
      await stores.runEverywhere('UPDATE t_doc SET gone = NULL');
      const nothing = await subjectOf(source, {}, []).permittedRecords('doc:edit');
      expect(await stores.write(ADAPTERS_OF[source][0], 'doc', nothing, false)).toEqual(['2']);
    },
  );

  // A chain of seven documents, each the parent of the next. The fourth may differ.
  const grandparent = { parent: { some: { parent: { permits: 'read' } } } };
  it.each<[string, object, number, object, number[]]>([
    ['every second parent', grandparent, 1, {}, [1, 3, 5, 7]],
    [
      'an unlocked parent',
      { parent: { some: { locked: false, permits: 'read' } } },
      1,
      { locked: true },
      [1, 2, 3, 4],
    ],
    ['a child', { children: { permits: 'read' } }, 5, {}, [1, 2, 3, 4, 5]],
    [
      'a parent, up to a deleted one',
      { parent: { permits: 'read' } },
      1,
      { gone: true },
      [1, 2, 3],
    ],
    ['every second parent, up to a deleted one', grandparent, 1, { gone: true }, [1, 3]],
  ])('loops through %s', async (_, scope, granted, fourth, expected) => {
    const doc = docsOf(
      ...[0, 1, 2, 3, 4, 5, 6].map((n) => ({ parentId: n || null, ...(n === 3 && fourth) })),
    );
    const live = doc.filter((each) => !('gone' in each));
    await stores.fill({ doc });
    for (const source of SOURCES) {
      const grants = [`doc:read:${granted}`, 'doc:read:*:loop'];
      const subject = subjectOf(source, { scopes: { loop: () => scope } }, grants);
      const listed = await stores.list(
        ADAPTERS_OF[source][0],
        'doc',
        await subject.permittedRecords('doc:read'),
      );
      expect([source, listed.map(Number), await idsAmong(subject, 'doc:read', live)]).toEqual([
        source,
        expected,
        expected,
      ]);
    }
  });

  it.each(SOURCES)("lists the parents of a loop's records, and of any, with %s", async (source) => {
    await stores.fill({
      doc: docsOf({}, { parentId: 1 }, { parentId: 2 }, { parentId: 3, copyId: 4 }),
    });
    const scopes = {
      inherited: () => ({ parent: { permits: 'edit' } }),
      above: () => ({ children: { permits: 'edit' } }),
      any: () => ({ children: { some: true } }),
    };
    const subject = subjectOf(source, { scopes }, [
      'doc:edit:3',
      'doc:edit:*:inherited',
      'doc:read:*:above',
      'doc:see:*:any',
    ]);
    const listOf = async (action) =>
      stores.list(ADAPTERS_OF[source][0], 'doc', await subject.permittedRecords(`doc:${action}`));
    expect([await listOf('read'), await listOf('see')]).toEqual([
      ['2', '3'],
      ['1', '2', '3'],
    ]);
  });

  it.each(SOURCES)('lists and joins by an objectId, with %s', async (source) => {
    // As numbers, the first two would be equal.
    const ids = ['0e' + '1'.repeat(22), '0e' + '2'.repeat(22), 'ab'.repeat(12), 'cd'.repeat(12)];
    const [first, second, third, fourth] = ids;
    const post = ids.map((id, place) => ({ id, replyToId: [null, null, first, second][place] }));
    await stores.fill({ post });
    const scopes = {
      thread: () => ({ replyTo: { permits: 'read' } }),
      others: () => ({ replyToId: { ne: first } }),
      answers: () => ({ replyTo: { some: { id: second.toUpperCase() } } }),
    };
    const records = stores.records(source, [{ ...TYPES[3], scopes }]);
    for (const [grants, expected] of [
      [[first, 'abc', '0'], [first]],
      [
        [first, '*:thread'],
        [first, third],
      ],
      [['*:others'], [fourth]],
      [['*:answers'], [fourth]],
    ]) {
      const subject = mia(
        records,
        grants.map((grant) => `post:read:${grant}`),
      );
      expect(await idsAmong(subject, 'post:read', post)).toEqual(expected);
      for (const adapter of ADAPTERS_OF[source]) {
        const listed = await stores.list(
          adapter,
          'post',
          await subject.permittedRecords('post:read'),
        );
        expect([adapter, listed]).toEqual([adapter, expected]);
      }
    }
  });

  it('updates through a relation to the same table, with Prisma', async () => {
    await stores.fill({ doc: docsOf({ locked: true }, { parentId: 1 }, { parentId: 2 }) });
    const readable = await within('prisma', {
      parent: { some: { locked: false } },
    }).permittedRecords('doc:read');
    expect(await stores.write('toPrisma', 'doc', readable, false)).toEqual(['1', '2']);
  });

  it('keeps a none over 1 200 values whole with Prisma, or refuses the list', async () => {
    const doc = docsOf({}, {}, {});
    await stores.fill({
      doc,
      hold: [
        { docId: 1, level: 1 },
        { docId: 2, level: 1200 },
      ],
    });
    const levels = Array.from({ length: 1200 }, (_, place) => place + 1);
    const subject = within('prisma', { holds: { none: { level: { in: levels } } } });
    expect(await idsAmong(subject, 'doc:read', doc)).toEqual([3]);
    const list = stores.list('toPrisma', 'doc', await subject.permittedRecords('doc:read'));
    if (dialect === 'sqlite') await expect(list).rejects.toThrow(LimitExceededError);
    else expect(await list).toEqual(['3']);
  });

  // This schema does not tell Prisma that Postgres has citext.
  if (dialect === 'postgres') return;

  it('checks text exactly behind a second relation, with Prisma', async () => {
    const doc = docsOf({}, {}, { parentId: 1 }, { parentId: 2 });
    await stores.fill({
      doc,
      hold: [
        { docId: 1, who: 'BOB' },
        { docId: 2, who: 'bob' },
      ],
    });
    const subject = within('prisma', { parent: { some: { holds: { some: { who: 'bob' } } } } });
    expect(await idsAmong(subject, 'doc:read', doc)).toEqual([4]);
  });

  it('does not take a result that Prisma has cut short for the whole', async () => {
    const hold = Array.from({ length: 30_002 }, (_, n) => ({
      docId: 1,
      who: n <= 30_000 ? 'BOB' : 'bob',
    }));
    await stores.fill({ doc: docsOf({}), hold });
    const subject = within('prisma', { holds: { none: { who: 'bob' } } });
    await expect(idsAmong(subject, 'doc:read', docsOf({}))).rejects.toThrow(LimitExceededError);
  });

  it('checks "ne" exactly with Prisma', async () => {
    const doc = docsOf({}, {});
    await stores.fill({
      doc,
      hold: [
        { docId: 1, who: 'BOB' },
        { docId: 2, who: 'bob' },
      ],
    });
    const byOthers = { who: { ne: 'bob' } };
    expect(
      await idsAmong(within('prisma', { holds: { none: byOthers } }), 'doc:read', doc),
    ).toEqual([2]);
    expect(
      await idsAmong(within('prisma', { holds: { some: byOthers } }), 'doc:read', doc),
    ).toEqual([1]);
  });
});
