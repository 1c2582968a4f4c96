// Set-ups in which a permitted user must get just what the app would give without the module.
import { text } from 'node:stream/consumers';
import { setImmediate as aTurn } from 'node:timers/promises';
import { describe, expect, it } from '@jest/globals';
import { Catch, Controller, Get, Injectable, Post, Req, Res, UseFilters } from '@nestjs/common';
import { ApplicationConfig } from '@nestjs/core';
import compression from 'compression';
import express from 'express';
import { RequiresAuthentication, RequiresRoles } from 'nestjs-shiro';
import { ADAPTERS } from '../support/app.js';
import { shortLivedApps } from '../support/short-lived.js';
import { BIG, site, staff, STAFF_ONLY as shiro } from './site.js';

const start = shortLivedApps();
const { folder, ran, passes, answers, controllers } = site();

/** Calls `watch` with what the module's guard gives Nest. */
function watchingGuard(watch: (result: unknown) => void) {
  return {
    provide: 'watcher',
    inject: [ApplicationConfig],
    useFactory: (config) => ({
      onModuleInit() {
        const guard = config.getGlobalGuards().at(-1);
        const canActivate = guard.canActivate.bind(guard);
        guard.canActivate = (context) => {
          const result = canActivate(context);
          watch(result);
          return result;
        };
      },
    }),
  };
}

describe.each(ADAPTERS)('on %s', (adapter) => {
  it('a global guard may send a page and return false', async () => {
    const canActivate = (context) => (context.getArgByIndex(1).send('closed today'), false);
    const prepare = (app) => app.use(passes('middleware')).useGlobalGuards({ canActivate });
    const app = await start({ adapter, shiro, controllers, prepare });
    expect(await app.send('/docs/1', staff)).toMatchObject({ status: 200, text: 'closed today' });
    // Nothing is held once the guards have begun.
    expect((await app.send('/docs/1')).text).toBe('closed today');
    expect(ran).toEqual(['middleware', 'middleware']);
  });

  it('a response that is held looks sent', async () => {
    const seen: boolean[] = [];
    const cache = (_, response) => {
      response.write('cac');
      seen.push(response.headersSent, response.writableEnded);
      response.end('hed');
      seen.push(response.writableEnded);
    };
    const app = await start({ adapter, shiro, controllers, prepare: (each) => each.use(cache) });
    expect((await app.send('/docs/1', staff)).text).toBe('cached');
    expect(seen).toEqual([true, false, true]);
  });

  it("the guard's promise settles when a filter answers, and no exception filter hears of it", async () => {
    @Catch()
    class Everything {
      catch() {
        ran.push('exception filter');
      }
    }
    @Controller()
    class OwnFilterController {
      @Get('page') @UseFilters(new Everything()) page() {
        ran.push('handler');
      }
    }
    const results: Promise<unknown>[] = [];
    const app = await start({
      adapter,
      shiro: { ...shiro, chains: { '/**': 'ssl, roles[staff]' } },
      controllers: [OwnFilterController],
      providers: [watchingGuard((result) => results.push(Promise.allSettled([result])))],
      prepare: (each) => each.useGlobalFilters(new Everything()),
    });
    const { status, headers } = await app.send('/page', staff);
    expect([status, headers.location]).toEqual([302, 'https://127.0.0.1/page']);
    expect(await Promise.race([results[0], aTurn('pending')])).toMatchObject([
      { status: 'rejected' },
    ]);
    expect(ran).toEqual([]);
    expect(app.logs.filter((line) => line.startsWith('error'))).toEqual([]);
  });

  it('the guard makes no promise once the cache is warm', async () => {
    const results: unknown[] = [];
    const providers = [watchingGuard((result) => results.push(result))];
    const app = await start({ adapter, shiro, controllers, providers });
    await app.send('/docs/1', staff);
    await app.send('/docs/2', staff);
    expect(results).toEqual([expect.any(Promise), true]);
  });

  it('a guard may set the user after the gate has found none', async () => {
    @Injectable()
    class Vault {
      @RequiresRoles('staff') peek(): string {
        return 'contents';
      }
    }
    @Controller()
    class VaultController {
      constructor(private readonly vault: Vault) {}
      @Post(':org/vault') @RequiresAuthentication() read() {
        return this.vault.peek();
      }
    }
    const canActivate = (context) => Boolean((context.getArgByIndex(0).user = 'alice'));
    const app = await start({
      adapter,
      shiro: {
        ...shiro,
        identify: async ({ user }) => user,
        chains: { '/**': 'looks' },
        filters: {
          looks: {
            isAccessAllowed: async ({ subject }) => ran.push((await subject()).principal) > 0,
          },
        },
      },
      controllers: [VaultController],
      providers: [Vault],
      prepare: (each) => each.useGlobalGuards({ canActivate }).use('/acme', passes('middleware')),
    });
    expect((await app.send('/acme/vault', { method: 'POST' })).text).toBe('contents');
    expect(ran).toEqual([undefined, 'middleware', 'alice']);
  });

  it('a cache may answer and then let the controller refresh it, but not for a guest', async () => {
    const cache = (_, response, next) => (response.write('stale'), next());
    @Controller()
    class FreshController {
      @Get('fresh') read() {
        ran.push('handler');
        return new Promise(() => undefined);
      }
    }
    const ending = (_, response, next) => (setTimeout(() => response.end(), 50), next());
    const prepare = (app) => app.use(ending).use(cache).use(passes('later'));
    const app = await start({ adapter, shiro, controllers: [FreshController], prepare });
    expect([await app.status('/fresh'), ran.includes('handler')]).toEqual([401, false]);
    expect((await app.send('/fresh', staff)).text).toBe('stale');
    expect(ran.slice(-2)).toEqual(['later', 'handler']);
  });
});

it('on Fastify, an async hook that answers a repeated POST keeps the handler from running', async () => {
  const replay = async (_, reply) => void reply.send('replayed');
  const prepare = (app) => void app.getHttpAdapter().getInstance().addHook('preHandler', replay);
  const app = await start({ adapter: 'fastify', shiro, controllers, prepare });
  expect((await app.send('/docs', { ...staff, json: {} })).text).toBe('replayed');
  expect(await app.status('/docs', { json: {} })).toBe(401);
  expect(ran).toEqual([]);
});

describe('on Express', () => {
  it('static files come before a fallback with no path', async () => {
    const fallback = (_, response) => response.sendFile('index.html', { root: folder });
    const app = await start({
      shiro,
      prepare: (each) => each.useStaticAssets(folder).use(fallback),
    });
    expect((await app.send('/app.js', staff)).text).toBe('script');
    expect((await app.send('/some/view', staff)).text).toBe('page');
    expect([await app.status('/app.js'), await app.status('/some/view')]).toEqual([401, 401]);
  });

  it('a proxy or webhook gets the body before a later parser does', async () => {
    const raw = async (request, response) => response.end(`raw ${await text(request)}`);
    const prepare = (app) => {
      app.use('/proxy', raw).getHttpAdapter().post('/hook', raw);
      app.useBodyParser('json').enableCors();
    };
    const app = await start({ shiro, prepare });
    for (const path of ['/proxy', '/hook']) {
      expect((await app.send(path, { ...staff, json: [1] })).text).toBe('raw [1]');
      expect(await app.status(path, { json: [1] })).toBe(401);
    }
  });

  it.each([
    ['a router', () => express.Router().get('/admin/x', answers('answer'))],
    ['a middleware', () => answers('answer')],
  ])("the app's own check in app.all runs before %s that answers", async (_, create) => {
    const check = (request, response, next) =>
      request.headers['x-key'] ? next() : response.status(403).send('no key');
    const prepare = (app) => {
      app.getHttpAdapter().all('/admin/*rest', check);
      app.use(create());
    };
    const app = await start({ shiro, prepare });
    expect([(await app.send('/admin/x', staff)).text, ran]).toEqual(['no key', []]);
    const headers = { ...staff.headers, 'x-key': 'yes' };
    expect((await app.send('/admin/x', { headers })).text).toBe('answer');
  });

  it('a large file that is held arrives whole through compression', async () => {
    const prepare = (app) => app.use(compression()).use(express.static(folder));
    const app = await start({ shiro, prepare });
    const url = `http://127.0.0.1:${app.port}/big.txt`;
    const response = await fetch(url, staff);
    expect(response.headers.get('content-encoding')).toBe('gzip');
    expect((await response.text()) === BIG).toBe(true);
    const refused = await fetch(url);
    expect([refused.status, await refused.json()]).toMatchObject([401, { statusCode: 401 }]);
  });

  it("the app's own changes to Express's response still apply", async () => {
    const prepare = (app) => {
      const { response } = app.getHttpAdapter().getInstance();
      const { end } = response;
      response.end = function (...args) {
        ran.push('own end');
        return end.apply(this, args);
      };
    };
    await (await start({ shiro, controllers, prepare })).send('/docs/1', staff);
    expect(ran).toEqual(['handler', 'own end']);
  });

  it('request.route is what Express has set', async () => {
    const show = (request, response) => response.send(request.route.path);
    const app = await start({ shiro, prepare: (each) => each.getHttpAdapter().get('/a/:b', show) });
    expect((await app.send('/a/1', staff)).text).toBe('/a/:b');
  });

  it('what an outer app has put on the request and the response still applies', async () => {
    const pieces = ({ route }, response) => (
      response.type('text').write(route.path),
      response.end('!')
    );
    const inner = await start({ shiro, prepare: (each) => each.use(pieces) });
    const prepare = (app) =>
      app.use(compression()).getHttpAdapter().get('/x', inner.app.getHttpAdapter().getInstance());
    const { port } = await start({ prepare });
    const response = await fetch(`http://127.0.0.1:${port}/x`, staff);
    expect([response.headers.get('content-encoding'), await response.text()]).toEqual([
      'gzip',
      '/x!',
    ]);
  });

  it('a controller may hand the request to a router under another URL', async () => {
    const router = express.Router().get('/closed', answers('inner'));
    @Controller()
    class ProxyController {
      @Get('open') forward(@Req() request, @Res() response) {
        request.url = '/closed';
        router(request, response, () => undefined);
      }
    }
    const chains = { '/open': 'anon', '/**': 'noAccess' };
    const app = await start({ shiro: { ...shiro, chains }, controllers: [ProxyController] });
    expect((await app.send('/open')).text).toBe('inner');
  });

  it('a router that two apps share goes by the rules of the app that is asked', async () => {
    const router = express.Router().get('/shared', answers('shared'));
    const prepare = (app) => app.use(router);
    const [guarded, plain] = [await start({ shiro, prepare }), await start({ prepare })];
    expect([await guarded.status('/shared', staff), await guarded.status('/shared')]).toEqual([
      200, 401,
    ]);
    expect(await plain.status('/shared')).toBe(200);
  });
});
