import { describe, expect, it } from '@jest/globals';
import { ForbiddenException, Logger, UnauthorizedException } from '@nestjs/common';
import { Decimal } from '@prisma/client-runtime-utils';
import { ObjectId } from 'bson';
import { ConfigurationError, LimitExceededError, permission } from 'nestjs-shiro';
import { RecordMatcher } from 'nestjs-shiro/permissions';
import { createGuest, createSubject } from 'nestjs-shiro/testing';
import { docRecords, DOCS, holding, idsOf, withDocs } from './docs.js';
import { FIELDS } from './plain-meaning.js';

// Many cases here are mistakes on purpose, of which createSubject warns.
Logger.overrideLogger(false);

function inScope(condition: unknown) {
  const records: any[] = [{ name: 'doc', fields: FIELDS, scopes: { some: () => condition } }];
  const subject = createSubject({ permissions: ['doc:read:*:some'], records });
  return subject.permittedRecords<any>('doc:read');
}

describe('a condition', () => {
  const hex = '65f000000000000000000001';

  it.each<[object, object, boolean]>([
    // No owner is not the same as no id.
    [{ ownerId: undefined }, { ownerId: null }, false],
    [{ ownerId: null }, { ownerId: null }, false],
    [{ ownerId: undefined, status: 'a' }, { status: 'a' }, false],
    [{ ownerId: { ne: undefined } }, { ownerId: 1 }, false],
    [{ ownerId: { in: undefined } }, { ownerId: 1 }, false],
    [{ ownerId: { notIn: undefined } }, { ownerId: 1 }, false],
    [{ ownerId: { isNull: undefined } }, { ownerId: 1 }, false],
    [{ anyOf: undefined }, {}, false],
    [{ allOf: undefined }, {}, false],
    [{ allOf: [{ ownerId: { gt: 1 } }, { ownerId: { ne: 3 } }] }, { ownerId: 3 }, false],
    [{ allOf: [true, { anyOf: [false, { ownerId: 3 }] }] }, { ownerId: 3 }, true],
    [{ ownerId: '' }, { ownerId: 0 }, false],
    [{ ownerId: true }, { ownerId: 1 }, false],
    [{ ownerId: { in: new Set([1, 2]) } }, { ownerId: 2n }, true],
    [{ ownerId: { gt: 1, lt: 3 } }, { ownerId: 3 }, false],
    // As text, each of these comes out the other way.
    [{ at: { gt: '2024-05-01T12:00:00Z' } }, { at: '2024-05-01T13:00:00+02:00' }, false],
    [{ at: new Date('2024-05-01T12:00:00Z') }, { at: '2024-05-01T14:00+02:00' }, true],
    [{ big: { lt: '10' } }, { big: '9' }, true],
    [{ score: 1.5 }, { score: '1.50' }, true],
    [{ at: { lt: '2024-02-30' } }, { at: '2024-01-01' }, false],
    [{ at: { lt: new Date(8e15) } }, { at: '2024-01-01' }, false],
    [{ at: { gt: new Date(-6e13) } }, { at: '2024-01-01' }, false],
    [{ big: { lt: 2n ** 63n } }, { big: 1n }, false],
    [{ ownerId: { in: [...Array(50).keys()] } }, { ownerId: 49 }, true],
    [{ ownerId: { in: [...Array(50).keys()] } }, { ownerId: 50 }, false],
    [{ score: { lt: new Decimal('2.5') } }, { score: new Decimal(2) }, true],
    [{ code: new ObjectId(hex) }, { code: new ObjectId(hex) }, true],
    [{ flag: false }, { flag: 0 }, true],
    [
      { uid: '0A000000-0000-4000-8000-000000000000' },
      { uid: '0a000000-0000-4000-8000-000000000000' },
      true,
    ],
    // The missing field cannot change these.
    [{ anyOf: [{ status: 'a' }, { ownerId: 1 }] }, { ownerId: 1 }, true],
    [{ status: 'a', ownerId: 1 }, { ownerId: 2 }, false],
  ])('%p on %p is %p', async (condition, record, expected) => {
    expect((await inScope(condition)).includes(record)).toBe(expected);
  });

  it.each<[object, object, string]>([
    [{ status: { ne: 'archived' } }, {}, 'lacks the field "status"'],
    [{ status: { isNull: true } }, { status: undefined }, 'lacks the field "status"'],
    [{ anyOf: [{ status: 'a' }, { ownerId: 1 }] }, { ownerId: 2 }, 'lacks the field "status"'],
    [{ status: 'a', ownerId: 1 }, { ownerId: 1 }, 'lacks the field "status"'],
    [{ ownerId: { ne: 1 } }, { ownerId: { id: 1 } }, 'holds no integer, but an object'],
    [{ big: { ne: 1 } }, { big: 2 ** 60 }, 'supportBigNumbers'],
    [{ at: { lt: new Date() } }, { at: '2024-05-01 12:00:00' }, 'ISO text with a zone'],
    [{ ownerId: 1 }, Promise.resolve({ ownerId: 1 }), 'await a promise'],
    [{ ownerId: 1 }, [{ ownerId: 1 }], 'Give it one record'],
  ])('%p on %p is an error', async (condition, record, message) => {
    const permitted = await inScope(condition);
    expect(() => permitted.includes(record)).toThrow(message);
  });

  it.each<[unknown, string]>([
    [{}, 'gave an empty condition'],
    [undefined, 'gave undefined'],
    [1, 'gave 1'],
    [{ OR: [{ ownerId: 1 }] }, 'with anyOf or allOf'],
    [{ allOf: [] }, 'an empty allOf'],
    [{ allOf: [true, {}] }, 'gave an empty condition'],
    [[{ ownerId: 1 }], 'gave an array'],
    [{ anyOf: [{ ownerId: 1 }, {}] }, 'gave an empty condition'],
    [{ anyOf: { ownerId: 1 } }, 'Give an array'],
    [{ ownerId: undefined, onwerId: 1 }, 'Did you mean "ownerId"?'],
    [{ constructor: 1 }, 'not in "fields"'],
    [{ ownerId: {} }, 'an object for "ownerId"'],
    [{ ownerId: [1] }, 'an array for "ownerId"'],
    [{ ownerId: Promise.resolve(1) }, 'a Promise for "ownerId"'],
    [{ ownerId: { neq: 1 } }, 'unknown operator "neq" for "ownerId"'],
    [{ status: { in: 'abc' } }, 'Give an array'],
    [{ status: { lt: 'b' } }, 'Ranges are for numbers and dates'],
  ])('%p is refused', async (condition, message) => {
    await expect(inScope(condition)).rejects.toThrow(ConfigurationError);
    await expect(inScope(condition)).rejects.toThrow(/^The scope "some" of "doc"/);
    await expect(inScope(condition)).rejects.toThrow(message);
  });

  it('is refused past its size, also if it is a cycle or doubles at each level', async () => {
    const cycle = { anyOf: [] as object[] };
    cycle.anyOf.push(cycle);
    let doubling: object = { ownerId: 1 };
    for (let level = 0; level < 9; level++) doubling = { anyOf: [doubling, doubling] };
    const dates = { at: { in: Array(501).fill(new Date()) } };
    await expect(inScope(cycle)).rejects.toThrow('10 levels');
    for (const condition of [doubling, dates, { anyOf: Array(500).fill({ id: 1 }) }])
      await expect(inScope(condition)).rejects.toThrow(LimitExceededError);
  });

  it.each(['in', 'notIn'])('is refused if its %s list has no end', async (operator) => {
    function* upTo(end: number) {
      for (let id = 0; id < end; id++) yield id;
    }
    const endless = inScope({ id: { [operator]: upTo(Infinity) } });
    await expect(endless).rejects.toThrow(LimitExceededError);
    const permitted = await inScope({ id: { [operator]: upTo(3) } });
    expect(permitted.includes({ id: 2 })).toBe(operator === 'in');
  });

  it.each([undefined, {}, { op: 'like' }, { op: 'or', of: [{}] }])(
    '%j is no tree for RecordMatcher',
    (tree) => {
      expect(() => new RecordMatcher(tree as any).includes({})).toThrow('takes the "condition"');
    },
  );
});

describe('permittedRecords', () => {
  const subjectWith = (type, ...permissions: string[]) =>
    createSubject({ principal: 'alice', permissions, records: [type] });

  it('has "all" and "none" as nodes of their own, and no record is in either', async () => {
    const [all, none] = await Promise.all(
      [['*'], []].map((grants) =>
        subjectWith(docRecords(), ...grants).permittedRecords('doc:read'),
      ),
    );
    expect([all.condition, none.condition]).toEqual([{ op: 'all' }, { op: 'none' }]);
    expect([all.includes({}), all.includes(null), none.includes({})]).toEqual([true, false, false]);
    expect(() => all.check(undefined)).toThrow(ForbiddenException);
  });

  it('gives a guest none, and a 401', async () => {
    const none = await createGuest({ records: [docRecords()] }).permittedRecords('doc:read');
    expect(() => none.check(DOCS[0])).toThrow(UnauthorizedException);
  });

  it('leaves the checks that name no record to the strings', () => {
    const subject = subjectWith(docRecords(), 'doc:edit:*:own');
    expect([subject.isPermitted('doc:edit'), subject.isPermitted('doc:edit:1')]).toEqual([
      false,
      false,
    ]);
    expect(subject.permittedValues('doc:edit:?')).toEqual({ all: false, values: [] });
  });

  it.each([
    [['doc:read:2'], []],
    [['doc:read', 'doc:read:*:own'], []],
    [['doc:read:2', 'doc:read:2:own'], []],
    [['doc:read:2', 'doc:*:*:dept'], ['dept']],
  ])('with %j runs the scopes %j, once', async (grants, calls) => {
    const type = docRecords({ limits: undefined });
    const subject = subjectWith(type, ...grants);
    await Promise.all([subject.permittedRecords('doc:read'), subject.permittedRecords('doc:read')]);
    expect(type.calls).toEqual(calls);
  });

  it('does not run a scope again that has failed', async () => {
    let runs = 0;
    const own = () => {
      throw new Error(`Run ${++runs}.`);
    };
    const subject = subjectWith(docRecords({ scopes: { own } }), 'doc:*:*:own');
    for (const action of ['read', 'edit'])
      await expect(subject.permittedRecords(permission`doc:${action}`)).rejects.toMatchObject({
        status: 503,
      });
    expect(runs).toBe(1);
  });

  it('gives no record for a grant with many lists, none of which names the type', async () => {
    const list = (start: number, length: number) =>
      Array.from({ length }, (_, step) => start + step);
    const grant = `a,b,c,d,e:read,${list(1, 9)}:${list(1, 20)}`;
    const subject = subjectWith(
      docRecords(),
      grant,
      grant.replace('a,', 'doc,').replace(':1,2,', ':2,'),
    );
    expect(idsOf((await subject.permittedRecords('doc:read')).filter(DOCS))).toEqual([2, 3, 4]);
    const other = await subjectWith(docRecords(), grant).permittedRecords('doc:read');
    expect(other.condition).toEqual({ op: 'none' });
  });

  it('reads the grants and indexes the ids once, however often it is asked', async () => {
    const subject = subjectWith(docRecords(), 'doc:read:1');
    const source = Symbol.for('nestjs-shiro.permitted-records');
    const ask = async () =>
      (await subject.permittedRecords(permission`doc:${'read'}`))[source].current();
    expect(await ask()).toBe(await ask());
  });

  it('refuses checkPermissions for a record that has a limit', () => {
    const subject = subjectWith(docRecords(), '*');
    for (const asked of ['doc:edit:3', permission`doc:delete:${3}`, permission`doc:edit:${'*'}`])
      expect(() => subject.checkPermissions('other', asked)).toThrow(
        /"edit,delete".*check\(record\)/,
      );
    expect(() =>
      subject.checkPermissions('doc:read:3', 'doc:edit', 'doc:edit:*', 'doc'),
    ).not.toThrow();
  });

  it('takes a name of several parts', async () => {
    const subject = subjectWith(
      docRecords({ name: 'system:doc' }),
      'system:*:read:*:own',
      'system:doc:read:2',
    );
    expect(idsOf((await subject.permittedRecords('system:doc:read')).filter(DOCS))).toEqual([
      1, 2, 3,
    ]);
  });

  it('shares no list that a caller could change for the next one', async () => {
    const subject = subjectWith(docRecords(), 'doc:edit:1');
    const { condition } = await subject.permittedRecords('doc:edit');
    (condition as any).of[0].values.push(2);
    expect(idsOf((await subject.permittedRecords('doc:edit')).filter(DOCS))).toEqual([1]);
  });

  it('lets a scope build on another rule, and fails one that asks for itself', async () => {
    const own = async (subject) => ({
      id: { in: idsOf((await subject.permittedRecords('doc:edit')).filter(DOCS)) },
    });
    const subject = subjectWith(docRecords({ scopes: { own } }), 'doc:read:*:own', 'doc:edit:2');
    expect(idsOf((await subject.permittedRecords('doc:read')).filter(DOCS))).toEqual([2]);
    const circular = subjectWith(docRecords({ scopes: { own } }), 'doc:*:*:own');
    await expect(circular.permittedRecords('doc:read')).rejects.toMatchObject({ status: 503 });
  });

  it('follows a change in any one realm, though it keeps what the same answers gave', () => {
    const realms = [{ getAuthorizationInfo: () => ({ permissions: ['doc:read:4'] }) }];
    return withDocs(docRecords(), { shiro: { realms } }, async (app) => {
      for (const id of [1, 2])
        expect((await app.send('/docs', holding(`doc:read:${id}`))).body).toEqual([id, 4]);
      const subject = await app.security.subjectFor('alice');
      expect(idsOf((await subject.permittedRecords('doc:read')).filter(DOCS))).toEqual([4]);
    });
  });

  it('lists no upper-case UUID from a grant that the route would not pass', async () => {
    const type = docRecords({ fields: { id: 'uuid' } });
    const [upper, lower] = ['0A', '0b'].map(
      (start) => `${start}000000-0000-4000-8000-000000000000`,
    );
    const readable = await subjectWith(type, `doc:read:${lower},${upper}`).permittedRecords(
      'doc:read',
    );
    expect(readable.condition).toMatchObject({ values: [lower] });
  });

  it('keeps out every spelling of an id that a strategy takes away, where case is ignored', () => {
    const realms = [['doc:read', 'doc:read:b'], ['doc:read:a']].map((permissions, place) => ({
      name: `realm${place}`,
      getAuthorizationInfo: () => ({ permissions }),
    }));
    const authorizationStrategy = {
      decide: (votes, remaining) => (remaining ? undefined : votes[1].outcome !== 'granted'),
    };
    const shiro = { realms, authorizationStrategy, caseSensitive: false };
    return withDocs(docRecords({ fields: { id: 'string' } }), { shiro }, async (app) => {
      const readable = await (await app.security.subjectFor('alice')).permittedRecords('doc:read');
      expect(readable.filter([{ id: 'a' }, { id: 'A' }])).toEqual([]);
    });
  });

  it.each([
    ['dco:read', 'Did you mean "doc"?'],
    ['doc', 'the type and one action'],
    ['doc:read:1', 'the type and one action'],
    ['doc:read,edit', 'the type and one action'],
    ['doc,note:read', 'the type and one action'],
    [permission`doc:${undefined}`, 'begins with no type'],
  ])('refuses %s', async (asked, message) => {
    await expect(subjectWith(docRecords(), '*').permittedRecords(asked)).rejects.toThrow(message);
  });

  it('needs a record type', async () => {
    await expect(createSubject().permittedRecords('doc:read')).rejects.toThrow('no record type');
  });
});
