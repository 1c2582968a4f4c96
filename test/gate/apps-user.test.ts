// A controller answers for the user whom the app's last global guard left, whatever comes before it.
import { setImmediate as aTurn } from 'node:timers/promises';
import { describe, expect, it } from '@jest/globals';
import {
  All,
  Controller,
  Get,
  Injectable,
  Module,
  Put,
  Req,
  RequestMethod,
  Res,
  Scope,
  UnauthorizedException,
} from '@nestjs/common';
import { APP_GUARD, ApplicationConfig, NestFactory } from '@nestjs/core';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import express from 'express';
import {
  CurrentSubject,
  RequiresPermissions,
  RequiresRoles,
  SecurityManager,
  ShiroModule,
  UnavailableError,
} from 'nestjs-shiro';
import { ADAPTERS, send, type AppSetup } from '../support/app.js';
import { shortLivedApps } from '../support/short-lived.js';
import { configuring, site } from './site.js';

const start = shortLivedApps();
const { ran, passes, answers } = site();

const raw = (request) => request.raw ?? request;
const userOf = (header) =>
  header && { principal: header.split('+')[0], roles: header.split('+').slice(1) };
const shiro = { identify: (request) => raw(request).user, chains: { '/**': 'authc' } };
const guard = (change: (request) => unknown) => ({
  async canActivate(context) {
    await aTurn();
    ran.push('guard');
    await change(raw(context.switchToHttp().getRequest()));
    return true;
  },
});
const signsIn = guard((request) => (request.user = userOf(request.headers['x-user'])));
const session = (request, _, next) => ((request.user = userOf(request.headers['x-user'])), next());
const as = (user: string, method = 'GET') => ({ method, headers: { 'x-user': user } });
const nest = (middleware, path) =>
  configuring((consumer) => consumer.apply(middleware).forRoutes(path));

function controllerOn(path: string) {
  @Controller()
  class Routes {
    @All(path) answer(@CurrentSubject() subject) {
      return (ran.push('handler'), subject.principal);
    }
  }
  return Routes;
}

@Controller()
class AdminRoutes {
  @All('users/:id') @RequiresRoles('admin') answer() {
    return (ran.push('handler'), 'admin');
  }
}

describe.each(ADAPTERS)('on %s', (adapter) => {
  const withGuard = (setup: AppSetup) =>
    start({
      adapter,
      shiro,
      ...setup,
      prepare: (app) => (app.useGlobalGuards(signsIn), setup.prepare?.(app)),
    });
  /** The ways to put a layer on "/users/me". */
  const layers: [string, (layer) => AppSetup][] = [
    ['Nest middleware', (layer) => ({ imports: [nest(layer, 'users/me')] })],
    ['app.use', (layer) => ({ prepare: (app) => app.use('/users/me', layer) })],
    [
      'getInstance().use',
      (layer) => ({
        prepare: (app) => void app.getHttpAdapter().getInstance().use('/users/me', layer),
      }),
    ],
  ];
  if (adapter === 'express') {
    layers.push(
      ['app.all', (layer) => ({ prepare: (app) => app.getHttpAdapter().all('/users/me', layer) })],
      ['app.use with a parameter', (layer) => ({ prepare: (app) => app.use('/users/:id', layer) })],
      [
        'a router',
        (layer) => ({ prepare: (app) => app.use(express.Router().all('/users/me', layer)) }),
      ],
      [
        'an inner app',
        (layer) => ({ prepare: (app) => app.use('/users/me', express().use(layer)) }),
      ],
    );
  }

  it.each([':org/docs', '*', ':org/:page'])("the route %s gets the guard's user", async (route) => {
    const app = await withGuard({ controllers: [controllerOn(route)] });
    expect((await app.send('/acme/docs', as('ann'))).text).toBe('ann');
    expect([await app.status('/acme/docs'), ran]).toEqual([401, ['guard', 'handler', 'guard']]);
  });

  it('identify is asked once for a chain, a decorator and the subject together', async () => {
    @Controller()
    class Routes {
      @Get(':org') @RequiresRoles('admin') read(@CurrentSubject() _) {}
    }
    const identify = (request) => (ran.push('identify'), raw(request).user);
    const app = await withGuard({
      shiro: { identify, chains: { '/**': 'authc, roles[admin]' } },
      controllers: [Routes],
    });
    expect([await app.status('/acme', as('ann+admin')), ran]).toEqual([200, ['guard', 'identify']]);
  });

  it('a catch-all route is not taken for a folder, and meets the one rule that Shiro would apply', async () => {
    const chains = { '/admin/*': 'noAccess', '/admin/**': 'anon' };
    const app = await start({ adapter, shiro: { chains }, controllers: [controllerOn('*')] });
    expect([await app.status('/admin'), await app.status('/admin/x')]).toEqual([200, 401]);
  });

  describe.each(layers)('with %s on one path of the route', (_, mount) => {
    describe.each(['users/:id', '*'])('%s', (route) => {
      const controllers = [controllerOn(route)];

      it("a read gets the guard's user, and meets each step once and in order", async () => {
        const app = await withGuard({ controllers, ...mount(passes('idle')) });
        expect([(await app.send('/users/me', as('ann'))).text, ran]).toEqual([
          'ann',
          ['idle', 'guard', 'handler'],
        ]);
        expect([await app.status('/users/me'), ran.slice(3)]).toEqual([401, ['idle', 'guard']]);
      });

      it("a write gets the guard's user too, and the layer does not see it early", async () => {
        const idle = (request, _, next) => (ran.push(`idle ${request.user}`), next());
        const app = await withGuard({ controllers, ...mount(idle) });
        expect((await app.send('/users/me', as('ann', 'PUT'))).text).toBe('ann');
        expect(ran).toEqual(['guard', 'idle undefined', 'guard', 'handler']);
      });

      it("a dashboard does not run for a guest's write, and is not heard after a guest's read", async () => {
        const app = await withGuard({ controllers, ...mount(answers('dashboard')) });
        expect([await app.status('/users/me', { method: 'POST' }), ran]).toEqual([401, ['guard']]);
        expect(await app.send('/users/me')).toMatchObject({
          status: 401,
          body: { statusCode: 401 },
        });
        expect((await app.send('/users/me', as('ann', 'POST'))).text).toBe('dashboard');
      });
    });

    it.each([302, 404, 500])("a dashboard's %i is kept from a guest too", async (status) => {
      const tells = (_, response) =>
        response.writeHead(status, { location: '/SECRET' }).end('SECRET');
      const identify = (request) => request.headers['x-user'];
      const app = await withGuard({
        shiro: { ...shiro, identify },
        controllers: [controllerOn('*')],
        ...mount(tells),
      });
      const guest = await app.send('/users/me');
      expect([guest.status, JSON.stringify(guest).includes('SECRET')]).toEqual([401, false]);
      expect(await app.status('/users/me', as('ann'))).toBe(status);
    });

    it('a dashboard does not run for a guest at all, in an app that cannot set the user later', async () => {
      const setup = { controllers: [controllerOn('*')], ...mount(answers('dashboard')) };
      const withoutGuards = await start({ adapter, shiro, ...setup });
      const withoutIdentify = await withGuard({ ...setup, shiro: { chains: shiro.chains } });
      expect([
        await withoutGuards.status('/users/me'),
        await withoutIdentify.status('/users/me'),
        ran,
      ]).toEqual([401, 401, []]);
    });

    it('a read gets the user of a later middleware', async () => {
      const { imports = [], prepare } = mount(passes('idle'));
      const app = await start({
        adapter,
        shiro,
        controllers: [controllerOn('*')],
        prepare,
        imports: [...imports, nest(session, '*path')],
      });
      expect([
        (await app.send('/users/me', as('ann'))).text,
        await app.status('/users/me'),
      ]).toEqual(['ann', 401]);
    });

    describe.each(['GET', 'PUT'])("a %s by the session's admin", (method) => {
      const behind = (change, more = {}) => {
        const { imports, prepare } = mount(passes('idle'));
        return start({
          adapter,
          shiro: { ...shiro, ...more },
          controllers: [AdminRoutes],
          imports,
          prepare: (app) => (app.use(session).useGlobalGuards(guard(change)), prepare?.(app)),
        });
      };

      it.each([
        ['leaves the user alone', () => undefined, 200],
        ['takes the role away', (request) => (request.user = { principal: 'ann', roles: [] }), 403],
        ['empties the list of roles', (request) => request.user.roles.splice(0), 403],
        [
          'limits the login',
          (request) => (request.user.limitTo = { permissions: ['doc:read'] }),
          403,
        ],
        ['names another user', (request) => (request.user = userOf('bob+reader')), 403],
        ['clears the user', (request) => delete request.user, 401],
      ])('follows a guard that %s', async (_, change, status) => {
        expect(await (await behind(change)).status('/users/me', as('ann+admin', method))).toBe(
          status,
        );
      });

      it("meets a filter of the app's with what the guard has left", async () => {
        const app = await behind((request) => (request.isLocked = true), {
          filters: { unlocked: { isAccessAllowed: ({ request }) => !raw(request).isLocked } },
          chains: { '/**': 'unlocked' },
        });
        expect(await app.status('/users/me', as('ann+admin', method))).toBe(403);
      });
    });
  });

  it.each(['queues{*rest}', 'queues*rest', '{:lang/}queues/retry', '*before/retry', ':a-:b/retry'])(
    'a dashboard on %s is not taken for the middleware of a catch-all route',
    async (mount) => {
      const app = await withGuard({
        controllers: [controllerOn('*')],
        imports: [nest(answers('dashboard'), mount)],
      });
      const path = mount.startsWith(':a') ? '/job-queues/retry' : '/queues/retry';
      expect([await app.status(path, { method: 'POST' }), ran]).toEqual([401, ['guard']]);
      expect((await app.send(path, as('ann', 'POST'))).text).toBe('dashboard');
    },
  );

  it.each([
    ['users*rest', 'users/:id'],
    ['{:lang/}users/:id', 'users/:id'],
    ['users{/*rest}', 'users/:id'],
    ['users/:a-:b', 'users/:a-:b'],
    ['users/:x-:y', 'users/:a-:b'],
    ['users*all', adapter === 'express' ? 'users*rest' : 'users*'],
    ['{*all}', ':org/:id'],
  ])('middleware on %s may set the user of a write to %s', async (mount, route) => {
    const app = await start({
      adapter,
      shiro,
      controllers: [controllerOn(route)],
      imports: [nest(session, mount)],
    });
    expect((await app.send('/users/a-b', as('ann', 'PUT'))).text).toBe('ann');
  });

  it.each([
    [':org/queues{*rest}', '*'],
    [':org/{queues}', '*'],
    ['v:n/queues', 'v1/*'],
    ['{:lang/}v1/queues', 'v1/:page'],
  ])("a dashboard on %s does not run for a guest's write to the route %s", async (mount, route) => {
    const app = await withGuard({
      controllers: [controllerOn(route)],
      imports: [nest(answers('dashboard'), mount)],
    });
    expect([await app.status('/v1/queues', { method: 'POST' }), ran]).toEqual([401, ['guard']]);
    expect((await app.send('/v1/queues', as('ann', 'POST'))).text).toBe('dashboard');
  });

  it("a dashboard with more middleware in the same call does not run for a guest's write", async () => {
    const prepare = (app) => app.use('/queues', answers('dashboard'), passes('idle'));
    const app = await withGuard({ controllers: [controllerOn('*')], prepare });
    expect(await app.status('/queues', { method: 'POST' })).toBe(401);
    expect(ran).not.toContain('dashboard');
  });

  it.each(['/{*rest}', '/users/*rest', '/users{/*rest}'])(
    'app.use on %s may set the user of a write to users/:id, and is a path of its own beside a catch-all',
    async (mount) => {
      const on = (route, layer) =>
        start({
          adapter,
          shiro,
          controllers: [controllerOn(route)],
          prepare: (app) => app.use(mount, layer),
        });
      const app = await on('users/:id', session);
      expect((await app.send('/users/7', as('ann', 'PUT'))).text).toBe('ann');
      expect(await app.status('/users/7', { method: 'PUT' })).toBe(401);
      const caught = await on('*', answers('dashboard'));
      expect([
        await caught.status('/users/7', { method: 'PUT' }),
        ran.includes('dashboard'),
      ]).toEqual([401, mount === '/{*rest}']);
    },
  );

  describe('middleware for a controller that has GET users/me and PUT users/:id', () => {
    @Controller('users')
    class Users {
      @Get('me') me() {}
      @Put(':id') save(@CurrentSubject() subject) {
        return subject.principal;
      }
    }

    it('sets the user of a PUT /users/me', async () => {
      const app = await start({
        adapter,
        shiro,
        controllers: [Users],
        imports: [nest(session, Users)],
      });
      expect((await app.send('/users/me', as('ann', 'PUT'))).text).toBe('ann');
      expect(await app.status('/users/me', { method: 'PUT' })).toBe(401);
    });

    it('does not stand between another layer and the guards, if it is for another method', async () => {
      const app = await withGuard({
        controllers: [Users],
        imports: [nest(passes('for reads'), { path: 'users/me', method: RequestMethod.GET })],
        prepare: (each) => each.use('/users/me', passes('idle')),
      });
      expect((await app.send('/users/me', as('ann', 'PUT'))).text).toBe('ann');
    });
  });

  it('a dashboard does not run for a GET that an override has made a write', async () => {
    const override = (request, _, next) => ((request.method = 'DELETE'), next());
    const prepare = (app) => app.use(override).use('/queues', answers('dashboard'));
    const app = await withGuard({ controllers: [controllerOn('*')], prepare });
    expect([await app.status('/queues'), ran]).toEqual([401, ['guard']]);
  });

  it("a dashboard that uses Node's older name for writeHead is not heard", async () => {
    const tells = (_, response) => (response.writeHeader(200), response.end('SECRET'));
    const app = await withGuard({
      controllers: [controllerOn('*')],
      prepare: (each) => each.use('/queues', tells),
    });
    await expect(app.send('/queues')).rejects.toThrow('socket hang up');
  });

  it('a controller may answer through a view of the response', async () => {
    @Controller()
    class Routes {
      @Get('view') view(@Res() response) {
        Object.create(raw(response)).end('viewed');
      }
    }
    expect((await (await withGuard({ controllers: [Routes] })).send('/view', as('ann'))).text).toBe(
      'viewed',
    );
  });

  describe('a write that the gate must decide for a layer', () => {
    const write = (guards, more = {}) =>
      start({
        adapter,
        shiro: { ...shiro, ...more },
        controllers: [controllerOn('users/:id')],
        prepare: (app) => app.useGlobalGuards(...guards).use('/users/me', passes('idle')),
      });
    const failing = (error) => guard(() => Promise.reject(error));

    it.each([
      ['throws', (request) => raw(request).user.principal],
      ['rejects', async (request) => raw(request).user.principal],
    ])('asks the guards if identify %s until one has run', async (_, identify) => {
      const app = await write([signsIn], { identify });
      expect((await app.send('/users/me', as('ann', 'PUT'))).text).toBe('ann');
    });

    it.each([
      ['returns false', { canActivate: () => false }, 401],
      ['throws 401', failing(new UnauthorizedException()), 401],
      ['fails', failing(new Error('The database is down.')), 500],
      ['takes the role away', guard((request) => (request.user = userOf('ann+reader'))), 403],
    ])('does not open the layer if a later guard %s', async (_, later, status) => {
      const app = await write([signsIn, later], { chains: { '/**': 'roles[admin]' } });
      expect(await app.status('/users/me', as('ann+admin', 'PUT'))).toBe(status);
      expect(ran).not.toContain('idle');
    });

    it('does not take an outage for a guest', async () => {
      const identify = (request) =>
        raw(request).user ?? Promise.reject(new UnavailableError('Down.'));
      const app = await write([signsIn], { identify });
      expect([await app.status('/users/me', as('ann', 'PUT')), ran]).toEqual([503, []]);
    });

    const strips = (request, _, next) => (delete request.headers['x-user'], next());

    const inRouter = (add) => (app) => app.use(add(express.Router(), answers('dashboard')));
    const onEachRoute = (hooks) => (app) =>
      void app
        .use('/users/me', answers('dashboard'))
        .getHttpAdapter()
        .getInstance()
        .addHook('onRoute', (route) => void (route.preHandler = hooks));
    it.each(
      adapter === 'express'
        ? [
            [
              'middleware in its router',
              401,
              inRouter((r, it) => r.use('/users/me', it).use(strips)),
            ],
            [
              'middleware in a router above',
              401,
              inRouter((r, it) => r.use(express.Router().put('/users/me', it), strips)),
            ],
            [
              'all() in its router',
              401,
              inRouter((r, it) => r.use('/users/me', it).all('/*rest', strips)),
            ],
            [
              'a PUT route in its router',
              401,
              inRouter((r, it) => r.use('/users/me', it).put('/users/:id', strips)),
            ],
            [
              'a PUT route in its mounted router',
              401,
              (app) =>
                app.use(
                  '/users',
                  express.Router().use('/me', answers('dashboard')).put('/me', strips),
                ),
            ],
            [
              'a PUT route for its rewritten path',
              401,
              inRouter((r, it) =>
                r
                  .use('/users', (request, _, next) => ((request.url = '/you'), next()))
                  .use('/users/you', it)
                  .put('/users/you', strips),
              ),
            ],
            ...['/', '/:id/:action'].map((path) => [
              `only a PUT route for ${path} in its mounted router`,
              200,
              (app) =>
                app.use(
                  '/users',
                  express.Router().use('/me', answers('dashboard')).put(path, strips),
                ),
            ]),
            [
              'only a PUT route of another path',
              200,
              inRouter((r, it) => r.use('/users/me', it).put('/other', strips)),
            ],
            [
              'only a GET route',
              200,
              inRouter((r, it) => r.use('/users/me', it).get('/*rest', strips)),
            ],
            [
              'only an error handler',
              200,
              inRouter((r, it) => r.use('/users/me', it).use((_, __, ___, next) => next())),
            ],
          ]
        : [
            ['a hook of the route', 401, onEachRoute(strips)],
            ['only an empty list of hooks', 200, onEachRoute([])],
          ],
    )(
      'with %s behind the layer, a header that only the guards trust gets %i',
      async (_, status, prepare) => {
        const app = await withGuard({ controllers: [controllerOn('users/:id')], prepare });
        expect([
          await app.status('/users/me', as('ann', 'PUT')),
          ran.includes('dashboard'),
        ]).toEqual([status, status === 200]);
      },
    );

    @Injectable({ scope: Scope.REQUEST })
    class Clears {
      canActivate = guard((request) => delete request.user).canActivate;
    }
    it.each([
      ['a later middleware', { imports: [nest(strips, '*path')] }],
      [
        'one for POST',
        {
          imports: [
            nest(strips, { path: '*path', method: RequestMethod.POST }),
            nest(strips, { path: '*path', method: RequestMethod.GET }),
          ],
        },
      ],
      [
        'a request-scoped guard',
        { providers: [{ provide: APP_GUARD, useClass: Clears, scope: Scope.REQUEST }] },
      ],
    ])('does not ask the guards past %s that would take the user away', async (_, setup) => {
      const prepare = (app) => app.use('/queues', answers('dashboard'));
      const app = await withGuard({ controllers: [controllerOn('*')], prepare, ...setup });
      expect([await app.status('/queues', as('ann', 'POST')), ran]).toEqual([401, []]);
      expect(await app.status('/queues', as('ann'))).toBe(401);
    });

    it.each(['v1/users/:id', '*path/me'])('nor past a middleware on %s', async (path) => {
      const app = await withGuard({
        controllers: [controllerOn('v1/users/:id')],
        imports: [nest(strips, path)],
        prepare: (app) => app.use('/v1/users/me', answers('dashboard')),
      });
      expect([await app.status('/v1/users/me', as('ann', 'PUT')), ran]).toEqual([401, []]);
    });

    it('takes the user of an identity guard, whatever follows', async () => {
      const app = await withGuard({
        shiro: { ...shiro, identityGuards: [signsIn] },
        controllers: [controllerOn('users/:id')],
        imports: [nest(passes('idle'), 'users/me'), nest(passes('later'), '*path')],
      });
      expect((await app.send('/users/me', as('ann', 'PUT'))).text).toBe('ann');
    });

    it('runs a chain again that a guest had passed, once a middleware has set the user', async () => {
      const isAccessAllowed = async ({ subject }) => (await subject()).principal !== 'banned';
      const app = await start({
        adapter,
        shiro: { ...shiro, filters: { own: { isAccessAllowed } }, chains: { '/**': 'own' } },
        controllers: [controllerOn('users/:id')],
        imports: [nest(passes('idle'), 'users/me'), nest(session, 'users/:id')],
      });
      expect(await app.status('/users/me', as('banned', 'PUT'))).toBe(403);
      expect(await app.status('/users/me', as('ann', 'PUT'))).toBe(200);
    });

    it("lets a guard's own answer stand", async () => {
      const closed = { canActivate: (context) => (context.getArgByIndex(1).send('closed'), false) };
      const app = await write([closed]);
      expect([(await app.send('/users/me', as('ann', 'PUT'))).text, ran]).toEqual(['closed', []]);
      expect(app.logs.filter((line) => /^(?:error|debug)/.test(line))).toEqual([]);
    });

    it("calls a filter's afterCompletion once, though the filter runs again for the guard", async () => {
      const own = { isAccessAllowed: () => true, afterCompletion: () => ran.push('completed') };
      const app = await write([signsIn], { filters: { own }, chains: { '/**': 'own, authc' } });
      await app.send('/users/me', as('ann', 'PUT'));
      await aTurn();
      expect(ran.filter((each) => each === 'completed')).toHaveLength(1);
    });
  });

  describe('after the app has asked for the subject', () => {
    @Controller()
    class Routes {
      @Get('admin') @RequiresRoles('admin') admin() {}
      @Get('who') who(@CurrentSubject() subject) {
        return [subject.principal, subject.realPrincipal, subject.isPermitted('doc:edit')];
      }
      @Get('name') name(@CurrentSubject() subject) {
        return [subject.principal];
      }
      @Get('edit') @RequiresPermissions('doc:edit') edit() {}
    }
    const after = (look, change, more = {}) =>
      start({
        adapter,
        controllers: [Routes],
        shiro: {
          ...shiro,
          subjectContext: true,
          realms: [{ name: 'all', getAuthorizationInfo: () => ({ permissions: ['doc'] }) }],
          ...more,
        },
        prepare(app) {
          const security = app.get(SecurityManager);
          app.use(session).useGlobalGuards(
            guard((request) => look(security, request)),
            guard(change),
          );
        },
      });
    const looks = (security) => security.currentSubject();
    const demotes = (request) => (request.user = userOf('ann'));

    it('a later guard may still narrow it', async () => {
      expect(await (await after(looks, demotes)).status('/admin', as('ann+admin'))).toBe(403);
    });

    it('also while that look-up is under way', async () => {
      const identify = (request) =>
        new Promise((resolve) => setTimeout(resolve, 50, raw(request).user));
      const app = await after((security) => void looks(security), demotes, { identify });
      expect(await app.status('/admin', as('ann+admin'))).toBe(403);
    });

    it('also if an identity guard has set the user', async () => {
      const app = await after(looks, demotes, { identityGuards: [signsIn] });
      expect(await app.status('/admin', as('ann+admin'))).toBe(403);
    });

    it.each([
      [-1000, 401],
      [60_000, 200],
    ])("an identity guard's user who expires in %i ms gets %i as another", async (ms, status) => {
      const expiresAt = new Date(Date.now() + ms);
      const signsInUntil = guard((request) => (request.user = { principal: 'ann', expiresAt }));
      const promotes = (request) => (request.user = userOf('ann+admin'));
      const app = await after(looks, promotes, { identityGuards: [signsInUntil] });
      expect(await app.status('/admin')).toBe(status);
    });

    it("a header's login is not asked of identify afterwards", async () => {
      const realms = [
        {
          supports: () => true,
          getAuthenticationInfo: () => ({ principal: 'key', verified: true }),
        },
      ];
      const app = await after(looks, demotes, { realms, authSchemes: ['bearer'] });
      const { body } = await app.send('/name', { headers: { authorization: 'Bearer x' } });
      expect(body).toEqual(['key']);
    });

    it('the Subject that the app has kept holds nothing once the user is refused', async () => {
      let kept;
      const app = await after(async (security) => (kept = await looks(security)), demotes);
      expect([await app.status('/admin', as('ann+admin')), kept.hasRole('admin')]).toEqual([
        403,
        false,
      ]);
    });

    it('the Subject that the app has kept follows', async () => {
      let kept;
      const app = await after(async (security) => (kept = await looks(security)), demotes);
      expect(await app.status('/edit', as('ann+admin'))).toBe(200);
      expect([kept.principal, kept.hasRole('admin')]).toEqual(['ann', false]);
    });

    const runsAsBob = async (security) => (await looks(security)).runAs('bob');
    it.each([
      ['leaves the user alone', () => undefined, ['bob', 'ann', true]],
      [
        'adds an attribute',
        (request) => (request.user.attributes = { a: 1 }),
        ['bob', 'ann', true],
      ],
      [
        'limits the login',
        (request) => (request.user.limitTo = { permissions: ['doc:read'] }),
        ['bob', 'ann', false],
      ],
      ['names another user', (request) => (request.user = userOf('cleo')), ['cleo', 'cleo', true]],
    ])(
      "a guard's runAs goes by the real user, when a later guard %s",
      async (_, change, expected) => {
        expect((await (await after(runsAsBob, change)).send('/who', as('ann+admin'))).body).toEqual(
          expected,
        );
      },
    );
  });

  it.each([
    ['adds in its configure()', (config) => config.addGlobalGuard(signsIn)],
    ['pushes onto the list', (config) => config.getGlobalGuards().push(signsIn)],
  ])('a guard that a later module %s still comes before ours', async (_, add) => {
    let config;
    const imports = [configuring(() => add(config))];
    const providers = [
      {
        provide: 'config',
        inject: [ApplicationConfig],
        useFactory: (given) => void (config = given),
      },
    ];
    const app = await start({
      adapter,
      shiro,
      controllers: [controllerOn('docs')],
      imports,
      providers,
    });
    expect((await app.send('/docs', as('ann'))).text).toBe('ann');
  });

  it('a request-scoped guard may set the user of a read behind an idle layer', async () => {
    @Injectable({ scope: Scope.REQUEST })
    class SignsIn {
      canActivate = signsIn.canActivate;
    }
    const app = await start({
      adapter,
      shiro,
      controllers: [controllerOn('users/:id')],
      providers: [{ provide: APP_GUARD, useClass: SignsIn, scope: Scope.REQUEST }],
      prepare: (each) => each.use('/users/me', passes('idle')),
    });
    expect([(await app.send('/users/me', as('ann'))).text, await app.status('/users/me')]).toEqual([
      'ann',
      401,
    ]);
  });
});

it('on Fastify, a read gets the user of a hook that comes behind an idle middleware', async () => {
  const prepare = (app) =>
    void app
      .use('/users/me', passes('idle'))
      .getHttpAdapter()
      .getInstance()
      .addHook('preHandler', (request, _, done) => session(request.raw, _, done));
  const app = await start({ adapter: 'fastify', shiro, controllers: [controllerOn('*')], prepare });
  expect([(await app.send('/users/me', as('ann'))).text, await app.status('/users/me')]).toEqual([
    'ann',
    401,
  ]);
});

it('on Express, a catch-all route does not open the middleware of an inner app at the root', async () => {
  const prepare = (app) => app.use(express().use('/inner', answers('inner')));
  const app = await start({ shiro, controllers: [controllerOn('*')], prepare });
  expect([await app.status('/inner', { method: 'POST' }), await app.status('/inner'), ran]).toEqual(
    [401, 401, []],
  );
});

it('on Fastify, a dashboard from before NestFactory.create does not run for a guest', async () => {
  @Module({
    imports: [ShiroModule.forRoot({ ...shiro, identify: ({ headers }) => headers['x-user'] })],
    controllers: [controllerOn('*')],
  })
  class AppModule {}
  const adapter = new FastifyAdapter();
  adapter.use('/queues', answers('dashboard'));
  const app = await NestFactory.create(AppModule, adapter, { logger: false, abortOnError: false });
  try {
    const { port } = (await app.listen(0, '127.0.0.1')).address();
    expect([(await send(port, '/queues', { method: 'POST' })).status, ran]).toEqual([401, []]);
    expect((await send(port, '/queues', as('ann', 'POST'))).text).toBe('dashboard');
  } finally {
    await app.close();
  }
});

it('on Fastify, a controller may send the request through the router again', async () => {
  @Controller()
  class Routes {
    @Get('old') old(@Req() { raw, server }, @Res() reply) {
      raw.url = '/new';
      server.routing(raw, reply.hijack().raw);
    }
  }
  const chains = { '/old': 'anon', '/**': 'authc' };
  const identify = ({ headers }) => headers['x-user'];
  const app = await start({
    adapter: 'fastify',
    shiro: { identify, chains },
    controllers: [Routes, controllerOn('new')],
    prepare: (each) =>
      each.use('/old', (_, response, next) => {
        const { end } = response;
        response.end = (...args) => (ran.push('own end'), end.apply(response, args));
        next();
      }),
  });
  expect([(await app.send('/old', as('ann'))).text, await app.status('/old')]).toEqual([
    'ann',
    401,
  ]);
  expect(ran).toEqual(['handler', 'own end', 'own end']);
});

it("on Express, a route behind the controllers waits, though another host's controller has matched", async () => {
  @Controller({ host: 'other.example.test' })
  class Routes {
    @Get('page') page() {}
  }
  const router = express.Router().get('/page', answers('late'));
  const late = { onModuleInit: () => void http.use(router) };
  let http;
  const app = await start({
    shiro: { ...shiro, identify: ({ headers }) => headers['x-user'] },
    controllers: [Routes],
    providers: [{ provide: 'late', useValue: late }],
    prepare: (each) => (http = each.useGlobalGuards(signsIn).getHttpAdapter()),
  });
  expect([await app.status('/page'), ran]).toEqual([401, []]);
  expect((await app.send('/page', as('ann'))).text).toBe('late');
});

it("on Express, the guards' user does not open what a rewrite then leads to", async () => {
  const away = (request, _, next) => ((request.url = '/other'), next());
  let http;
  const app = await start({
    shiro,
    controllers: [controllerOn('users/:id')],
    providers: [
      {
        provide: 'late',
        useValue: { onModuleInit: () => void http.use('/other', answers('other')) },
      },
    ],
    prepare: (each) =>
      (http = each.useGlobalGuards(signsIn).getHttpAdapter()).all('/users/me', away),
  });
  expect([await app.status('/users/me', as('ann', 'PUT')), ran]).toEqual([401, ['guard']]);
});
