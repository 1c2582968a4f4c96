import { describe, expect, it } from '@jest/globals';
import { Controller, Get, Injectable } from '@nestjs/common';
import {
  CurrentSubject,
  Logical,
  RequiresPermissions,
  RequiresUser,
  SecurityManager,
} from 'nestjs-shiro';
import { createSubject } from 'nestjs-shiro/testing';
import { docRecords, DOCS, holding, idsOf, withDocs } from './docs.js';

describe('a scope', () => {
  const ACTIONS = ['read', 'edit', 'read', 'share'];

  it.each<[string, (asked, note) => unknown, unknown[]]>([
    ['that ignores the action', (_, note) => note(0), [0]],
    ['that ignores it, and waits', async (_, note) => note(await 0), [0]],
    ['that reads it', ({ action }, note) => note(action), ['read', 'edit', 'share']],
    ['that copies it', (asked, note) => note({ ...asked }.action), ['read', 'edit', 'share']],
    [
      'that reads it late',
      async (asked, note) => (await 0, note(asked.action)),
      ['read', 'edit', 'share'],
    ],
  ])('%s runs for %j', async (_, give, expected) => {
    const runs: unknown[] = [];
    const scopes = { some: (_, asked) => give(asked, (each) => runs.push(each) > 0) };
    const subject = createSubject({
      permissions: ['doc:*:*:some'],
      records: [docRecords({ scopes })],
    });
    await Promise.all(ACTIONS.map((action) => subject.permittedRecords(`doc:${action}`)));
    expect(runs).toEqual(expected);
  });

  it('fails for one action alone if it has read it, and else once for all', async () => {
    let runs = 0;
    const scopes = {
      byAction: async (_, { action }) => action === 'read' || Promise.reject(new Error('Down.')),
      plain: () => (runs++, Promise.reject(new Error('Down.'))),
    };
    const outcomesOf = async (scope: string) => {
      const subject = createSubject({
        permissions: [`doc:*:*:${scope}`],
        records: [docRecords({ scopes })],
      });
      const all = ['edit', 'read'].map((action) => subject.permittedRecords(`doc:${action}`));
      return (await Promise.allSettled(all)).map(({ status }) => status);
    };
    expect(await outcomesOf('byAction')).toEqual(['rejected', 'fulfilled']);
    expect([await outcomesOf('plain'), runs]).toEqual([['rejected', 'rejected'], 1]);
  });

  @Controller()
  class Routes {
    @Get('every/:id') @RequiresPermissions('doc:*:{id}') every() {}
    @Get(':action/:id') @RequiresPermissions('doc:{action}:{id}') named() {}
  }

  it.each<[string, object, string, number[]]>([
    [
      'a scope',
      { scopes: { some: (_, { action }) => action !== 'delete' }, limits: {} },
      'doc:*:*:some',
      [403, 403],
    ],
    [
      'a limit on all',
      { limits: { '*': (_, { action }) => action !== 'delete' } },
      '*',
      [403, 403],
    ],
    [
      'a limit that names them',
      { limits: { 'edit,delete': (_, { action }) => action === 'edit' || { id: 1 } } },
      '*',
      [200, 403],
    ],
  ])('%s that reads the action is not passed by "*"', (_, changes, grant, statuses) =>
    withDocs(docRecords(changes), { controllers: [Routes] }, async (app) => {
      for (const path of ['every', '*'])
        expect([
          await app.ask(`GET /${path}/1`, grant),
          await app.ask(`GET /${path}/2`, grant),
        ]).toEqual(statuses);
      expect(await app.ask('GET /edit/2', grant)).toBe(200);
    }),
  );

  it.each([true, false])(
    'is told the action as a limit spells it, with caseSensitive: %j',
    (caseSensitive) => {
      const limits = { delete: () => true, '*': (_, { action }) => action !== 'delete' };
      return withDocs(
        docRecords({ limits }),
        { controllers: [Routes], shiro: { caseSensitive } },
        async (app) => {
          expect([await app.ask('GET /DELETE/1', '*'), await app.ask('GET /EDIT/1', '*')]).toEqual([
            403, 200,
          ]);
        },
      );
    },
  );

  it('may name a field "allOf"', async () => {
    const records = [
      {
        name: 'doc',
        fields: { id: 'integer', allOf: 'string' } as const,
        scopes: { some: () => ({ allOf: 'a' }) },
      },
    ];
    const subject = createSubject({ permissions: ['doc:read:*:some'], records });
    const rows = [
      { id: 1, allOf: 'a' },
      { id: 2, allOf: 'b' },
    ];
    expect(idsOf((await subject.permittedRecords('doc:read')).filter(rows))).toEqual([1]);
  });
});

describe('after an invalidate, the same subject', () => {
  function world() {
    const now = { deptId: 1, permissions: ['doc:read:*:dept'], runs: 0 };
    const scopes = { dept: async () => (now.runs++, { deptId: now.deptId }) };
    const realms = [{ getAuthorizationInfo: async () => ({ permissions: now.permissions }) }];
    return { now, type: docRecords({ scopes }), realms };
  }
  const readable = async (subject) =>
    idsOf((await subject.permittedRecords('doc:read')).filter(DOCS));

  @Injectable()
  class Reader {
    @RequiresPermissions('doc:read:1') async first() {}
    @RequiresPermissions(['doc:edit:1', 'support'], Logical.OR) async either() {}
  }

  it('passes no requirement on a record by a grant that it has lost', () => {
    const { now, type, realms } = world();
    now.permissions = ['support'];
    return withDocs(type, { providers: [Reader], shiro: { realms } }, async ({ app, security }) => {
      const subject = await security.subjectFor('alice');
      const call = () => security.runWith(subject, () => app.get(Reader).either());
      await call();
      now.permissions = [];
      await security.invalidate('alice');
      await expect(call()).rejects.toThrow('Forbidden');
    });
  });

  it('gets the new answer of the scopes and of the realms, and only then', () => {
    const { now, type, realms } = world();
    return withDocs(type, { providers: [Reader], shiro: { realms } }, async ({ app, security }) => {
      const subject = await security.subjectFor('alice');
      expect(await readable(subject)).toEqual([1, 2]);
      now.deptId = 2;
      await security.invalidate('bob');
      expect([await readable(subject), now.runs]).toEqual([[1, 2], 1]);
      await security.invalidate('alice');
      await expect(security.runWith(subject, () => app.get(Reader).first())).rejects.toThrow(
        'Forbidden',
      );
      expect([await readable(subject), await readable(subject), now.runs]).toEqual([[3], [3], 2]);
      now.permissions = ['doc:read:4'];
      await security.invalidateAll();
      expect(await readable(subject)).toEqual([4]);
    });
  });

  it('does not undo a runAs that is made while the realms are being asked', () => {
    const { type } = world();
    let hold: Promise<void> | undefined;
    const getAuthorizationInfo = async ({ primary }) => {
      if (primary === 'alice') await hold;
      return { permissions: [primary === 'alice' ? '*' : 'doc:read:2'] };
    };
    return withDocs(
      type,
      { shiro: { realms: [{ getAuthorizationInfo }] } },
      async ({ security }) => {
        const subject = await security.subjectFor('alice');
        let release;
        hold = new Promise((resolve) => (release = resolve));
        await security.invalidate('alice');
        const asking = readable(subject);
        await subject.runAs('bob');
        release();
        expect([await asking, subject.principal]).toEqual([[2], 'bob']);
      },
    );
  });

  it("still shows its scopes the key's owner, if one of them invalidates and asks again", () => {
    let security: SecurityManager;
    const scopes = {
      async dept(owner) {
        await security.invalidate('alice');
        await owner.permittedRecords('doc:share');
        return owner.hasRole('lead');
      },
    };
    @Controller()
    class List {
      @Get() @RequiresUser() list(@CurrentSubject() subject) {
        return readable(subject);
      }
    }
    const realms = [
      { getAuthorizationInfo: () => ({ roles: ['lead'], permissions: ['doc:read:*:dept'] }) },
    ];
    const identify = () => ({ principal: 'alice', limitTo: { permissions: ['doc:read'] } });
    return withDocs(
      docRecords({ scopes }),
      { controllers: [List], shiro: { realms, identify } },
      async (app) => {
        security = app.security;
        expect((await app.send('/')).body).toEqual([1, 2, 3, 4]);
      },
    );
  });

  it('keeps its limitTo, in a request', () => {
    const { now, type, realms } = world();
    @Controller()
    class Move {
      constructor(private readonly security: SecurityManager) {}
      @Get() @RequiresUser() async move(@CurrentSubject() subject) {
        const before = await readable(subject);
        Object.assign(now, { deptId: 2, permissions: ['*'] });
        await this.security.invalidate(subject.principals);
        return [before, await readable(subject)];
      }
    }
    const identify = () => ({ principal: 'alice', limitTo: { permissions: ['doc:read:*:dept'] } });
    return withDocs(type, { controllers: [Move], shiro: { realms, identify } }, async (app) => {
      expect((await app.send('/')).body).toEqual([[1, 2], [3]]);
    });
  });
});

describe('a value that its field cannot hold', () => {
  const said = (app, text: string) => app.logs.filter((line) => line.includes(text));

  it('is logged once for a tenant, and a limit can look the id up', async () => {
    const setup = { shiro: { tenant: ({ headers }) => headers['x-tenant'] } };
    const listOf = async (app, tenant: string) =>
      (await app.send('/docs', { headers: { ...holding('*').headers, 'x-tenant': tenant } })).body;
    await withDocs(docRecords({ tenantField: 'deptId' }), setup, async (app) => {
      expect([await listOf(app, '2'), said(app, 'tenant')]).toEqual([[3], []]);
      expect([await listOf(app, 'acme'), await listOf(app, 'other')]).toEqual([[], []]);
      expect(said(app, 'tenant')).toEqual([
        expect.stringMatching(/^warn: .*integer field "deptId".*"acme".*limit on "\*"/),
      ]);
    });
    const limits = { '*': async ({ principals }) => ({ deptId: { acme: 2 }[principals.tenant] }) };
    await withDocs(docRecords({ tenantField: false, limits }), setup, async (app) => {
      expect([
        await listOf(app, 'acme'),
        await listOf(app, 'other'),
        said(app, 'warn: The'),
      ]).toEqual([[3], [], []]);
    });
  });

  it('is logged for a subject with no tenant', () =>
    withDocs(docRecords({ tenantField: 'deptId' }), {}, async (app) => {
      expect((await app.send('/docs', holding('*'))).body).toEqual([]);
      expect(said(app, 'with no tenant')).toHaveLength(1);
    }));

  it('is logged once for a scope, without the value', () => {
    const scopes = { own: ({ principal }) => ({ deptId: principal }) };
    return withDocs(docRecords({ scopes }), {}, async (app) => {
      for (const _ of [1, 2])
        expect((await app.send('/docs', holding('doc:read:*:own'))).body).toEqual([]);
      expect(said(app, 'cannot hold')).toEqual([expect.not.stringContaining('alice')]);
    });
  });
});

describe("createSubject, given the app's roles", () => {
  const table = { author: ['doc:read:*:own'], lead: ['doc:read:4'] };
  const options = {
    principal: 'alice',
    roles: ['lead'],
    roleHierarchy: { lead: ['author'] },
    records: [docRecords()],
  };

  it.each<[string, any]>([
    ['a table', table],
    ['a function', (role) => table[role]],
    ['an async function', async (role) => table[role]],
  ])('takes %s', async (kind, rolePermissions) => {
    const made = createSubject({ ...options, rolePermissions });
    expect(made instanceof Promise).toBe(kind.includes('async'));
    const subject = await made;
    expect(idsOf((await subject.permittedRecords('doc:read')).filter(DOCS))).toEqual([1, 3, 4]);
    expect([subject.hasRole('author'), subject.isPermitted('doc:edit:4')]).toEqual([true, false]);
  });

  it('lets a role in a limitTo bring those below it', () => {
    const limited = (role: string) => createSubject({ ...options, limitTo: { roles: [role] } });
    expect([limited('lead').hasRole('author'), limited('author').hasRole('lead')]).toEqual([
      true,
      false,
    ]);
  });

  it('refuses what the module would', () => {
    expect(() => createSubject({ rolePermissions: { a: 'doc' } })).toThrow(
      'an array of permissions',
    );
    expect(() => createSubject({ roleHierarchy: { a: ['a'] } })).toThrow('has a cycle');
  });
});
