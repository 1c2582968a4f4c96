import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { Controller, Get, Post } from '@nestjs/common';
import { Logical, permission, RequiresPermissions } from 'nestjs-shiro';
import { createSubject } from 'nestjs-shiro/testing';
import { ADAPTERS } from '../support/app.js';
import { docRecords, startDocs, withDocs, type DocsApp } from './docs.js';

const either = (...permissions: string[]) => RequiresPermissions(permissions, Logical.OR);

@Controller()
class Routes {
  @Get('support/:id') @either('doc:edit:{id}', 'support:edit') support() {}
  @Get('bare/:id') @either('doc:edit', 'doc:edit:{id}') bare() {}
  @Get('query') @either('doc:edit:{query.id}', 'support:edit') query() {}
  @Post('upsert') @either('doc:edit:{body.id}', 'support:edit') upsert() {}
  @Get('typed') @either('{query.type}:edit:{query.id}', 'support:edit') typed() {}
  @Get('longer/:type/:id') @either('{type}:edit:{id}:x', 'support:edit') longer() {}
  @Get('named/:type/:action/:id') @RequiresPermissions('{type}:{action}:{id}') named() {}
  @Get('literal/:id') @RequiresPermissions('doc:Edit:{id}') literal() {}
  @Get('of-space/:space/:id') @RequiresPermissions('{space}:project:read:{id}') ofSpace() {}
  @Get(['self', 'self/:principal']) @either('doc:edit:{principal}', 'support:edit') self() {}
  @Get('every/:type') @RequiresPermissions('{type}:edit:*') every() {}
  @Get('ends-in-id/:type/:id') @either('{type}:edit:x:{id}', 'support:edit') endsInId() {}
  @Get('of-tenant/:id') @RequiresPermissions('{tenant}:report:{id}') ofTenant() {}
}

const identify = ({ headers }) => ({
  principal: 'alice',
  permissions: JSON.parse(headers['x-grants']),
  limitTo: headers['x-limit'] && { permissions: [headers['x-limit']] },
});

// The tenant "1" has the documents 1 and 2. Of the tenant "2" is 3, which is archived.
describe.each(ADAPTERS)("a record's limits and tenant, on %s", (adapter) => {
  const type = docRecords({ tenantField: 'deptId' });
  let app: DocsApp;
  beforeAll(async () => {
    const shiro = { identify, tenant: ({ headers }) => headers['x-tenant'] };
    app = await startDocs(type, { adapter, controllers: [Routes], shiro });
  });
  afterAll(() => app.close());
  const ask = (path: string, tenant: string, grant: string, more: any = {}) =>
    app.status(path, {
      ...more,
      headers: { 'x-tenant': tenant, 'x-grants': JSON.stringify([grant]), ...more.headers },
    });

  it.each([
    '/support/?',
    '/bare/?',
    '/query?id=?',
    '/typed?type=doc&id=?',
    '/typed?type=Doc&id=?',
    '/named/Doc/edit/?',
    '/named/DOCS/edit/?',
    '/named/%20d%C3%B6c/edit/?',
    '/named/doc/Edit/?',
    '/literal/?',
  ])('hold for a holder of "*" at %s', async (path) => {
    const at = (id: number, tenant: string) => ask(path.replace(/\?$/, `${id}`), tenant, '*');
    expect([await at(1, '1'), await at(1, '2'), await at(3, '2'), await at(9, '1')]).toEqual([
      200, 403, 403, 403,
    ]);
  });

  it('hold for a user who passes by the other permission, also with a key that is limited to it', async () => {
    for (const headers of [{}, { 'x-limit': 'support:edit' }]) {
      const at = (id: number, tenant: string) =>
        ask(`/support/${id}`, tenant, 'support:edit', { headers });
      expect([await at(1, '1'), await at(1, '2'), await at(3, '2')]).toEqual([200, 403, 403]);
    }
    expect(app.events.at(-1).reason).toContain('outside the limit "edit,delete"');
  });

  it('load the record once, and not for a user who has no grant', async () => {
    type.calls.length = 0;
    expect(await ask('/support/1', '1', 'nothing')).toBe(403);
    expect(await ask('/support/1', '1', 'doc:edit:*:own')).toBe(200);
    expect(type.calls).toEqual(['own', 'limit', 'load 1']);
  });

  it.each([
    ['/query', 200],
    ['/query?id=', 403],
    ['/query?id=1&id=3', 403],
    ['/query?id=03', 403],
    [`/query?id=${'0'.repeat(5000)}3`, 403],
    ['/typed?id=3', 403],
    ['/typed?type=doc&type=doc&id=3', 403],
    ['/typed?type=note&id=3', 200],
    ['/self/3', 403],
    ['/longer/doc/3', 403],
    ['/longer/note/3', 200],
  ])('give another permission no way past them at %.40s', async (path, status) => {
    expect(await ask(path, '2', 'support:edit')).toBe(status);
  });

  it.each<[object, number]>([
    [{}, 201],
    [{ id: null }, 201],
    [{ id: 3 }, 403],
    [{ id: [3] }, 403],
    [{ id: { in: [3] } }, 403],
  ])('give %j in a body %i', async (json, status) => {
    expect(await ask('/upsert', '2', 'support:edit', { json })).toBe(status);
  });

  it('grant nothing by another spelling, and leave other permissions alone', async () => {
    expect(await ask('/named/Doc/edit/1', '1', 'doc:edit')).toBe(403);
    expect(await ask('/named/Doc/edit/1', '1', '*:edit:*:own')).toBe(403);
    expect(await ask('/named/dock/edit/3', '1', '*')).toBe(200);
    expect(await ask('/of-space/docs/3', '1', '*')).toBe(200);
    expect(await ask('/every/Doc', '1', '*')).toBe(200);
    expect(await ask('/ends-in-id/doc/1', '1', '*')).toBe(403);
    expect(await ask('/of-tenant/3', 'docs', '*')).toBe(200);
  });
});

it('leaves a malformed id to the other permission, where the type has no limit', () =>
  withDocs(
    {},
    {
      controllers: [Routes],
      shiro: { tenant: () => 'a', records: [docRecords({ limits: {}, tenantField: false })] },
    },
    async (app) => {
      expect(await app.ask('GET /query?id=1&id=3', 'support:edit')).toBe(200);
    },
  ));

it('gives 503 if a limit fails, though another permission passes', () => {
  const limits = { edit: () => Promise.reject(new Error('Down.')) };
  return withDocs(
    docRecords({ limits }),
    {
      controllers: [Routes],
      shiro: { tenant: () => 'a', records: [docRecords({ limits, tenantField: false })] },
    },
    async (app) => {
      expect(await app.ask('GET /support/1', 'support:edit')).toBe(503);
    },
  );
});

it.each(['doc', 'Doc', 'docs'])(
  'checkPermissions refuses a limited record of the type %j',
  (name) => {
    const subject = createSubject({ permissions: ['*'], records: [docRecords()] });
    expect(() => subject.checkPermissions(permission`${name}:edit:${3}`)).toThrow('cannot keep');
    subject.checkPermissions(permission`${name}:read:${3}`);
  },
);
