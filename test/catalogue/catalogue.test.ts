import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { Controller, Get, Injectable, Module, Post } from '@nestjs/common';
import { LazyModuleLoader } from '@nestjs/core';
import fc from 'fast-check';
import { Logical, Permitted, RequiresPermissions, RequiresRoles } from 'nestjs-shiro';
import { plainlyImplies } from '../permissions/plain-rule.js';
import { importExample } from '../records/examples.js';
import { ADAPTERS, startApp, type TestApp } from '../support/app.js';

@Controller()
@RequiresRoles('member')
class Routes {
  @Get('pages') list(@Permitted('page:read') _readable) {}
  @Post('pages') @RequiresPermissions('page:import') import() {}
  @Post('pages/:id') @RequiresPermissions(['page:edit:{id}', 'support: edit'], Logical.OR) edit() {}
  @Post('orgs/:org') @RequiresPermissions('org:{org}:invite') invite() {}
  @Get('reports/:year') @RequiresPermissions('report:read:sales-{year}') report() {}
  @Get('any/:type/:action') @RequiresPermissions('{type}:{action}') any() {}
  @Get('files') files() {}
}

@Injectable()
class Mail {
  @RequiresPermissions('mail:send') async send() {}
}

const options: any = {
  identify: () => undefined,
  chains: { 'GET /files': 'rest[file]' },
  records: [
    {
      name: 'page',
      fields: { id: 'integer' },
      scopes: { own: () => true, published: () => true },
      limits: { 'edit,delete': () => true },
      guardedFields: { note: { read: 'readNote' } },
      load: () => null,
    },
  ],
  catalogue: {
    'page:import': 'Import pages',
    'page:edit': 'Edit pages',
    'page:print': 'Print pages',
    'printer:use:{id}': 'Use a printer',
  },
};
const start = (more = {}) =>
  startApp({ controllers: [Routes], providers: [Mail], shiro: { ...options, ...more } });

let app: TestApp;
beforeAll(async () => void (app = await start()));
afterAll(() => app.close());

describe('the catalogue', () => {
  it('lists what decorators, chains, record types and the option name', () => {
    const scopes = ['own', 'published'];
    const catalogue = app.security.catalogue();
    expect(catalogue).toStrictEqual({
      permissions: [
        { permission: 'file:read' },
        { permission: 'mail:send' },
        { permission: 'org:{org}:invite' },
        { permission: 'page:delete', scopes },
        { permission: 'page:edit', scopes, description: 'Edit pages' },
        { permission: 'page:import', description: 'Import pages' },
        { permission: 'page:print', scopes, description: 'Print pages' },
        { permission: 'page:read', scopes },
        { permission: 'page:readNote', scopes },
        { permission: 'printer:use', description: 'Use a printer' },
        { permission: 'report:read:sales-{year}' },
        { permission: 'support:edit' },
      ],
      records: [
        {
          name: 'page',
          actions: ['delete', 'edit', 'import', 'print', 'read', 'readNote'],
          scopes,
        },
      ],
    });
    catalogue.permissions.length = 0;
    expect(app.security.catalogue().permissions).toHaveLength(12);
  });

  it('follows replaceChains and a lazy module', async () => {
    @Injectable()
    class Backup {
      @RequiresPermissions('backup:run') async run() {}
    }
    @Module({ providers: [Backup] })
    class Lazy {}
    const other = await start();
    const known = () =>
      ['file:read', 'file:delete', 'backup:run'].filter((each) => !other.security.checkGrant(each));
    try {
      expect(known()).toEqual(['file:read']);
      await other.security.replaceChains({ '/files': 'rest[file]' });
      expect(known()).toEqual(['file:read', 'file:delete']);
      await other.app.get(LazyModuleLoader).load(() => Lazy);
      expect(known()).toHaveLength(3);
    } finally {
      await other.close();
    }
  });

  it.each([{ 'a::b': 'Text' }, { 'a:{b': 'Text' }, { 'a:b': '' }, ['a:b']].map((each) => [each]))(
    'stops start-up for %j',
    (catalogue) => expect(start({ catalogue })).rejects.toThrow('"catalogue'),
  );
});

describe('checkGrant', () => {
  it.each([
    '*',
    'page',
    'page:*:*:own',
    '*:read',
    'page:read,edit:1,2:own,published',
    ' page : read ',
    'page:import:*',
    'page,file:read',
    'org:acme:invite',
    'org:*',
    'report:read:sales-2026',
    'printer:use:lp7',
    'page:print:*:own',
  ])('passes %s', (grant) => expect(app.security.checkGrant(grant)).toBeUndefined());

  it.each([
    ['pageEdti', 'page:edit'],
    ['page.edit', 'page:edit'],
    ['page:edti', 'page:edit'],
    ['Page:Edit', 'page:edit'],
    ['pages:read:7', 'page:read:7'],
    ['page:read,edti', 'page:read,edit'],
    ['page:edit,edti:*:onw', 'page:edit:*:own'],
    ['page:edit:own', 'page:edit:*:own'],
    ['page:edit:7,x', undefined],
    ['page:edit:07', undefined],
    ['page:import:*:own', undefined],
    ['page:import:7', undefined],
    ['page:edit:*:own:more', undefined],
    ['page,mail:read', undefined],
    ['org:{org}:invite', undefined],
    ['report:read:costs-2026', undefined],
    ['report:read:sales-', undefined],
    ['member', undefined],
    ['quite:other', undefined],
    ['x'.repeat(4000), undefined],
  ])('finds that %s implies nothing, and offers %s', (grant, nearest) => {
    const { kind, message, ...rest } = app.security.checkGrant(grant)!;
    expect([kind, rest]).toEqual(['unknown', { nearest }]);
    expect(message).toMatch(nearest ? `Did you mean "${nearest}"?` : /this app asks for\.$/);
  });

  it.each<any>(['', 'page::edit', 'page:edit,', 'x'.repeat(5000), 7, null])(
    'finds a malformed grant, case %#',
    (grant) => expect(app.security.checkGrant(grant)).toMatchObject({ kind: 'malformed' }),
  );

  it('names the value of a list that grants nothing', () => {
    expect(app.security.checkGrant('page:read,fly')!.message).toMatch(
      /^In "page:read,fly", "fly" grants nothing/,
    );
  });

  it('ignores case if the app does', async () => {
    const other = await start({ caseSensitive: false });
    const problems = ['PAGE:ReadNote:*:Own', 'Report:read:SALES-1'].map((each) =>
      other.security.checkGrant(each),
    );
    await other.close();
    expect(problems).toEqual([undefined, undefined]);
  });

  it('passes a grant of single values exactly if it implies something that can be asked', () => {
    const ofRecords = ['read', 'edit', 'delete', 'print', 'readNote'].flatMap((action) =>
      ['', ':own', ':published'].map((scope) => `page:${action}:7${scope}`),
    );
    const asked = [...ofRecords, 'page:import', 'file:read', 'mail:send', 'support:edit'];
    const part = (...values: string[]) => fc.constantFrom('*', ...values);
    const parts = fc.tuple(
      part('page', 'file', 'pgae'),
      part('read', 'import', 'edti'),
      part('7', 'own'),
      part('own', 'other'),
      part('x'),
    );
    let passed = 0;
    const property = fc.property(parts, fc.integer({ min: 1, max: 5 }), (all, length) => {
      const grant = all.slice(0, length).join(':');
      // These have a placeholder, which any of the values above could fill.
      const open = [`org:${all[1]}:invite`, 'report:read:sales-1', `printer:use:${all[2]}`];
      const problem = app.security.checkGrant(grant);
      expect([grant, !problem]).toEqual([
        grant,
        [...asked, ...open].some((each) => plainlyImplies(grant, each, true)),
      ]);
      if (problem?.nearest) expect(app.security.checkGrant(problem.nearest)).toBeUndefined();
      if (!problem) passed++;
    });
    fc.assert(property, { seed: 20_270_102, numRuns: 1000 });
    expect(passed).toBeGreaterThan(200);
  });
});

it.each(ADAPTERS)(
  "the manual's role editor saves only what is sound and held, on %s",
  async (adapter) => {
    const saved: unknown[] = [];
    const { RolesController } = await importExample('role-editor.md', 'RolesController', {
      saveRole: async (...args) => void saved.push(args),
    });
    const identify = () => ({ principal: 'mia', permissions: ['role:edit', 'page:read,edit'] });
    const other = await startApp({
      adapter,
      controllers: [RolesController, Routes],
      shiro: { ...options, identify },
    });
    const save = (...grants: string[]) =>
      other.send('/roles/author', { method: 'PUT', json: { grants } });
    try {
      expect((await other.send('/roles/catalogue')).body.permissions).toContainEqual({
        permission: 'role:edit',
      });
      expect((await save('page:read', 'pageEdti')).body.message).toEqual([
        expect.stringContaining('"page:edit"?'),
      ]);
      expect([
        (await save('page:read', '*')).status,
        (await save('page:edit:*:own')).status,
      ]).toEqual([403, 200]);
      expect(saved).toEqual([[undefined, 'author', ['page:edit:*:own']]]);
    } finally {
      await other.close();
    }
  },
);
