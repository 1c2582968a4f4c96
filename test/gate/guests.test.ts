// What must not run for a guest, however it is mounted.
import { once } from 'node:events';
import { mkdirSync, writeFileSync } from 'node:fs';
import { connect } from 'node:http2';
import { text } from 'node:stream/consumers';
import { describe, expect, it } from '@jest/globals';
import { All, Catch, Controller, Get, Module } from '@nestjs/common';
import { HttpAdapterHost, NestFactory } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import express from 'express';
import { ShiroModule } from 'nestjs-shiro';
import { ADAPTERS, send, type TestApp } from '../support/app.js';
import { shortLivedApps } from '../support/short-lived.js';
import { configuring, site, staff, STAFF_ONLY as shiro } from './site.js';

const start = shortLivedApps();
const { folder, ran, passes, answers, controllers } = site();

async function expectClosed(
  app: Pick<TestApp, 'send'>,
  path: string,
  answer: string,
  headers = {},
) {
  expect([(await app.send(path, { headers })).status, ran]).toEqual([401, []]);
  expect((await app.send(path, { headers: { ...headers, ...staff.headers } })).text).toBe(answer);
  ran.splice(0);
}

/** For an adapter that has to be set up before Nest builds the app. */
async function withApp(adapter, test: (app, listen) => Promise<unknown>, own = controllers) {
  @Module({ imports: [ShiroModule.forRoot(shiro)], controllers: own })
  class AppModule {}
  const app = await NestFactory.create(AppModule, adapter, { logger: false, abortOnError: false });
  const listen = async () => {
    const { port } = (await app.listen(0, '127.0.0.1')).address();
    return { send: (path, sent) => send(port, path, sent) };
  };
  try {
    await test(app, listen);
  } finally {
    await app.close();
  }
}

describe.each(ADAPTERS)('on %s', (adapter) => {
  const nest = (middleware, ...paths) => ({
    imports: [configuring((consumer) => consumer.apply(middleware).forRoutes(...paths))],
  });
  const own = (_?, reply?) => (ran.push('own'), void reply.send('own'));
  const mounted = (middleware, path) => ({ prepare: (app) => app.use(path, middleware) });

  it.each([
    ['Nest middleware', nest(answers('export'), 'docs/export')],
    ['app.use', mounted(answers('export'), '/docs/export')],
    ['app.use with lists', mounted([answers('export')], ['/other', '/docs/export'])],
  ])("%s that is deeper than the controller's route waits for the chain", async (_, setup) => {
    const app = await start({ adapter, shiro, controllers, ...setup });
    await expectClosed(app, '/docs/export', 'export');
  });

  it.each(['POST', 'DELETE'])(
    'middleware on a path waits for the chain of a %s',
    async (method) => {
      const app = await start({ adapter, shiro, controllers, ...mounted(answers('own'), '/own') });
      expect([await app.status('/own', { method }), ran]).toEqual([401, []]);
      expect((await app.send('/own', { method, ...staff })).text).toBe('own');
    },
  );

  const logIn = (request, _, next) => ((request.headers['x-user'] = 'alice'), next());
  it.each([
    ['the controller', nest(logIn, ...controllers)],
    ['a wildcard', nest(logIn, 'docs/*rest')],
    ['its first segment', mounted(logIn, '/docs')],
    [
      'its first segment in another case',
      mounted(logIn, adapter === 'express' ? '/DOCS' : '/docs'),
    ],
  ])("middleware for %s may still set a controller's user", async (_, setup) => {
    const app = await start({ adapter, shiro, controllers, ...setup });
    expect((await app.send('/docs/1')).text).toBe('document');
  });

  it("a controller's method that the app mounts itself has no guard, and so meets the gate", async () => {
    const method = controllers[0].prototype.read;
    const imports = [configuring((_, http) => http.get('/direct', method))];
    const app = await start({ adapter, shiro, controllers, imports });
    expect([await app.status('/direct'), ran]).toEqual([401, []]);
  });

  it("a route is still known as a controller's under setOnRouteTriggered", async () => {
    const canActivate = (context) =>
      Boolean((context.getArgByIndex(0).headers['x-user'] = 'alice'));
    const app = await start({
      adapter,
      shiro,
      controllers,
      imports: [configuring((_, http) => http.get('/own', own))],
      prepare(each) {
        each
          .useGlobalGuards({ canActivate })
          .getHttpAdapter()
          .setOnRouteTriggered(() => undefined);
      },
    });
    expect([await app.status('/own'), ran]).toEqual([401, []]);
    expect(await app.status('/docs/1')).toBe(200);
  });

  it("a controller's own OPTIONS route is decided after the app's guards", async () => {
    @Controller()
    class AnyController {
      @All('any') any() {}
    }
    const canActivate = (context) =>
      Boolean((context.getArgByIndex(0).headers['x-user'] = 'alice'));
    const prepare = (app) => app.useGlobalGuards({ canActivate });
    const app = await start({ adapter, shiro, controllers: [AnyController], prepare });
    expect(await app.status('/any', { method: 'OPTIONS' })).toBe(200);
  });

  it("a route is not taken for a controller's by its path or by metadata alone", async () => {
    const imports = [configuring((_, http) => http.get(http.normalizePath('/own'), own))];
    const copied = (...args) => own(...args);
    Reflect.defineMetadata('path', 'late', copied);
    const late = {
      provide: 'late',
      inject: [HttpAdapterHost],
      useFactory: (host) => ({
        onApplicationBootstrap: () => void host.httpAdapter.get('/late', copied),
      }),
    };
    const app = await start({ adapter, shiro, controllers, imports, providers: [late] });
    expect([await app.status('/own'), await app.status('/late'), ran]).toEqual([401, 401, []]);
  });

  it("middleware may set the user for the route's own methods, however the URL is encoded", async () => {
    @Controller()
    class AnyController {
      @All('any') any() {}
    }
    const setup = nest(logIn, adapter === 'express' ? '/' : '*path');
    const app = await start({
      adapter,
      shiro,
      controllers: [...controllers, AnyController],
      ...setup,
    });
    const asked = ['GET /docs/a%20b', 'HEAD /docs/1', 'PUT /any', 'PUT /docs/1', 'HEAD /docs'];
    const statuses = asked
      .map((each) => each.split(' '))
      .map(([method, path]) => app.status(path!, { method }));
    expect(await Promise.all(statuses)).toEqual([200, 200, 200, 401, 401]);
  });
});

describe('on Fastify', () => {
  const constraints = { host: 'old.example.com' };
  const add = (fastify) =>
    void fastify.get('/docs/:id', { constraints }, async () => (ran.push('old'), 'old'));

  it("a constrained route on a controller's path, added in configure(), waits", async () => {
    const imports = [configuring((_, http) => add(http.getInstance()))];
    const app = await start({ adapter: 'fastify', shiro, controllers, imports });
    await expectClosed(app, '/docs/1', 'old', constraints);
  });

  it('so does one from before NestFactory.create', async () => {
    const adapter = new FastifyAdapter();
    add(adapter.getInstance());
    await withApp(adapter, async (_, listen) =>
      expectClosed(await listen(), '/docs/1', 'old', constraints),
    );
  });

  it("a route that a plugin makes from a controller's options waits", async () => {
    function alias(this: any, route) {
      if (route.url !== '/docs/:id' || route.method !== 'GET') return;
      this.get('/alias', { config: route.config }, async () => (ran.push('alias'), 'alias'));
    }
    const prepare = (app) => void app.getHttpAdapter().getInstance().addHook('onRoute', alias);
    await expectClosed(
      await start({ adapter: 'fastify', shiro, controllers, prepare }),
      '/alias',
      'alias',
    );
  });

  it("middleware in a plugin's own context waits", async () => {
    const plugin = async (child) => void child.use(answers('inner')).get('/inner', () => 'route');
    const prepare = (app) => void app.register(plugin);
    await expectClosed(await start({ adapter: 'fastify', shiro, prepare }), '/inner', 'inner');
  });

  it("a file that is reached by a hook's rewrite meets its own chain", async () => {
    const rewrite = ({ raw }, _, done) => ((raw.url = raw.url.replace(/^\/en/, '')), done());
    const prepare = (app) => {
      app.getHttpAdapter().getInstance().addHook('onRequest', rewrite);
      app.useStaticAssets({ root: folder });
    };
    const chains = { '/app.js': 'roles[staff]', '/**': 'anon' };
    const app = await start({ adapter: 'fastify', shiro: { ...shiro, chains }, prepare });
    await expectClosed(app, '/en/app.js', 'script');
  });

  it("the app's hooks wait in an app with no middleware", async () => {
    const prepare = (app) =>
      void app.getHttpAdapter().getInstance().addHook('onRequest', passes('hook'));
    const app = await start({ adapter: 'fastify', fastify: { skipMiddie: true }, shiro, prepare });
    expect([await app.status('/x'), ran]).toEqual([401, []]);
    expect([await app.status('/x', staff), ran]).toEqual([404, ['hook']]);
  });

  it.each(['/staff', '/v1.2'])('the folder %s meets the rule of its index.html', async (path) => {
    mkdirSync(folder + path, { recursive: true });
    writeFileSync(`${folder}${path}/index.html`, 'index');
    const chains = { '/*/index.html': 'roles[staff]' };
    const prepare = (app) => app.useStaticAssets({ root: folder });
    const app = await start({ adapter: 'fastify', shiro: { ...shiro, chains }, prepare });
    await expectClosed(app, path, 'index');
    expect([await app.status(path, { method: 'HEAD' }), await app.status('/app.js')]).toEqual([
      401, 200,
    ]);
  });

  it('a held response is sent or replaced over HTTP/2', async () => {
    const app = await start({
      adapter: 'fastify',
      fastify: { http2: true },
      controllers,
      shiro: { ...shiro, chains: { '/docs/tls': 'ssl', ...shiro.chains } },
      prepare: (each) => each.use(answers('cached')),
    });
    const client = connect(`http://127.0.0.1:${app.port}`);
    const ask = async (path, headers = {}) => {
      const stream = client.request({ ':path': path, ...headers });
      return [(await once(stream, 'response'))[0][':status'], await text(stream)];
    };
    try {
      expect(await ask('/docs/1', staff.headers)).toEqual([200, 'cached']);
      expect(await ask('/docs/1')).toEqual([401, expect.stringContaining('Unauthorized')]);
      expect(await ask('/docs/tls')).toEqual([302, '']);
    } finally {
      client.destroy();
    }
  });

  it("no middleware runs for a malformed URL of a controller's route", async () => {
    const prepare = (app) => app.use(passes('middleware'));
    const app = await start({ adapter: 'fastify', shiro, controllers, prepare });
    expect([await app.status('/docs/a;b', staff), ran]).toEqual([400, []]);
  });
});

describe('on Express', () => {
  const rewrite = (request, _, next) => ((request.url = request.url.replace(/^\/en/, '')), next());
  const router = () => express.Router().use(rewrite).get('/admin', answers('admin'));
  const hidden = (inner) => (request, response, next) => inner(request, response, next);

  it.each([
    ['a router', '', router],
    ['a router on a path', '/site', router],
    ['a router in a router', '', () => express.Router().use(router())],
    ['a router that a function calls', '', () => hidden(router())],
    ['an inner app', '/site', () => express().use(router())],
    [
      'a router with middleware on a path',
      '',
      () => express.Router().use(rewrite).use('/admin', answers('admin')),
    ],
  ])('a rewrite inside %s meets the chain of the new URL', async (_, mount, create) => {
    const chains = { [`${mount}/admin`]: 'roles[staff]' };
    const app = await start({
      shiro: { ...shiro, chains },
      prepare: (each) => each.use(mount || '/', create()),
    });
    await expectClosed(app, `${mount}/en/admin`, 'admin');
  });

  it.each([
    ['an inner app', (files) => express().use(rewrite, files)],
    ['a router that a function calls', (files) => hidden(express.Router().use(rewrite, files))],
    ['one route', (files) => express.Router().get('/*path', rewrite, files)],
  ])('a file that is reached by a rewrite inside %s meets its own chain', async (_, create) => {
    const chains = { '/app.js': 'roles[staff]', '/**': 'anon' };
    const prepare = (app) => app.use(create(express.static(folder)));
    const app = await start({ shiro: { ...shiro, chains }, prepare });
    await expectClosed(app, '/en/app.js', 'script');
    expect(await app.status('/en/index.html')).toBe(200);
  });

  it('a user who is set after one chain has seen a guest counts for the next', async () => {
    const enter = (request, _, next) => {
      request.headers['x-user'] = request.query.as;
      request.url = '/closed';
      next();
    };
    const filters = { looks: { isAccessAllowed: async ({ subject }) => Boolean(await subject()) } };
    const app = await start({
      shiro: { ...shiro, filters, chains: { '/site/open': 'looks', ...shiro.chains } },
      prepare: (each) => each.use('/site', enter).use('/site/closed', answers('closed')),
    });
    expect([await app.status('/site/open?as=bob'), ran]).toEqual([403, []]);
    expect((await app.send('/site/open?as=alice')).text).toBe('closed');
  });

  it('a proxy that puts the whole URL back has not rewritten it', async () => {
    const proxy = (request, response) => response.end((request.url = request.originalUrl));
    const chains = { '/api/open': 'anon', '/**': 'noAccess' };
    const prepare = (app) => app.use('/api', proxy);
    const app = await start({ shiro: { ...shiro, chains }, prepare });
    expect((await app.send('/api/open')).text).toBe('/api/open');
  });

  it('an inner app with no path waits, with all its middleware', async () => {
    const prepare = (app) => app.use(express().use('/inner', answers('inner')));
    await expectClosed(await start({ shiro, prepare }), '/inner', 'inner');
  });

  it("a router's route on a controller's path waits", async () => {
    const prepare = (app) => app.use(express.Router().get('/docs/:id', answers('router')));
    await expectClosed(await start({ shiro, controllers, prepare }), '/docs/1', 'router');
  });

  it('a layer that is added after start-up waits', async () => {
    const inner = express.Router();
    const prepare = (app) => app.setGlobalPrefix('api').use(inner);
    const app = await start({ shiro, controllers, prepare });
    await app.send('/api/docs/1');
    app.app.use('/late', answers('late'));
    inner.use('/api/docs/export', answers('export'));
    await expectClosed(app, '/late', 'late');
    await expectClosed(app, '/api/docs/export', 'export');
  });

  it('the controllers of another app on the same adapter meet the gate', async () => {
    @Controller()
    class OtherController {
      @Get('other') read() {
        return (ran.push('other'), 'other');
      }
    }
    @Module({ controllers: [OtherController] })
    class OtherModule {}
    const adapter = new ExpressAdapter();
    await withApp(adapter, async (app) => {
      await app.setGlobalPrefix('first').init();
      const other = await NestFactory.create(OtherModule, adapter, { logger: false });
      const { port } = (await other.listen(0, '127.0.0.1')).address();
      await expectClosed({ send: (path, sent) => send(port, path, sent) }, '/other', 'other');
    });
  });

  it('a router with no path waits, with all its middleware', async () => {
    const prepare = (app) => app.use(express.Router().use(answers('inner')));
    await expectClosed(await start({ shiro, prepare }), '/x', 'inner');
  });

  it('static files are not even looked for', async () => {
    const prepare = (app) => app.useStaticAssets(folder, { setHeaders: () => ran.push('found') });
    const app = await start({ shiro, prepare });
    expect([
      await app.status('/app.js'),
      await app.status('/app.js', { method: 'HEAD' }),
      ran,
    ]).toEqual([401, 401, []]);
  });

  it('a layer that is put first after start-up waits, for the chain of its whole path', async () => {
    const chains = { '/first': 'roles[staff]', '/**': 'noAccess' };
    const app = await start({ shiro: { ...shiro, chains } });
    const { stack } = app.app.use('/first', answers('first')).getHttpAdapter().getInstance().router;
    stack.unshift(stack.pop());
    await expectClosed(app, '/first', 'first');
  });

  it("Nest middleware waits once a rewrite has led away from the controller's route", async () => {
    const away = (request, _, next) => ((request.url = '/other'), next());
    const imports = [
      configuring((consumer) => consumer.apply(away, answers('nest')).forRoutes('/')),
    ];
    await expectClosed(await start({ shiro, controllers, imports }), '/docs/1', 'nest');
  });

  it('a path that no layer matches meets its chain', async () => {
    const app = await start({ shiro, controllers, prepare: (each) => each.setGlobalPrefix('api') });
    expect([await app.status('/other'), await app.status('/other', staff)]).toEqual([401, 404]);
  });

  it("the app's router meets the gate when it is called without the app", async () => {
    const inner = await start({ shiro, prepare: (each) => each.use('/x', answers('x')) });
    const prepare = (app) => app.use(hidden(inner.app.getHttpAdapter().getInstance().router));
    await expectClosed(await start({ prepare }), '/x', 'x');
  });

  it("a guest's body is parsed only on the way to a controller", async () => {
    const app = await start({ shiro, controllers });
    const broken = { body: '{', headers: { 'content-type': 'application/json' } };
    expect([await app.status('/other', broken), await app.status('/docs', broken)]).toEqual([
      401, 400,
    ]);
  });

  it("a path that only resembles a controller's route is not taken for it", async () => {
    @Controller()
    class ReportsController {
      @Get(['reports/:name.pdf', 'reports/:"name"0']) read() {}
    }
    const imports = [configuring((consumer) => consumer.apply(answers('nest')).forRoutes('/'))];
    const app = await start({ shiro, controllers: [ReportsController], imports });
    await expectClosed(app, '/reports/a.txt', 'nest');
    await expectClosed(app, '/reports/a%20', 'nest');
  });

  it.each([
    ['useStaticAssets', (app) => app.useStaticAssets(folder)],
    ['express.static', (app) => app.use(express.static(folder))],
  ])('%s tells a guest nothing of what is there', async (_, prepare) => {
    const app = await start({ shiro, prepare });
    const asked = [
      ['/private', {}, 301],
      ['/app.js', { range: 'bytes=900-' }, 416],
      ['/app.js', { 'if-match': '"other"' }, 412],
    ] as const;
    for (const [path, headers, status] of asked) {
      const guest = await app.send(path, { headers });
      expect([guest.status, guest.headers['content-range']]).toEqual([401, undefined]);
      expect(await app.status(path, { headers: { ...headers, ...staff.headers } })).toBe(status);
    }
  });

  it.each([
    ['at the gate', (app) => app.use('/admin', answers('admin'))],
    ['of a held response', (app) => app.use(answers('admin'))],
  ])(
    "a denial %s goes to Nest's exception filters, and not to the app's error handler",
    async (_, mount) => {
      @Catch()
      class Pages {
        catch(error, host) {
          const [request, response] = host.getArgs();
          response.status(error.getStatus()).send(`No entry to ${request.url}`);
        }
      }
      const prepare = (app) =>
        mount(app)
          .use((_, __, response, _next) => response.status(500).end())
          .useGlobalFilters(new Pages());
      const app = await start({ shiro, prepare });
      expect(await app.send('/admin/x')).toMatchObject({
        status: 401,
        text: 'No entry to /admin/x',
      });
    },
  );
});

describe('an app in which the gate cannot be placed', () => {
  const foreignMiddleware = () => {
    const adapter = new FastifyAdapter({ skipMiddie: true });
    adapter.getInstance().decorate('use', () => undefined);
    return adapter;
  };
  const fastifyWithout = (description: string) => () => {
    const adapter = new FastifyAdapter();
    const fastify = adapter.getInstance();
    const key = Object.getOwnPropertySymbols(fastify).find(
      (each) => each.description === description,
    )!;
    // Fastify itself still finds it there, and a look at the instance's own keys does not.
    const inherited = Object.create(Object.getPrototypeOf(fastify));
    Object.setPrototypeOf(fastify, Object.assign(inherited, { [key]: fastify[key] }));
    delete fastify[key];
    return adapter;
  };
  const oldExpress = () => new ExpressAdapter(Object.assign(express(), { del() {} }));
  const otherAdapter = () => Object.assign(new ExpressAdapter(), { getType: () => 'koa' });

  it.each([
    ['Fastify with other middleware than middie', foreignMiddleware, /Use Fastify 5/],
    ['Fastify with its hooks elsewhere', fastifyWithout('fastify.hooks'), /Use Fastify 5/],
    ['Fastify with its plugins elsewhere', fastifyWithout('fastify.children'), /Use Fastify 5/],
    ['Express 4', oldExpress, /Use Express 5/],
    ['another adapter', otherAdapter, /not on the adapter "koa"/],
  ])('does not start: %s', async (_, create, message) => {
    await withApp(create(), (app) => expect(app.init()).rejects.toThrow(message));
    await withApp(create(), (_, listen) => expect(listen()).rejects.toThrow(message));
  });
});
