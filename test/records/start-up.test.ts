import { describe, expect, it } from '@jest/globals';
import { Controller, Get, Injectable, Post, Put, Scope } from '@nestjs/common';
import { MessagePattern } from '@nestjs/microservices';
import { AccessMap, Logical, Permitted, RequiresPermissions } from 'nestjs-shiro';
import { docRecords, DocsController, startDocs, withDocs } from './docs.js';

function routeWith(permission: string | string[], route = Put(':id')) {
  @Controller()
  class Route {
    @route @RequiresPermissions([permission].flat(), Logical.OR) handle() {}
  }
  return { controllers: [Route] };
}

function listWith(permission: string) {
  @Controller()
  class Route {
    @Get() list(@Permitted(permission) _) {}
  }
  return { controllers: [Route] };
}

describe('start-up stops', () => {
  const condition = () => ({ id: 1 });
  class Inherited {
    edit() {}
  }

  it.each<[object, string]>([
    [{ name: undefined }, '"records[0].name" must be'],
    [{ name: 'doc:*' }, '"records[0].name" must be'],
    [{ fields: { id: 'int' } }, 'record type "doc": The option "fields.id" must be one of'],
    [{ fields: { key: 'integer' } }, 'Its idField is "id"'],
    [{ fields: { id: 'number' } }, 'Its idField is "id"'],
    [{ fields: { id: 'integer', 'owner.': 'integer' } }, '"owner." cannot be a field'],
    [{ fields: { 'key.id': 'integer' }, idField: 'key.id' }, 'a property of the record itself'],
    [{ scopes: { own: { owner: 'x' } } }, '"scopes.own" must be a function'],
    [{ scopes: { 'own,dept': condition } }, 'No grant can name the scope "own,dept"'],
    [{ limits: { 'doc:edit': condition } }, 'No action would meet the limit "doc:edit"'],
    [{ limits: { 'edit delete': condition } }, 'No action would meet'],
    [{ limits: new Inherited() }, 'What "limits" inherits would be ignored'],
    [{ limits: condition }, '"limits" must be an object'],
    [{ limits: undefined, limit: { edit: condition } }, 'Did you mean "limits"?'],
    [{ tenantField: 'tenant' }, 'Its tenantField is "tenant"'],
    [{ load: 1 }, '"load" must be a function'],
    [{ load: undefined }, 'on DocsController.edit: "doc" has limits'],
  ])('for a record type with %p', async (changes, message) => {
    await expect(startDocs(docRecords(changes))).rejects.toThrow(message);
  });

  it.each(['doc', 'doc:page'])('for a second type named %s', async (name) => {
    const shiro = { records: [docRecords({ name }), docRecords()] };
    await expect(startDocs({}, { shiro })).rejects.toThrow('would read the same permissions');
  });

  it('for a request-scoped type', async () => {
    @Injectable({ scope: Scope.REQUEST })
    class PerRequest {}
    await expect(startDocs(PerRequest)).rejects.toThrow('must be singletons');
  });

  it('for a type that says nothing of tenants, in an app that has them', async () => {
    const setup = { shiro: { tenant: () => 'a' } };
    await expect(startDocs(docRecords(), setup)).rejects.toThrow('"tenantField"');
    await withDocs(docRecords({ tenantField: false }), setup, async (app) => {
      expect(await app.ask('GET /docs/1', 'doc:read:*:own')).toBe(200);
    });
  });

  it.each([
    ['doc:edit:{id}:{query.scope}', 'only a grant can name'],
    ['doc:edit:{id}:own', 'only a grant can name'],
    ['doc:edit:own', 'ends in no integer'],
    ['doc:edit:*:own', 'only a grant can name'],
    ['doc:edit:{id},{query.other}', 'Write one permission for each'],
    ['doc,note:edit:{id}', 'Write one permission for each'],
  ])('for the requirement %s', async (permission, message) => {
    await expect(startDocs(docRecords(), routeWith(permission))).rejects.toThrow(
      new RegExp(`on Route.handle: .*${message}`),
    );
  });

  it('for limits with no load, wherever a requirement may need them', async () => {
    @Injectable()
    class Service {
      @RequiresPermissions('doc:edit:{principal}') async edit() {}
    }
    for (const setup of [
      routeWith('doc:{query.action}:{id}'),
      { controllers: [], providers: [Service] },
      { controllers: [], shiro: { chains: { '/**': 'perms[doc:edit:1]' } } },
    ]) {
      await expect(startDocs(docRecords({ load: undefined }), setup)).rejects.toThrow(
        'Add load(id)',
      );
    }
  });

  it('but not for a type that only a placeholder names, whose limits then fail closed', () =>
    withDocs(docRecords({ load: undefined }), routeWith('{query.type}:edit:{id}'), async (app) => {
      expect(await app.ask('PUT /1?type=doc', '*')).toBe(500);
    }));

  it.each([
    ['dco:read', 'Did you mean "doc"?'],
    ['doc:read:{id}', 'the type and one action'],
    ['doc:{action}', 'the type and one action'],
  ])('for @Permitted(%j)', async (permission, message) => {
    await expect(startDocs(docRecords(), listWith(permission))).rejects.toThrow(message);
  });

  it('for @Permitted with no record type, or on what is no handler', async () => {
    @Injectable()
    class Service {
      list(@Permitted('doc:read') _?) {}
    }
    await expect(startDocs({}, { shiro: { records: [] } })).rejects.toThrow(
      'on DocsController.list: There is no record type',
    );
    await expect(startDocs(docRecords(), { providers: [Service] })).rejects.toThrow(
      'on Service.list: Nest fills',
    );
  });
});

describe('the audit', () => {
  const condition = () => ({ id: 1 });
  const everyAction = { limits: { '*': condition } };

  it.each<[string, object, object, string[]]>([
    ['a sound app', {}, {}, []],
    ['a route that skips a limit', {}, routeWith('doc:edit'), ['skipped-limit:Route.handle']],
    [
      'one further down',
      {},
      routeWith('doc:edit', Put(':id/title')),
      ['skipped-limit:Route.handle'],
    ],
    [
      'one that skips a limit on all',
      everyAction,
      routeWith('doc:read'),
      ['skipped-limit:Route.handle'],
    ],
    [
      'one further down, on all',
      everyAction,
      routeWith('doc:read', Put(':id/text')),
      ['skipped-limit:Route.handle'],
    ],
    [
      'a chain that skips one',
      {},
      { ...routeWith('other'), shiro: { chains: { '/**': 'perms[doc:edit]' } } },
      ['skipped-limit:Route.handle'],
    ],
    [
      'a rest chain',
      everyAction,
      { ...routeWith('other'), shiro: { chains: { '/**': 'rest[doc]' } } },
      ['skipped-limit:Route.handle'],
    ],
    [
      'a chain before a route that holds it',
      {},
      { ...routeWith('doc:edit:{id}'), shiro: { chains: { '/**': 'perms[doc:edit]' } } },
      [],
    ],
    [
      'a message that skips one',
      {},
      routeWith('doc:edit', MessagePattern('edit')),
      ['skipped-limit:Route.handle'],
    ],
    ['one that creates', everyAction, routeWith('doc:create', Post(':id/docs')), []],
    ['one with no limit', { limits: undefined }, routeWith('doc:read'), []],
    ['an alternative with no id', {}, routeWith(['doc:edit:{id}', 'doc:edit']), []],
    ['a misspelt type', {}, routeWith('Docs:edit:{id}'), ['unknown-record-type:Route.handle']],
    [
      'a create by the id of a space',
      everyAction,
      routeWith('doc:create:{id}', Post(':id')),
      ['foreign-id:Route.handle'],
    ],
    [
      'the id in another field',
      everyAction,
      routeWith('doc:list:{query.deptId}'),
      ['foreign-id:Route.handle'],
    ],
    ['its own id, by name', everyAction, routeWith('doc:add:{query.docId}'), []],
    ['a create with nothing to load', { scopes: {}, limits: {} }, routeWith('doc:create:{id}'), []],
    [
      'read or edit',
      {},
      routeWith(['doc:read:{id}', 'doc:edit:{id}']),
      ['shared-limit:Route.handle'],
    ],
    ['edit or delete', {}, routeWith(['doc:delete:{id}', 'doc:edit:{id}']), []],
    ['another type', {}, routeWith('dock:edit:{id}'), []],
    [
      'a limit that nothing meets',
      { limits: { update: condition } },
      {},
      ['unused-limit:doc:update'],
    ],
    [
      'a misspelt second action',
      { limits: { 'read,edti': condition } },
      {},
      ['unused-limit:doc:edti'],
    ],
    ['a misspelt action', { limits: { edti: condition } }, {}, ['unused-limit:doc:edti']],
    ['scopes with no load', { load: undefined, limits: undefined }, {}, ['no-load:doc']],
    ['lists with no load', { load: undefined }, listWith('doc:edit'), []],
  ])('on %s', (_, changes, setup, ids) =>
    withDocs(docRecords(changes), setup, (app) => {
      expect(app.logs.flatMap((line) => /add "(.*)" to audit/.exec(line)?.[1] ?? [])).toEqual(ids);
    }),
  );

  const STRING_IDS = { fields: { ...docRecords().fields, id: 'string' } };
  const TENANT = { limits: undefined, tenantField: 'owner' };
  const identifiedBy = (idField: string) => ({
    idField,
    fields: { [idField]: 'string', owner: 'string', status: 'string' },
  });
  const [BY_KEY, BY_CODE] = [{ ...TENANT, ...identifiedBy('key') }, identifiedBy('code')];
  const levelOf = async (changes: object, permission: string, path: string) => {
    const setup = { ...routeWith(permission, Put(path)), shiro: { tenant: () => 'a' } };
    let found = 'nothing';
    await withDocs(docRecords({ tenantField: false, ...changes }), setup, ({ logs }) => {
      const line = logs.find((each) => each.includes('"skipped-limit:'));
      if (line) found = line.startsWith('warn') ? 'a warning' : 'a notice';
    });
    return found;
  };

  it.each<[string, string, object, string]>([
    ['{tenant}:doc:edit:{id}', ':id', {}, 'a warning'],
    ['{tenant}:doc:read:{id}', ':id', TENANT, 'a warning'],
    ['{tenant}:doc:read:{id}', ':id', {}, 'nothing'],
    ['{tenant}:doc:edit:{query.id}', '', {}, 'a warning'],
    ['{tenant}:doc:edit', ':id', {}, 'a warning'],
    ['{tenant}:doc', ':id', {}, 'a warning'],
    ['{tenant}:{type}:edit:{id}', ':type/:id', {}, 'a warning'],
    ['org:{org}:docs:edit:{id}', ':org/:id', {}, 'a warning'],
    ['admin:doc:edit', ':id', {}, 'a warning'],
    ['edit:doc:{id}', ':id', {}, 'a warning'],
    ['read:doc:{id}', ':id', {}, 'nothing'],
    ['docs:edit', ':id', {}, 'a warning'],
    ['doc:{id}:edit', ':id', STRING_IDS, 'a warning'],
    ['doc:{slug}:edit', ':slug', STRING_IDS, 'a warning'],
    ['doc:{id}:edit', ':id', { ...STRING_IDS, ...TENANT }, 'a warning'],
    ['doc:{id}:{action}', ':id/:action', {}, 'a warning'],
    ['doc:{action}:readme', ':action', STRING_IDS, 'nothing'],
    ['doc:{action}:{id}', ':id/:action', {}, 'nothing'],
    ['doc', ':id', {}, 'a warning'],
    ['doc', '', {}, 'nothing'],
    ['note,doc:edit', ':id', {}, 'a warning'],
    ['*:edit:{id}', ':id', TENANT, 'a warning'],
    ['*', ':id', {}, 'nothing'],
    ['{type}:edit', ':type/:id', {}, 'a warning'],
    ['{type}:read', ':type/:id', TENANT, 'a warning'],
    ['{type}', ':type/:id', {}, 'a warning'],
    ['{type}:{id}:edit', ':type/:id', STRING_IDS, 'a warning'],
    ['{type}:edit', ':type', {}, 'nothing'],
    ['{type}:edit:{id}', ':type/:id', {}, 'nothing'],
    ['org:{org}:docs:invite', ':org', TENANT, 'nothing'],
    ['{tenant}:docs:invite', ':tenant', TENANT, 'nothing'],
    ['docs:invite', ':orgId', TENANT, 'a notice'],
    ['report:docs:export:{year}', ':year', TENANT, 'a notice'],
    ['report:docs:{orgId}', ':orgId', TENANT, 'a notice'],
    ['{org}:doc:read', ':org/:docId', TENANT, 'a warning'],
    ['report:docs:{year}', ':year', TENANT, 'a notice'],
    ['{kind}:export', ':kind/:format', TENANT, 'a notice'],
    ['org:{org}:doc:read:{slug}', ':org/:slug', TENANT, 'a warning'],
    ['read:doc:{id}', ':id', TENANT, 'a warning'],
    ['{tenant}:doc:read', ':id', TENANT, 'a warning'],
    ['{section}:view', ':section/:id', TENANT, 'a notice'],
    ['settings:doc:theme', ':id', TENANT, 'a notice'],
    ['{tenant}:doc:edit:{key}', ':key', TENANT, 'a warning'],
    ['{tenant}:doc:edit:{id}:{field}', ':id/:field', TENANT, 'a warning'],
    ['{docId}:doc:edit', ':docId', {}, 'a warning'],
    ['edit:{docId}:doc', ':docId', {}, 'a warning'],
    ['{id}:doc:edit', 'orgs/:id/docs/:docId', {}, 'a warning'],
    ['{id}:doc:edit', 'orgs/:id/docs', {}, 'a notice'],
    ['org:{id}:docs', 'orgs/:id/docs', {}, 'nothing'],
    ['{id}:doc:edit', ':id', {}, 'a warning'],
    ['edit:{id}:doc', ':id', {}, 'a warning'],
    ['{id}:doc:edit', 'docs/:id', {}, 'a warning'],
    ['{docId}:doc:edit', ':docId/doc', {}, 'a warning'],
    ['{slug}:doc:edit', ':slug', {}, 'a warning'],
    ['edit:{slug}:doc', 'articles/:slug', {}, 'a warning'],
    ['{slug}:doc:edit', 'docs/by-slug/:slug', {}, 'a warning'],
    ['{key}:doc:edit', ':key', {}, 'a warning'],
    ['{body.slug}:doc:edit', '', {}, 'a warning'],
    ['{body.slug}:doc:edit', 'docs', {}, 'a warning'],
    ['{query.slug}:doc:edit', '', {}, 'a warning'],
    ['{body.payload.docId}:doc:edit', '', {}, 'a warning'],
    ['{body.other.docId}:doc:edit', '', {}, 'a warning'],
    ['{body.doc.id}:doc:edit', '', {}, 'a warning'],
    ['{body.updateDocInput.id}:doc:edit', '', {}, 'a warning'],
    ['{tenant}:doc:read:{body.payload.docId}', '', TENANT, 'a warning'],
    ['{tenant}:doc:read', 'articles/:slug', TENANT, 'a warning'],
    ['read:doc:{slug}', ':slug', TENANT, 'a warning'],
    ['{slug}:doc:edit', 'docs/:slug', {}, 'a warning'],
    ['{tenant}:doc:read', 'docs/:slug', TENANT, 'a warning'],
    ['{tenant}:doc:list', 'docs/:year', TENANT, 'a notice'],
    ['{slug}:doc:edit', 'orgs/:slug/docs', {}, 'nothing'],
    ['{body.org.id}:doc:edit', '', {}, 'nothing'],
    ['{tenant}:doc:read:{body.input.id}', '', TENANT, 'a warning'],
    ['{tenant}:doc:list', 'folders/:key/docs', TENANT, 'a notice'],
    ['settings:doc:{section}:{key}', ':section/:key', TENANT, 'a notice'],
    ['{docId}:doc:read:{year}', ':docId/:year', {}, 'nothing'],
    ['settings:doc:{key}', ':key', TENANT, 'a notice'],
    ['edit:doc:{key}', 'docs/:key', TENANT, 'a warning'],
    ['edit:doc:{key}', ':key', BY_KEY, 'a warning'],
    ['{tenant}:doc:{action}:{key}', ':key/:action', BY_KEY, 'a warning'],
    ['{tenant}:doc:list', 'orgs/:slug/documents', TENANT, 'a notice'],
    ['{tenant}:doc:export', 'workspaces/:slug/export', TENANT, 'a notice'],
    ['{tenant}:doc:publish', 'docs/:slug/publish', TENANT, 'a warning'],
    ['{tenant}:doc:publish', ':slug/publish', TENANT, 'a warning'],
    ['{tenant}:doc:publish', 'articles/:id/publish', TENANT, 'a warning'],
    ['{tenant}:doc:publish:{slug}', 'articles/:slug/publish', TENANT, 'a warning'],
    ['{tenant}:blogPost:list', 'orgs/:slug/posts', { ...TENANT, name: 'blogPost' }, 'a notice'],
    ['{tenant}:blogPost:pin', 'posts/:slug/pin', { ...TENANT, name: 'blogPost' }, 'a warning'],
    ['{tenant}:entry:pin', 'entries/:slug/pin', { ...TENANT, name: 'entry' }, 'a warning'],
    ['{slug}:blogPost:edit', 'orgs/:slug/posts', { name: 'blogPost' }, 'a notice'],
    ['{body.folderInput.id}:doc:edit', '', {}, 'a notice'],
    ['{body.publishDocInput.id}:doc:edit', '', {}, 'a warning'],
    ['{body.input.id}:doc:edit', '', {}, 'a warning'],
    ['{body.document.id}:doc:edit', '', {}, 'a warning'],
    ['{tenant}:doc:publish:{body.publishDocInput.id}', '', TENANT, 'a warning'],
    ['{tenant}:doc:publish:{body.changeStatusInput.id}', '', TENANT, 'a warning'],
    ['{tenant}:doc:publish', 'docs/by-slug/:slug/publish', TENANT, 'a warning'],
    ['{tenant}:doc:close', 'tickets/:key/close', BY_KEY, 'a warning'],
    ['{body.updateInput.id}:doc:edit', '', {}, 'a warning'],
    ['{body.org.code}:doc:edit', '', BY_CODE, 'nothing'],
    ['{body.doc.code}:doc:edit', '', BY_CODE, 'a warning'],
    ['{code}:doc:edit', ':code', BY_CODE, 'a warning'],
    ['edit:{id}:doc', ':id', TENANT, 'a notice'],
    ['org:{id}:doc:edit', ':id', {}, 'nothing'],
    ['{org}:doc:edit', ':org', {}, 'nothing'],
    ['{tenant}:billing', ':id', TENANT, 'nothing'],
    ['{tenant}:report:read:{id}', ':id', TENANT, 'nothing'],
  ])('on %s at "/%s" with %j gives %s', async (permission, path, changes, level) => {
    expect(await levelOf(changes, permission, path)).toBe(level);
  });

  it.each([
    ['blogPost', 'postId'],
    ['docs', 'docId'],
  ])('takes, for the type %s, {%s} for its id', (name, param) => {
    const route = routeWith(`{tenant}:${name}:edit:{${param}}`, Put(`:${param}`));
    const setup = { ...route, shiro: { tenant: () => 'a', strict: true } };
    return expect(startDocs(docRecords({ name, ...TENANT }), setup)).rejects.toThrow(
      'skipped-limit',
    );
  });

  it.each<[string, object, string]>([
    ['{taskId}:subtask:edit', {}, 'nothing'],
    ['task:{taskId}:subtask', {}, 'nothing'],
    ['{tenant}:subtask:list', TENANT, 'a notice'],
  ])(
    'does not take the {taskId} of %s for the id of a subtask',
    async (permission, changes, level) => {
      const type = { name: 'subtask', ...changes };
      expect(await levelOf(type, permission, 'tasks/:taskId/subtasks')).toBe(level);
    },
  );

  it('reports the warning, if a handler has a notice too', () => {
    const setup = { ...routeWith(['settings:doc:theme', 'doc:read']), shiro: { strict: true } };
    return expect(startDocs(docRecords(everyAction), setup)).rejects.toThrow('requires "doc:read"');
  });

  it('says what to require in place of page:create:{spaceId}', () => {
    const shiro = {
      records: [docRecords({ name: 'page' }), { name: 'space', fields: { id: 'integer' } }],
    };
    const setup = {
      ...routeWith('page:create:{spaceId}', Post(':spaceId')),
      shiro: {
        ...shiro,
        strict: true,
        audit: { ignore: ['unused-limit:page:edit', 'unused-limit:page:delete'] },
      },
    };
    return withDocs({}, setup as any, ({ logs }) => {
      expect(logs.join()).toMatch(/Notice: .*"space:addPage:{spaceId}".*checkNew/);
    });
  });

  it('leaves a scope with no load denying', () =>
    withDocs(docRecords({ load: undefined, limits: undefined }), {}, async (app) => {
      expect(await app.ask('GET /docs/1', 'doc:read:*:own')).toBe(403);
    }));
});

describe('the access map', () => {
  @Controller()
  class More {
    @Get('both/:id') @RequiresPermissions('doc:read:{id}', 'doc:edit:{id}') both() {}
    @Get('either/:id') @RequiresPermissions(['doc:read:{id}', 'root'], Logical.OR) either() {}
    @Put('support/:id') @RequiresPermissions(['doc:edit:{id}', 'note'], Logical.OR) support() {}
  }
  const rolePermissions = {
    admin: ['*'],
    author: ['doc:read,edit:*:own'],
    lead: ['doc:read:*:dept'],
    other: ['note'],
  };
  const shiro = { rolePermissions, roleHierarchy: { lead: ['author'] } };

  it('names the scopes of each role', () =>
    withDocs(docRecords(), { controllers: [DocsController, More], shiro }, async (app) => {
      const map = app.app.get(AccessMap);
      const { entries } = await map.read();
      const entry = (handler: string) => entries.find((each) => each.handler.endsWith(handler))!;
      const reading = { author: 'own', lead: 'own or dept' };
      for (const handler of ['.list', '.read', '.either']) {
        expect(entry(handler).records).toEqual(reading);
        expect(entry(handler)).toMatchObject({
          guest: 'denied',
          roles: { admin: 'allowed', author: 'depends', other: 'depends' },
        });
      }
      expect(entry('.list').rule).toBe('records of doc:read');
      expect(entry('.edit').roles.admin).toBe('depends');
      expect(entry('.edit').records).toEqual({
        admin: 'within limits',
        author: 'own',
        lead: 'own',
      });
      expect(entry('.both').records).toMatchObject({ author: 'own', lead: 'own or dept, and own' });
      expect(entry('.support').records).toMatchObject({
        admin: 'within limits',
        other: 'within limits',
      });
      expect(entry('.all')).not.toHaveProperty('records');
      expect(await map.toTable()).toMatch(
        /GET +\/docs\/:id +- +depends +yes +own +own or dept +depends/,
      );
      const ofOwners = await map.read({ everyUser: ['doc:read:*:own'] });
      expect(ofOwners.entries.find(({ handler }) => handler.endsWith('.read'))).toMatchObject({
        guest: 'denied',
        userRecords: 'own',
        records: { other: 'own' },
      });
      expect(await map.toHtml()).toContain('>own or dept</span>');
    }));

  it('names none where one realm does not decide', () => {
    const authorizationStrategy = { decide: () => false };
    return withDocs(docRecords(), { shiro: { ...shiro, authorizationStrategy } }, async (app) => {
      const { entries } = await app.app.get(AccessMap).read();
      expect(entries.filter(({ records, roles }) => records ?? roles.admin === 'allowed')).toEqual(
        [],
      );
    });
  });
});
