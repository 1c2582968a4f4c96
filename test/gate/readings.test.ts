// One case for each rule by which a request must pass more than the chain of its plain URL.
import { describe, expect, it } from '@jest/globals';
import { Controller, Delete, Get } from '@nestjs/common';
import { as, USERS } from '../chains/users.js';
import { ADAPTERS } from '../support/app.js';
import { shortLivedApps } from '../support/short-lived.js';

@Controller()
class PagesController {
  @Get('admin/:id') admin() {}
  @Get('docs/:id/raw') raw() {}
  @Get(['one', 'two']) either() {}
  @Get('a;b') odd() {}
  @Delete('items') remove() {}
}

const start = shortLivedApps();
const controllers = [PagesController];
const invalidRequest = { allowSemicolon: true };

describe.each(ADAPTERS)('on %s', (adapter) => {
  it("the chain of a route's own spelling holds behind a rule for another spelling", async () => {
    const app = await start({
      adapter,
      controllers,
      fastify: { routerOptions: { caseSensitive: false } },
      shiro: { ...USERS, chains: { '/ADMIN/**': 'anon', '/admin/**': 'roles[admin]' } },
    });
    expect(await app.status('/ADMIN/1', as('bob'))).toBe(403);
    expect(await app.status('/ADMIN/1', as('alice'))).toBe(200);
  });

  it('a reading that fits no route and meets no rule leaves the route to defaultAccess', async () => {
    const shiro = { ...USERS, invalidRequest, chains: { '/docs/*/raw': 'anon' } };
    const app = await start({ adapter, controllers, shiro });
    // Cut at the semicolon, the second is "/docs/1".
    expect([await app.status('/docs/1/raw'), await app.status('/docs/1;v/raw')]).toEqual([
      200, 401,
    ]);
  });

  it("a rule for another method, or for a handler's other path, does not open a route", async () => {
    const chains = { 'POST /admin/**': 'anon', '/one': 'anon', '/**': 'roles[admin]' };
    const app = await start({ adapter, controllers, shiro: { ...USERS, chains } });
    expect([
      await app.status('/admin/1'),
      await app.status('/one'),
      await app.status('/two'),
    ]).toEqual([401, 200, 401]);
  });

  it("a semicolon is refused even where it is a route's own", async () => {
    const app = await start({ adapter, controllers, shiro: { ...USERS, defaultAccess: 'allow' } });
    expect(await app.status('/a;b')).toBe(400);
  });

  it('a path is also read without the ";" parameters of each segment', async () => {
    const app = await start({
      adapter,
      shiro: { ...USERS, invalidRequest, chains: { '/legacy/secret': 'roles[admin]' } },
      prepare: (each) => each.use((_, response) => response.end('from a servlet')),
    });
    expect(await app.status('/legacy;v=1/secret', as('bob'))).toBe(403);
    expect(await app.status('/legacy;v=1/secret', as('alice'))).toBe(200);
    expect(await app.status('/legacy;v=1/other')).toBe(200);
  });
});

it('on Express, the rule for the method that was sent holds after an override', async () => {
  const app = await start({
    controllers,
    shiro: { ...USERS, chains: { 'POST /items': 'roles[admin]', '/items': 'anon' } },
    prepare: (each) => each.use((request, _, next) => ((request.method = 'DELETE'), next())),
  });
  expect(await app.status('/items', as('bob', 'POST'))).toBe(403);
  expect(await app.status('/items', as('alice', 'POST'))).toBe(200);
});

it('on Express, the rule for the new method holds for a middleware too', async () => {
  const override = (request, _, next) => ((request.method = 'DELETE'), next());
  const app = await start({
    shiro: { ...USERS, chains: { 'DELETE /x': 'roles[admin]' } },
    prepare: (each) => each.use(override).use('/x', (_, response) => response.end()),
  });
  expect([await app.status('/x', as('bob')), await app.status('/x', as('alice'))]).toEqual([
    403, 200,
  ]);
});

it('on Express, a rewrite to the login page does not lift the rule of the old URL', async () => {
  const app = await start({
    shiro: { ...USERS, loginUrl: '/login', chains: { '/**': 'authc' } },
    prepare: (each) => each.use((request, _, next) => ((request.url = '/login'), next())),
  });
  expect(await app.status('/x?next=/login', { headers: { accept: 'application/json' } })).toBe(401);
});

describe('on Express, a chain that has been passed runs again', () => {
  const pass = (_, __, next) => next();

  it('when the method changes', async () => {
    const override = (request, _, next) => ((request.method = 'DELETE'), next());
    const app = await start({
      controllers,
      shiro: { ...USERS, chains: { '/items': 'rest[doc]' } },
      prepare: (each) => each.use('/items', pass).use(override),
    });
    // Bob may read, which lets his GET into the first middleware.
    expect(await app.status('/items', as('bob'))).toBe(403);
    expect(await app.status('/items', as('alice'))).toBe(200);
  });

  it('when the URL changes, if it leaves the login page open', async () => {
    const rewrite = (request, _, next) => ((request.url = '/admin/1'), next());
    const app = await start({
      controllers,
      shiro: { ...USERS, loginUrl: '/login', chains: { '/**': 'authc' } },
      prepare: (each) => each.use('/login', pass).use(rewrite),
    });
    expect(await app.status('/login', { headers: { accept: 'application/json' } })).toBe(401);
    expect(await app.status('/login', as('bob'))).toBe(200);
  });
});
