import { afterAll, beforeAll, beforeEach, describe, expect, it } from '@jest/globals';
import { Controller, ForbiddenException, Get, Injectable, Module } from '@nestjs/common';
import { Logical, RequiresPermissions, ShiroModule } from 'nestjs-shiro';
import { ADAPTERS, startApp } from '../support/app.js';
import {
  docRecords,
  DOCS,
  DocsController,
  holding,
  identify,
  idsOf,
  startDocs,
  withDocs,
  type DocsApp,
} from './docs.js';

@Controller('shapes')
class Shapes {
  @Get('either/:id')
  @RequiresPermissions(['doc:edit:{id}', 'doc:read:2', 'root'], Logical.OR)
  either() {}
  @Get('both/:id') @RequiresPermissions('doc:edit:{id}', 'doc:read:2', 'root') both() {}
  @Get('actions/:id') @RequiresPermissions('doc:read,edit:{id}') actions() {}
  @Get('every-action/:id') @RequiresPermissions('doc:*:{id}') everyAction() {}
  @Get('every-id') @RequiresPermissions('doc:edit:*') everyId() {}
  @Get('query') @RequiresPermissions('doc:edit:{query.id}') query() {}
  @Get('named/:type/:action/:id') @RequiresPermissions('{type}:{action}:{id}') named() {}
  @Get('longer/:type/:id/:more') @RequiresPermissions('{type}:edit:{id}:{more}') longer() {}
  @Get('listed/:type') @RequiresPermissions('{type}:edit:1,3') listed() {}
}

describe.each(ADAPTERS)('a requirement that ends in an id, on %s', (adapter) => {
  const type = docRecords();
  let app: DocsApp;
  beforeAll(async () => {
    const chains = { '/chain/own': 'perms[doc:edit:1]', '/chain/archived': 'perms[doc:edit:3]' };
    app = await startDocs(type, {
      adapter,
      controllers: [DocsController, Shapes],
      shiro: { chains },
    });
  });
  beforeEach(() => void type.calls.splice(0));
  afterAll(() => app.close());

  it.each<[string, string[], number, string[]]>([
    ['PUT /docs/1', ['doc:edit:*:own'], 200, ['own', 'limit', 'load 1']],
    ['PUT /docs/2', ['doc:edit:*:own'], 403, ['own', 'limit', 'load 2']],
    ['PUT /docs/2', ['doc:edit:*:own,dept'], 200, ['own', 'dept', 'limit', 'load 2']],
    ['PUT /docs/1', ['doc:edit:2:own'], 403, []],
    ['PUT /docs/1', ['doc:read:*:own'], 403, []],
    ['PUT /docs/3', ['doc:edit:*:own'], 403, ['own', 'limit', 'load 3']],
    ['PUT /docs/3', ['*'], 403, ['limit', 'load 3']],
    ['PUT /docs/2', ['*'], 200, ['limit', 'load 2']],
    ['PUT /docs/9', ['*'], 403, ['limit', 'load 9']],
    ['GET /docs/9', ['doc:read:*:own'], 403, ['own', 'load 9']],
    ['GET /docs/9', ['*'], 200, []],
    ['GET /docs/2', ['doc:read:2', 'doc:read:*:own'], 200, []],
    ['GET /docs/all', ['doc:read:*:own', 'doc:read:*:dept'], 403, []],
    ['PUT /docs/1/by-hand', ['doc:*:*:own'], 200, ['own', 'limit', 'load 1']],
  ])('%s with %j gives %i, and calls %j', async (request, grants, status, calls) => {
    expect([await app.ask(request, ...grants), type.calls]).toEqual([status, calls]);
  });

  it('asks a guest to log in, and loads nothing', async () => {
    expect([await app.status('/docs/1'), type.calls]).toEqual([401, []]);
  });

  it.each(['03', '3abc', '3.0', '+3', '3%20', '0x3', '*', '1:own', '1,3', '99999999999'])(
    'does not let the id "%s" past a limit or into a scope, nor pass it on a grant that spells it',
    async (id) => {
      expect(await app.ask(`PUT /docs/${id}`, '*')).toBe(403);
      expect(
        await app.ask(`GET /docs/${id}`, 'doc:read:*:own', 'doc:read:03,3abc,3.0,+3,0x3'),
      ).toBe(403);
      expect(await app.ask(`GET /docs/${id}`, 'doc:read')).toBe(200);
      expect(type.calls).toEqual([]);
    },
  );

  it.each<[string, string[], number]>([
    ['either/1', ['doc:edit:*:own'], 200],
    ['either/3', ['doc:edit'], 403],
    ['either/1', ['doc:read:*:dept'], 200],
    ['either/1', ['root'], 200],
    ['either/3', ['doc:read:*:dept'], 403],
    ['either/3', ['root'], 403],
    ['both/1', ['doc:edit:*:own', 'doc:read:*:dept', 'root'], 200],
    ['both/1', ['doc:edit:*:own', 'doc:read:*:dept'], 403],
    ['both/1', ['doc:edit:*:own', 'doc:read:*:own', 'root'], 403],
    ['both/3', ['*'], 403],
    ['actions/1', ['doc:read,edit:*:own'], 200],
    ['actions/1', ['doc:edit:*:own'], 403],
    ['actions/3', ['*'], 403],
    ['every-action/1', ['doc:*:*:own'], 200],
    ['every-action/3', ['*'], 403],
    ['every-id', ['doc:edit'], 200],
    ['every-id', ['doc:edit:*:own'], 403],
    ['query?id=1', ['doc:edit:*:own'], 200],
    ['query?id=1&id=3', ['*'], 403],
    ['query', ['*'], 403],
    ['named/doc/edit/1', ['doc:edit:*:own'], 200],
    ['named/doc/edit/3', ['*'], 403],
    ['named/doc/read/3', ['*'], 200],
    ['named/note/edit/3', ['*'], 200],
    ['longer/doc/2/own', ['doc:edit:*:own'], 403],
    ['longer/doc/3/1', ['*'], 403],
    ['longer/note/2/own', ['note:edit:*:own'], 200],
    ['listed/doc', ['*'], 403],
  ])('/shapes/%s with %j gives %i', async (path, grants, status) => {
    expect(await app.ask(`GET /shapes/${path}`, ...grants)).toBe(status);
  });

  it('holds in a chain too', async () => {
    expect(await app.ask('GET /chain/own', 'doc:edit:*:own')).toBe(404);
    expect(await app.ask('GET /chain/archived', '*')).toBe(403);
  });

  it.each([
    [
      'PUT /docs/2',
      'doc:edit:*:own',
      'on DocsController.edit, where the record is outside the scope "own"',
    ],
    ['PUT /docs/4', 'doc:edit:*:own,dept', 'outside the scope "own" and the scope "dept"'],
    ['PUT /docs/3', 'doc:edit:*:own', 'where the record is outside the limit "edit,delete"'],
    ['PUT /docs/9', '*', 'where there is no such record'],
    ['PUT /docs/x', '*', 'where the id is no plain integer'],
    ['GET /shapes/either/3', 'doc:edit', 'outside the limit "edit,delete"'],
    [
      'PUT /docs/1/by-hand',
      'doc:edit',
      'permittedRecords("doc:delete"), where no grant covers the record',
    ],
  ])(
    'says why it denies %s to a holder of %s, but not to the client',
    async (request, grant, why) => {
      const [method, path] = request.split(' ');
      const { status, text } = await app.send(path, { method, ...holding(grant) });
      expect([status, app.events.at(-1).reason]).toEqual([403, expect.stringContaining(why)]);
      expect(text).not.toMatch(/scope|limit|record/);
    },
  );

  it('warns of a grant that has a scope in the place of the id', async () => {
    expect(await app.ask('PUT /docs/1', 'doc:edit:own')).toBe(403);
    expect(app.logs.join()).toContain('Write it as in "doc:read:*:own"');
  });

  it('gives nothing for an unknown scope, and warns once', async () => {
    for (let count = 0; count < 2; count++) {
      expect(await app.ask('PUT /docs/1', 'doc:edit:*:owm')).toBe(403);
      expect((await app.send('/docs', holding('doc:read:*:dpt'))).body).toEqual([]);
    }
    expect(app.logs.filter((line) => line.includes('names the scope'))).toEqual([
      expect.stringMatching(/^warn: .*"owm".*Did you mean "own"/),
      expect.stringMatching(/^warn: .*"dpt".*Did you mean "dept"/),
    ]);
  });
});

describe('a failure', () => {
  const failures = {
    throws: () => {
      throw new Error('Down.');
    },
    'throws a 403': () => Promise.reject(new ForbiddenException()),
    hangs: () => new Promise(() => undefined),
  };
  const setup = { controllers: [DocsController, Shapes], shiro: { realmTimeout: 50 } };

  describe.each(Object.entries(failures))('that %s', (_, fail) => {
    it('in a scope gives 503, unless another scope or permission grants the record', () => {
      const scopes = { ...docRecords().scopes, dept: fail };
      return withDocs(docRecords({ scopes }), setup, async (app) => {
        expect(await app.ask('GET /docs/2', 'doc:read:*:own,dept')).toBe(503);
        expect(app.events).toMatchObject([{ type: 'realm-failure', realm: 'records:doc' }]);
        expect(await app.ask('GET /docs/9', 'doc:read:*:own,dept')).toBe(503);
        expect(await app.ask('GET /docs/1', 'doc:read:*:own,dept')).toBe(200);
        expect(await app.ask('GET /docs', 'doc:read:*:own,dept')).toBe(503);
        expect(await app.ask('GET /docs', 'doc:read:*:own')).toBe(200);
        expect(await app.ask('GET /shapes/either/2', 'doc:edit:*:dept')).toBe(503);
        expect(await app.ask('GET /shapes/either/2', 'doc:edit:*:dept', 'doc:read:2')).toBe(200);
        expect(await app.ask('GET /shapes/both/2', 'doc:edit:*:dept', 'doc:read:2', 'root')).toBe(
          503,
        );
        expect(await app.ask('GET /shapes/both/2', 'doc:edit:*:dept', 'root')).toBe(403);
      });
    });

    it('in a limit gives 503 to all who hold a grant', () =>
      withDocs(docRecords({ limits: { '*': failures.hangs, read: fail } }), setup, async (app) => {
        for (const request of ['GET /docs', 'GET /docs/1'])
          for (const grant of ['*', 'doc:read:*:own'])
            expect(await app.ask(request, grant)).toBe(503);
        expect([await app.ask('GET /docs'), await app.ask('GET /docs/1')]).toEqual([200, 403]);
      }));

    it('in load gives 503', () =>
      withDocs(docRecords({ load: fail }), setup, async (app) => {
        expect(await app.ask('PUT /docs/1', '*')).toBe(503);
        expect(await app.ask('GET /docs/1', 'doc:read:*:own')).toBe(503);
      }));

    it('in a realm gives 503, unless a scope grants the record all the same', () => {
      const shiro = { ...setup.shiro, realms: [{ getAuthorizationInfo: fail }] };
      return withDocs(docRecords(), { shiro } as any, async (app) => {
        expect(await app.ask('GET /docs/1', 'doc:read:*:own')).toBe(200);
        expect(await app.ask('GET /docs/2', 'doc:read:*:own')).toBe(503);
        expect(await app.ask('GET /docs/2')).toBe(503);
        expect(await app.ask('GET /docs', 'doc:read:*:own')).toBe(503);
        expect(await app.ask('GET /docs', 'doc:read')).toBe(200);
      });
    });
  });

  it('gives 500 for a mistake in a condition or a loaded record', async () => {
    const scopes = { own: () => ({ onwer: 'alice' }), dept: () => ({ deptId: 1 }) };
    await withDocs(
      docRecords({ scopes, load: (id) => ({ id, deptId: 1 }) }),
      setup,
      async (app) => {
        expect(await app.ask('GET /docs/2', 'doc:read:*:own,dept')).toBe(500);
        expect(await app.ask('GET /shapes/either/1', 'doc:edit:*:own', 'doc:read:2')).toBe(500);
        expect(await app.ask('PUT /docs/1', '*')).toBe(500);
        expect(app.logs.join()).toMatch(/Did you mean "owner".*lacks the field "status"/s);
      },
    );
  });
});

describe('load', () => {
  it('counts as missing if it finds another record', () =>
    withDocs(docRecords({ load: () => DOCS[0] }), {}, async (app) => {
      expect(await app.ask('PUT /docs/1', 'doc:edit:*:own')).toBe(200);
      expect(await app.ask('PUT /docs/2', 'doc:edit:*:own')).toBe(403);
    }));

  it('gives 500, not 403, if the driver has rounded the id', () => {
    const fields = { ...docRecords().fields, id: 'bigint' };
    return withDocs(
      docRecords({ fields, load: (id) => ({ ...DOCS[0], id: Number(id) }) }),
      {},
      async (app) => {
        expect(await app.ask('PUT /docs/1234567890123456789', '*')).toBe(500);
        expect(app.logs.join()).toContain('supportBigNumbers');
      },
    );
  });

  it('is not called if the scope matches no record, as for a missing attribute', async () => {
    const type = docRecords({
      scopes: { dept: ({ attributes }) => ({ deptId: attributes.unset }) },
    });
    await withDocs(type, {}, async (app) => {
      expect([await app.ask('GET /docs/4', 'doc:read:*:dept'), type.calls]).toEqual([403, []]);
      expect(app.events.at(-1).reason).toContain('outside the scope "dept"');
    });
  });

  it.each([
    ['bigint', '9007199254740993', 9_007_199_254_740_993n],
    ['uuid', '0A000000-0000-4000-8000-000000000000', '0a000000-0000-4000-8000-000000000000'],
    ['string', '007', '007'],
  ])('gets a %s id as that', async (id, spelt, given) => {
    const seen: unknown[] = [];
    const load = (each) => (seen.push(each), { ...DOCS[0], id: each });
    await withDocs(
      docRecords({ fields: { ...docRecords().fields, id }, load }),
      {},
      async (app) => {
        expect([await app.ask(`PUT /docs/${spelt}`, `doc:edit:${given}`), seen]).toEqual([
          200,
          [given],
        ]);
      },
    );
  });
});

it('finds types, scopes and limits in any case where permissions ignore it', () => {
  const type = docRecords({
    name: 'Doc',
    limits: { EDIT: () => ({ status: { ne: 'archived' } }) },
  });
  const setup = { controllers: [DocsController, Shapes], shiro: { caseSensitive: false } };
  return withDocs(type, setup, async (app) => {
    expect(await app.ask('GET /shapes/named/DOC/Edit/3', '*')).toBe(403);
    expect(await app.ask('PUT /docs/1', 'DOC:EDIT:*:OWN')).toBe(200);
    expect((await app.send('/docs', holding('DOC:READ:*:OWN'))).body).toEqual([1, 3]);
  });
});

it('keeps every action to the tenant, for a holder of "*" too', () => {
  const shiro = { tenant: ({ headers }) => headers['x-tenant'] };
  return withDocs(docRecords({ tenantField: 'deptId' }), { shiro }, async (app) => {
    const sent = { headers: { ...holding('*').headers, 'x-tenant': '2' } };
    expect((await app.send('/docs', sent)).body).toEqual([3]);
    expect([await app.status('/docs/3', sent), await app.status('/docs/1', sent)]).toEqual([
      200, 403,
    ]);
    expect(app.events.at(-1).reason).toContain("outside the subject's tenant");
  });
});

it('builds a class with its dependencies, beside the factory of forRootAsync or in its result', async () => {
  @Injectable()
  class Docs {
    find = (id) => DOCS[id - 1];
  }
  @Module({ providers: [Docs], exports: [Docs] })
  class DocsModule {}
  @Injectable()
  class DocRecords {
    constructor(private readonly docs: Docs) {}
    name = 'doc';
    fields = docRecords().fields;
    scopes = docRecords().scopes;
    load(id) {
      return this.docs.find(id);
    }
  }
  for (const [beside, inside] of [
    [[DocRecords], []],
    [[], [DocRecords]],
  ]) {
    const useFactory = () => ({ identify, records: inside });
    const app = await startApp({
      controllers: [DocsController],
      imports: [
        ShiroModule.forRootAsync<any>({ imports: [DocsModule], records: beside, useFactory }),
      ],
    });
    const statuses = [1, 2].map((id) => app.status(`/docs/${id}`, holding('doc:read:*:own')));
    expect(await Promise.all(statuses).finally(app.close)).toEqual([200, 403]);
  }
});

it('enforces a limit that onModuleInit adds, and throws for one that comes later', () => {
  class Late {
    name = 'doc';
    fields = docRecords().fields;
    limits: any;
    load = docRecords().load;
    onModuleInit() {
      this.limits = docRecords().limits;
    }
  }
  return withDocs(Late, {}, async (app) => {
    expect([await app.ask('PUT /docs/1', '*'), await app.ask('PUT /docs/3', '*')]).toEqual([
      200, 403,
    ]);
    expect(() => (app.app.get(Late).limits.read = () => ({}))).toThrow('not extensible');
  });
});

describe('outside a handler', () => {
  @Injectable()
  class Editor {
    @RequiresPermissions('doc:edit:1') async first() {}
    @RequiresPermissions('doc:edit:3') async archived() {}
  }
  const realms = [{ getAuthorizationInfo: () => ({ permissions: ['doc:edit:*:own'] }) }];
  const setup = { providers: [Editor], shiro: { realms } };

  it('a service method meets the scopes and limits', () =>
    withDocs(docRecords(), setup, async ({ app, security }) => {
      const call = async (user: string, method: string) =>
        security.runWith(await security.subjectFor(user), () => app.get(Editor)[method]());
      await expect(call('alice', 'first')).resolves.toBeUndefined();
      await expect(call('bob', 'first')).rejects.toThrow(ForbiddenException);
      await expect(call('alice', 'archived')).rejects.toThrow(ForbiddenException);
    }));

  it("runAs leaves nothing of the first user's scopes", () =>
    withDocs(docRecords(), setup, async ({ security }) => {
      const subject = await security.subjectFor('alice');
      const editable = async () => idsOf((await subject.permittedRecords('doc:edit')).filter(DOCS));
      expect(await editable()).toEqual([1]);
      await subject.runAs('bob');
      expect(await editable()).toEqual([2]);
    }));
});
