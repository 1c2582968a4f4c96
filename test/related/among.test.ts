import { describe, expect, it } from '@jest/globals';
import { ForbiddenException, UnauthorizedException } from '@nestjs/common';
import { RecordMatcher } from 'nestjs-shiro/permissions';
import { toSql } from 'nestjs-shiro/sql';
import { createGuest, fromRows } from 'nestjs-shiro/testing';
import { GRANTS, idsAmong, mia, SHAPES, someRows, typesWith } from './folders.js';

const { doc: DOCS, folder: FOLDERS } = someRows();
const [FOREIGN, OWN] = DOCS;
const NOT_BANNED = {
  limits: { '*': ({ principal }) => ({ bans: { none: { userName: principal } } }) },
};

describe.each([[GRANTS], [['*']], [[]]])('for a holder of %j', (grants) => {
  const readable = () => mia(typesWith(), grants).permittedRecords<any>('doc:read');

  it.each<[string, (permitted) => unknown]>([
    ['includes', (each) => each.includes(OWN)],
    ['check', (each) => each.check(OWN)],
    ['checkNew', (each) => each.checkNew({ folderId: 2 })],
    ['checkChange', (each) => each.checkChange(OWN, {})],
    ['filter', (each) => each.filter([])],
    ['condition', (each) => each.condition],
  ])('%s needs among', async (method, call) => {
    const permitted = await readable();
    expect(() => call(permitted)).toThrow(
      `"doc" has "related", so ${method} needs the related rows`,
    );
  });

  it.each<[string, (among) => unknown]>([
    ['includes was given a record whose "id"', (each) => each.includes(FOREIGN)],
    ['filter was given a record whose "id"', (each) => each.filter([OWN, FOREIGN])],
    ['check was given a record whose "folderId"', (each) => each.check({ ...OWN, folderId: 3 })],
    ['checkNew was given a record whose "folderId"', (each) => each.checkNew({ folderId: 3 })],
    ['among([before, patch])', (each) => each.checkChange(OWN, { folderId: 3 })],
  ])('a record that among has not seen is an error: %s', async (message, call) => {
    const among = await (await readable()).among([OWN]);
    expect(() => call(among)).toThrow(message);
  });

  it.each([[OWN], [undefined], [Promise.resolve([])], [[Promise.resolve(OWN)]], [[7]], [[[OWN]]]])(
    'among refuses %j',
    async (given: any) => {
      await expect((await readable()).among(given)).rejects.toThrow('Give it an array of records');
    },
  );
});

it('a record that lacks a link which its rule needs is an error, and no denial', async () => {
  const among = await (await mia().permittedRecords('doc:read')).among([{ id: 12 }]);
  const lacks = 'lacks the field "folderId"';
  expect(() => among.includes({ id: 12 })).toThrow(lacks);
  await expect(mia().explainRecord('doc:read', { id: 12 })).rejects.toThrow(lacks);
  const rows = { ...someRows(), share: [{ folderId: 2 }] };
  await expect(idsAmong(mia(typesWith({}, rows)), 'doc:read', DOCS)).rejects.toThrow(
    'fromRows has for "share" lacks the field "userName"',
  );
});

it('a missing record is the denial, and a guest gets 401', async () => {
  const among = await (await mia().permittedRecords('doc:read')).among([null, undefined]);
  expect(() => among.check(null)).toThrow(ForbiddenException);
  expect(() => among.checkChange(undefined, {})).toThrow(ForbiddenException);
  const ofGuest = await createGuest({ records: typesWith() }).permittedRecords('doc:read');
  const none = await ofGuest.among([OWN]);
  expect(() => none.check(OWN)).toThrow(UnauthorizedException);
});

it('its condition holds for just those records, as they were given', async () => {
  const permitted = await mia(typesWith({ doc: NOT_BANNED })).permittedRecords('doc:read');
  const matcher = new RecordMatcher(
    JSON.parse(JSON.stringify((await permitted.among([OWN])).condition)),
  );
  const others = [
    { id: 99, folderId: 2 },
    { ...OWN, folderId: 1 },
  ];
  expect([OWN, ...others].map((each) => matcher.includes(each))).toEqual([true, false, false]);

  const ofAdmin = await (await mia(typesWith(), ['*']).permittedRecords('doc:read')).among([OWN]);
  expect(ofAdmin.condition).toEqual({ op: 'in', field: 'id', type: 'integer', values: [12] });
});

it('a record that is changed after among is not judged by its old link', async () => {
  const limits = { read: () => ({ folder: { none: { locked: true } } }) };
  const rows = someRows();
  rows.folder[0].locked = true;
  const doc = { ...OWN };
  const among = await (
    await mia(typesWith({ doc: { limits } }, rows), ['*']).permittedRecords('doc:read')
  ).among([doc]);
  expect(among.includes(doc)).toBe(true);
  doc.folderId = 1;
  expect(() => among.includes(doc)).toThrow('has not seen');
  expect(new RecordMatcher(among.condition).includes(doc)).toBe(false);
});

it('a new record has no rows of its own, whatever id the draft names', async () => {
  const creatable = (changes: object, principal: string) =>
    mia(typesWith({ doc: changes }), ['doc:create:*:folder'], { principal }).permittedRecords(
      'doc:create',
    );
  const draft = { id: 13, folderId: 3 };
  const unbanned = await creatable({ ...NOT_BANNED, scopes: { folder: () => true } }, 'eve');
  expect((await unbanned.among([draft])).checkNew(draft)).toBeUndefined();
  const byBan = await creatable({ scopes: { folder: () => ({ bans: { some: true } }) } }, 'eve');
  const among = await byBan.among([draft]);
  expect(() => among.checkNew(draft)).toThrow(ForbiddenException);
});

it('a new record that shares its key with a related one is judged by that one', async () => {
  const rows = someRows();
  rows.folder[0].locked = true;
  const doc = {
    related: { twin: { type: 'folder', by: 'id' } },
    limits: { create: () => ({ twin: { none: { locked: true } } }) },
  };
  const creatable = await mia(typesWith({ doc }, rows), ['*']).permittedRecords('doc:create');
  const [locked, open] = [1, 2].map((id) => ({ id, folderId: null }));
  const among = await creatable.among([locked, open]);
  expect(() => among.checkNew(locked)).toThrow(ForbiddenException);
  expect(among.checkNew(open)).toBeUndefined();
  expect(() => among.checkNew({ folderId: null })).toThrow('lacks the field "id"');
  expect(() => among.checkNew({ ...open, twin: { id: 1 } } as object)).toThrow('what "twin" does');
  expect(() => among.checkNew({ ...open, id: 3 })).toThrow('has not seen');
});

it('a new record with a shared key has the rows that point to that key', async () => {
  const doc = {
    related: { ...SHAPES.doc.related, twin: { type: 'folder', by: 'id' } },
    ...NOT_BANNED,
  };
  const creatable = await mia(typesWith({ doc }), ['*'], { principal: 'eve' }).permittedRecords(
    'doc:create',
  );
  const among = await creatable.among(DOCS);
  expect(among.checkNew(OWN)).toBeUndefined();
  expect(() => among.checkNew(DOCS[2])).toThrow(ForbiddenException);
});

it("a patch cannot move a record through its relation's name", async () => {
  const related = { ...SHAPES.doc.related, home: SHAPES.doc.related.folder };
  const among = await (
    await mia(typesWith({ doc: { related } })).permittedRecords<any>('doc:edit')
  ).among([OWN]);
  expect(() => among.checkChange(OWN, { home: { id: 1 } })).toThrow(
    'what "home" does to the field "folderId"',
  );
  expect(among.checkChange(OWN, { home: { id: 2 } })).toBeUndefined();
});

it('asks anew each time, and in as many queries for a hundred records as for one', async () => {
  const rows = someRows();
  let queries = 0;
  const counted = (name: string) => ({
    recordSource: {
      open(type) {
        const table = fromRows(rows[name]).open(type);
        return { ...table, select: (query) => (queries++, table.select(query)) };
      },
    },
  });
  const subject = mia(typesWith({ folder: counted('folder'), share: counted('share') }, rows));
  const permitted = await subject.permittedRecords('doc:read');
  const countFor = async (length: number) => {
    const docs = Array.from({ length }, (_, id) => ({ id, folderId: 3 }));
    queries = 0;
    expect((await permitted.among(docs)).filter(docs)).toEqual(docs);
    return queries;
  };
  expect(await countFor(100)).toBe(await countFor(1));
  rows.share.pop();
  expect((await permitted.among(DOCS)).filter(DOCS)).toEqual([]);
  expect(await idsAmong(subject, 'folder:read', FOLDERS)).toEqual([]);
});

it('each permittedRecords of one subject looks its ids up anew', async () => {
  const rows = someRows();
  const subject = mia(typesWith({}, rows));
  const idsOfList = async () =>
    toSql(await subject.permittedRecords('doc:read'), { dialect: 'sqlite' }).params;
  expect(await idsOfList()).toEqual([2, 3]);
  rows.share[0].folderId = 3;
  expect(await idsOfList()).toEqual([3]);
});

it('an unreadable link in a related row is an error, and does not pass a none', async () => {
  const recordSource = { open: () => ({ database: {}, select: async () => [{ docId: 2 ** 60 }] }) };
  const subject = mia(typesWith({ doc: NOT_BANNED, ban: { recordSource } }), ['*']);
  await expect(idsAmong(subject, 'doc:read', DOCS)).rejects.toThrow(
    'for the integer field "docId"',
  );
});

describe('explainRecord', () => {
  const by = (grant: string) => ({ realm: expect.any(String), grant });

  it('names the grant, the scope and each record on the way, past a cycle', async () => {
    const rows = someRows();
    rows.folder[0].parentId = 3;
    const folder = { type: 'folder', action: 'edit', permitted: true, grant: by(GRANTS[1]) };
    expect(await mia(typesWith({}, rows)).explainRecord('doc:edit', DOCS[2])).toEqual({
      permitted: true,
      grant: by(GRANTS[0]),
      scope: 'folder',
      related: [
        { ...folder, relation: 'folder', id: 3, scope: 'inherited' },
        { ...folder, relation: 'parent', id: 2, scope: 'shared' },
        { relation: 'shares', type: 'share' },
      ],
    });
  });

  it('names the limit that refuses, of the record or of one above it', async () => {
    const eve = mia(typesWith({ doc: NOT_BANNED }), ['*'], { principal: 'eve' });
    expect(await eve.explainRecord('doc:read', DOCS[2])).toEqual({
      permitted: false,
      limit: '*',
      related: [{ relation: 'bans', type: 'ban', id: 1 }],
    });
    expect(await eve.explainRecord('doc:read', OWN)).toEqual({
      permitted: true,
      grant: by('*'),
      related: [],
    });

    const rows = someRows();
    rows.folder[1].locked = true;
    const subject = mia(
      typesWith({ folder: { limits: { edit: () => ({ locked: false }) } } }, rows),
    );
    const refused = { type: 'folder', action: 'edit', permitted: false };
    expect(await subject.explainRecord('doc:edit', DOCS[2])).toEqual({
      permitted: false,
      related: [
        { ...refused, relation: 'folder', id: 3 },
        { ...refused, relation: 'parent', id: 2, limit: 'edit' },
      ],
    });
  });

  it("names a login's limitTo and the tenant, and knows a flat type and no record", async () => {
    const key = mia(typesWith(), GRANTS, { limitTo: { permissions: ['doc:read'] } });
    expect(await key.explainRecord('doc:edit', OWN)).toEqual({
      permitted: false,
      limit: 'limitTo',
      related: [],
    });
    expect(await key.explainRecord('doc:read', null)).toEqual({ permitted: false, related: [] });
    const flat = [{ name: 'doc', fields: { id: 'integer', org: 'string' }, tenantField: 'org' }];
    const why = await mia(flat, ['*'], { tenant: 'a' }).explainRecord('doc:read', {
      id: 1,
      org: 'b',
    });
    expect(why).toEqual({ permitted: false, limit: 'tenantField', related: [] });
    await expect(key.explainRecord('doc:read', [OWN])).rejects.toThrow('Give it one record');
  });

  it('still names the scope at the end of a long chain', async () => {
    const rows = someRows();
    for (let id = 4; id <= 150; id++) rows.folder.push({ id, parentId: id - 1, locked: false });
    const why = await mia(typesWith({}, rows)).explainRecord('folder:read', rows.folder.at(-1));
    expect([why.permitted, why.scope, why.related.length]).toEqual([true, 'inherited', 100]);
  });
});
