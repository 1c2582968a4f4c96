import { describe, expect, it } from '@jest/globals';
import { Body, Controller, ForbiddenException, Logger, Param, Patch, Post } from '@nestjs/common';
import { ConfigurationError, Permitted } from 'nestjs-shiro';
import { createSubject } from 'nestjs-shiro/testing';
import { ADAPTERS } from '../support/app.js';
import { docRecords, DOCS, holding, withDocs } from './docs.js';

// Many cases here are mistakes on purpose, of which createSubject warns.
Logger.overrideLogger(false);

const PAGE = { id: 42, spaceId: 7, org: 'a', audit: { createdBy: 1 } };
const type = {
  name: 'page',
  fields: { id: 'integer', spaceId: 'integer', org: 'string', 'audit.createdBy': 'integer' },
  tenantField: 'org',
  scopes: { mySpaces: () => ({ spaceId: 7 }), own: () => ({ 'audit.createdBy': 1 }) },
  limits: { '*': () => ({ id: { isNull: false } }) },
} as const;

const permittedBy = (permissions: string[], more: object = {}) =>
  createSubject({ permissions, tenant: 'a', records: [type], ...more }).permittedRecords<any>(
    'page:edit',
  );
const MEMBER = ['page:*:*:mySpaces', 'page:*:42'];
const EVERYONE = [['*'], MEMBER, []];

describe('checkNew', () => {
  it.each<[string[], object, boolean]>([
    [MEMBER, { spaceId: 7, org: 'a' }, true],
    [MEMBER, { spaceId: '7', org: 'a', space: { id: 7 }, title: {} }, true],
    [MEMBER, { spaceId: 8, org: 'a' }, false],
    [MEMBER, { spaceId: null, org: 'a' }, false],
    [MEMBER, { id: 42, spaceId: 8, org: 'a' }, false],
    [MEMBER, { id: 'junk', spaceId: 7, org: 'a' }, true],
    [['page:*:42:mySpaces'], PAGE, false],
    [['*'], { spaceId: 8, org: 'a' }, true],
    [['*'], { spaceId: 8, org: 'b' }, false],
    [[], PAGE, false],
  ])('for %j on %j passes: %j', async (grants, draft, passes) => {
    const permitted = await permittedBy(grants);
    if (passes) expect(permitted.checkNew(draft)).toBeUndefined();
    else expect(() => permitted.checkNew(draft)).toThrow(ForbiddenException);
  });

  it.each([
    ['page:edit:*:mySpaces', 7, true],
    ['page:edit:*:mySpaces', 8, false],
    ['page:edit:42', 7, false],
    ['page:read', 7, false],
  ])('under the limitTo %s, in space %i passes: %j', async (limit, spaceId, passes) => {
    const permitted = await permittedBy(['*'], { limitTo: { permissions: [limit] } });
    const check = () => permitted.checkNew({ ...PAGE, spaceId });
    if (passes) expect(check()).toBeUndefined();
    else expect(check).toThrow(ForbiddenException);
  });

  it.each<[unknown, string]>([
    [undefined, 'was given undefined'],
    [[PAGE], 'was given an array'],
    [Promise.resolve(PAGE), 'await a promise'],
    [{}, 'none of the fields'],
    [{ spaceId: 7 }, 'lacks the field "org"'],
    [{ org: 'a', spaceID: 7 }, 'what "spaceID" does to the field "spaceId"'],
    [{ org: 'a', space: { id: 7 } }, 'what "space" does'],
    [{ org: 'a', space: { create: {} } }, 'what "space" does'],
    [{ org: 'a', spaceId: 7, 'audit.createdBy': 1 }, 'the key "audit.createdBy"'],
    [{ ...PAGE, spaceId: '7abc' }, 'a string for "spaceId", which is no integer'],
  ])('refuses %p for every user', async (draft, message) => {
    for (const grants of EVERYONE) {
      const permitted = await permittedBy(grants);
      expect(() => permitted.checkNew(draft)).toThrow(ConfigurationError);
      expect(() => permitted.checkNew(draft)).toThrow(message);
    }
  });
});

it('checkNew takes a draft with no field for a type that has no scope', async () => {
  const records = [{ name: 'page', fields: type.fields }];
  expect((await permittedBy(['*'], { records })).checkNew({})).toBeUndefined();
});

describe('checkChange', () => {
  class Dto {
    spaceId?: number;
    title = 'New';
  }

  it.each<[string, object | null, object, boolean]>([
    ['mySpaces', PAGE, new Dto(), true],
    ['mySpaces', PAGE, { id: '42', spaceId: 7, space: { id: 7 } }, true],
    ['mySpaces', PAGE, { spaceId: 8 }, false],
    ['mySpaces', PAGE, { spaceId: null, space: null }, false],
    ['mySpaces', { ...PAGE, spaceId: 8 }, { spaceId: 7 }, false],
    ['mySpaces', PAGE, { org: 'b' }, false],
    ['mySpaces', PAGE, { id: 43 }, false],
    ['mySpaces', PAGE, { id: null }, false],
    ['mySpaces', PAGE, { id: { increment: 1 } }, false],
    ['mySpaces', null, {}, false],
    ['own', PAGE, { audit: { createdBy: 1, changedBy: 2 } }, true],
    ['own', PAGE, { audit: { createdBy: 2 } }, false],
    ['own', PAGE, { audit: null }, false],
  ])('in the scope %s, on %j with %j passes: %j', async (scope, before, patch, passes) => {
    const permitted = await permittedBy([`page:edit:*:${scope}`]);
    if (passes) expect(permitted.checkChange(before, patch)).toBeUndefined();
    else expect(() => permitted.checkChange(before, patch)).toThrow(ForbiddenException);
  });

  it('goes by an embedded object, and not by a key with its path beside it', async () => {
    const permitted = await permittedBy(['page:edit:*:own']);
    const { audit: _, ...row } = { ...PAGE, 'audit.createdBy': 1 };
    expect(
      [row, { ...row, audit: { createdBy: 2 } }].map((each) => permitted.includes(each)),
    ).toEqual([true, false]);
  });

  it('reads the fields of an entity that has getters', async () => {
    const before = Object.create(PAGE);
    const permitted = await permittedBy(['page:edit:*:mySpaces']);
    permitted.checkChange(before, {});
    expect(() => permitted.checkChange(before, Object.create({ spaceId: 8 }))).toThrow(
      ForbiddenException,
    );
  });

  it.each<[unknown, string]>([
    [undefined, 'was given undefined'],
    [PAGE, 'before merge or Object.assign'],
    [{ space: { id: 8 } }, 'what "space" does'],
    [{ space: { id: 7, spaceId: 8 } }, 'what "space" does'],
    [{ space: { code: 7 } }, 'what "space" does'],
    [{ space: 8 }, 'what "space" does'],
    [{ space: { disconnect: true } }, 'what "space" does'],
    [{ space: { id: 7, connect: { id: 8 } } }, 'what "space" does'],
    [{ space: { connect: { id: 7 }, create: {} } }, 'what "space" does'],
    [{ spaceId: 7, space: { connect: { id: 8 } } }, 'what "space" does'],
    [{ ID: 43 }, 'what "ID" does'],
    [{ audit: { changedBy: 2 } }, 'whether the patch keeps "audit.createdBy"'],
    [{ audit: { createdBy: 1, created_by: 2 } }, 'what "audit.created_by" does'],
    [{ space_id: 8 }, 'what "space_id" does'],
    [{ $set: { spaceId: 8 } }, 'what "$set" does'],
    [{ audit: () => 'NULL' }, 'what "audit" does'],
    [{ audit: { createdBy: 1 }, 'audit.createdBy': 2 }, 'the key "audit.createdBy"'],
    [{ 'audit.createdBy': 2 }, 'the key "audit.createdBy"'],
    [{ audit: {}, 'audit.createdBy': 1 }, 'the key "audit.createdBy"'],
    [JSON.parse('{ "__proto__": { "space": { "id": 8 } } }'), 'what "__proto__" does'],
    [{ space: { spaceId: 7 } }, 'what "space" does'],
    [{ space: { connect: { id: 7 } } }, 'what "space" does'],
    [{ space: { id: { id: 7 } } }, 'what "space" does'],
    [{ spaceId: { increment: 1 } }, 'an object for "spaceId"'],
    [{ spaceId: () => 'space_id + 1' }, 'a function for "spaceId"'],
  ])('refuses the patch %j for every user', async (patch, message) => {
    for (const grants of EVERYONE) {
      const permitted = await permittedBy(grants);
      expect(() => permitted.checkChange(PAGE, patch)).toThrow(message);
    }
  });

  it.each<[object, string]>([
    [{ user: { id: 9 } }, 'what "user" does to the field "userId"'],
    [{ audit: { ownerId: 1, owner: { id: 9 } } }, 'what "audit.owner" does'],
    [{ locked: 'false' }, 'a string for "locked"'],
    [{ locked: 0 }, '0 for "locked"'],
  ])('refuses %j, which an ORM stores otherwise', async (patch, message) => {
    const fields = { userId: 'integer', locked: 'boolean', 'audit.ownerId': 'integer' };
    const records = [{ name: 'page', idField: 'userId', fields }];
    const permitted = await permittedBy(['*'], { records });
    const before = { userId: 1, locked: 0, audit: { ownerId: 1 } };
    permitted.checkChange(before, { user: { id: 1 }, locked: true });
    expect(() => permitted.checkChange(before, patch)).toThrow(message);
  });

  it('denies a patch with an id, if neither that nor the stored one can be read', async () => {
    const records = [{ name: 'page', fields: { id: 'integer' } }];
    const permitted = await permittedBy(['*'], { records });
    expect(() => permitted.checkChange({ id: 'a' }, { id: 'b' })).toThrow(ForbiddenException);
  });

  it('refuses a record without its id, for every user', async () => {
    for (const grants of EVERYONE) {
      const permitted = await permittedBy(grants);
      expect(() => permitted.checkChange({ ...PAGE, id: undefined }, {})).toThrow('field "id"');
    }
  });
});

@Controller()
class Writes {
  @Post() create(@Permitted('doc:create') creatable, @Body() draft) {
    creatable.checkNew(draft);
  }
  @Patch(':id') change(@Permitted('doc:edit') editable, @Param('id') id, @Body() patch) {
    editable.checkChange(DOCS[id - 1], patch);
  }
}

it.each(ADAPTERS)(
  'a denied write is a 403 with a reason, and a short draft is logged, on %s',
  (adapter) =>
    withDocs(docRecords(), { adapter, controllers: [Writes] }, async (app) => {
      const send = (method: string, path: string, json: object, grant = 'doc:*:*:own') =>
        app.status(path, { method, json, ...holding(grant) });
      const { id: _, ...draft } = DOCS[0];
      expect([
        await send('POST', '/', draft),
        await send('POST', '/', { ...draft, owner: 'bob' }),
        await send('PATCH', '/1', { deptId: 2 }),
        await send('PATCH', '/1', { status: 'archived' }, '*'),
        await send('PATCH', '/1', { id: 2 }, '*'),
      ]).toEqual([201, 403, 200, 403, 403]);
      expect(
        app.events.map(({ reason, recordId }) => [reason.split(', where ')[1], recordId]),
      ).toEqual([
        ['as a new one, the record is outside the scope "own"', undefined],
        ['after the change, the record is outside the limit "edit,delete"', '1'],
        ['the patch changes the id', '1'],
      ]);

      const lacking = () => app.logs.filter((line) => line.includes('lacks some'));
      expect(lacking()).toEqual([]);
      for (const _ of [1, 2]) expect(await send('POST', '/', { deptId: 1 }, '*')).toBe(201);
      expect(lacking()).toEqual([expect.stringContaining('needs "owner" or "status"')]);
      expect(await send('POST', '/', { deptId: 1 })).toBe(500);
    }),
);
