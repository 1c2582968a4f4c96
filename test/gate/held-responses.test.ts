// Which answers are held, and what the writer and the layers behind it see meanwhile.
import { Readable } from 'node:stream';
import { describe, expect, it } from '@jest/globals';
import session from 'express-session';
import { ADAPTERS } from '../support/app.js';
import { shortLivedApps } from '../support/short-lived.js';
import { configuring, site, staff, STAFF_ONLY } from './site.js';

const start = shortLivedApps();
const { ran, controllers } = site();
const preflight = {
  method: 'OPTIONS',
  headers: { origin: 'https://app.example.com', 'access-control-request-method': 'GET' },
};

describe.each(ADAPTERS)('on %s', (adapter) => {
  const answeredBy = (middleware, more = {}) =>
    start({
      adapter,
      controllers,
      shiro: { ...STAFF_ONLY, ...more },
      prepare: (app) => app.use(middleware),
    });
  const filter = (isAccessAllowed) => ({
    filters: { own: { isAccessAllowed } },
    chains: { '/**': 'own' },
  });

  it.each([
    ['a preflight with 204', preflight, 204, '', 204],
    ['a preflight with an empty 200', preflight, 200, '', 200],
    ['a preflight with a body', preflight, 200, 'SECRET', 401],
    ['a GET with 204', { headers: preflight.headers }, 204, '', 401],
    [
      'an OPTIONS with no origin',
      { ...preflight, headers: { 'access-control-request-method': 'GET' } },
      204,
      '',
      401,
    ],
  ])('a middleware answers %s', async (_, sent, status, body, expected) => {
    const app = await answeredBy((_, response) => {
      response.statusCode = status;
      if (status !== 204) response.setHeader('content-length', body.length);
      response.end(body);
    });
    expect(await app.status('/docs/1', sent)).toBe(expected);
  });

  it('a malformed URL gets 400 even where all is open', async () => {
    const app = await answeredBy((_, response) => response.end('page'), { chains: {} });
    expect([await app.status('/docs/a;b'), await app.status('/docs/1')]).toEqual([400, 200]);
  });

  it('a writer is told to wait while it is held, and only then', async () => {
    const write = (_, response) => (ran.push(String(response.write('a'))), response.end());
    const app = await answeredBy(write, { chains: { '/docs/open': 'anon', ...STAFF_ONLY.chains } });
    await app.send('/docs/1', staff);
    await app.send('/docs/open');
    expect(ran).toEqual(['false', 'true']);
  });

  it('a stream of small pieces goes on once it is released', async () => {
    const app = await answeredBy((_, response) => Readable.from(['a', 'b', 'c']).pipe(response));
    expect((await app.send('/docs/1', staff)).text).toBe('abc');
  });

  it('a released response is not ended until its writer ends it', async () => {
    const app = await answeredBy((_, response) => {
      response.write('a', () => {
        response.end('b');
        ran.push(String(response.writableEnded));
      });
    });
    expect([(await app.send('/docs/1', staff)).text, ran]).toEqual(['ab', ['true']]);
  });

  it('a writer that goes on after its refusal is not heard, and gets no error', async () => {
    const app = await answeredBy((_, response) => {
      response.on('error', ({ code }) => ran.push(code)).write('SECRET');
      response.on('prefinish', () => queueMicrotask(() => response.write('SECRET')));
    });
    const { status, text } = await app.send('/docs/1');
    expect([status, text.includes('SECRET'), ran]).toEqual([401, false, []]);
  });

  it('a write that turns out to be invalid closes the connection, and is logged', async () => {
    const app = await answeredBy((_, response) => response.end(7));
    await expect(app.send('/docs/1', staff)).rejects.toThrow(/socket hang up/);
    expect(app.logs.join()).toContain('A held response could not be sent');
  });

  it('keeps its status when a filter that passes sets another', async () => {
    const sets = ({ response }) => Boolean(response.status(418));
    const app = await answeredBy((_, response) => response.end('page'), filter(sets));
    expect(await app.status('/docs/1')).toBe(200);
  });

  it("a refusal has the chain's cookie, and not the middleware's", async () => {
    const withCookie = (_, response) => response.setHeader('set-cookie', 'own=1').end('page');
    const app = await answeredBy(withCookie, { loginUrl: '/login' });
    const { status, headers } = await app.send('/docs/1', { headers: { accept: 'text/html' } });
    expect([status, headers['set-cookie']]).toEqual([302, [expect.stringContaining('.return=')]]);
  });

  it('a chain that fails is logged, and one that refuses is not', async () => {
    const fails = ({ path }) => (path === '/docs/1' ? Promise.reject(new Error('down')) : false);
    const app = await answeredBy((_, response) => response.end('page'), filter(fails));
    expect([await app.status('/docs/1'), await app.status('/docs/2')]).toEqual([500, 401]);
    expect(app.logs.filter((line) => line.startsWith('error'))).toEqual([
      expect.stringContaining('down'),
    ]);
  });

  // A cache that sends a stale page, and passes the request on to refresh it.
  const stale = (_, response, next) => {
    response.write('stale');
    setTimeout(() => response.end(), 50);
    next();
  };
  const counted = { own: { isAccessAllowed: () => ran.push('filter') > 0 } };
  it.each([
    ['a middleware on another path', '/docs/export', ['filter', 'export']],
    [
      'a middleware before a global guard',
      '/docs/export',
      ['filter', 'export'],
      [{ canActivate: () => true }],
    ],
    ['the guard', '/docs/1', ['filter', 'guard']],
  ])('%s waits for the one run of the chain', async (...[, path, expected, guards = []]) => {
    const stop = () => (ran.push('guard'), new Promise(() => undefined));
    const app = await start({
      adapter,
      controllers,
      shiro: { ...STAFF_ONLY, filters: counted, chains: { '/**': 'own, roles[staff]' } },
      imports: [
        configuring((consumer) => {
          consumer.apply(stale).forRoutes('docs/*rest');
          consumer.apply(() => void ran.push('export')).forRoutes('docs/export');
        }),
      ],
      prepare: (each) => each.useGlobalInterceptors({ intercept: stop }).useGlobalGuards(...guards),
    });
    expect([await app.status(path), ran.splice(0)]).toEqual([401, ['filter']]);
    expect([(await app.send(path, staff)).text, ran]).toEqual(['stale', expected]);
  });
});

it("on Express, a guard that rewrites the URL leads to the new URL's chain", async () => {
  const canActivate = (context) => Boolean((context.getArgByIndex(0).url = '/closed'));
  const app = await start({
    controllers,
    shiro: { ...STAFF_ONLY, chains: { '/closed': 'authc', '/**': 'anon' } },
    prepare: (each) => each.useGlobalGuards({ canActivate }),
  });
  expect([await app.status('/docs/1'), await app.status('/docs/1', staff)]).toEqual([401, 200]);
});

it('on Express, a held response is sent with the cookie of a new session', async () => {
  const prepare = (app) =>
    app
      .use(session({ secret: 'test', resave: false, saveUninitialized: true }))
      .use((_, response) => response.writeHead(201).end('page'));
  const app = await start({ shiro: STAFF_ONLY, prepare });
  const { status, text, headers } = await app.send('/x', staff);
  expect([status, text, headers['set-cookie']?.length]).toEqual([201, 'page', 1]);
});

it('on Fastify, the hooks behind one that is held go on only if the chain passes', async () => {
  const stale = (_, { raw }, done) => (raw.write('stale'), done());
  const prepare = (app) => {
    app.getHttpAdapter().setOnRequestHook(stale);
    app.use((_, response) => (ran.push('later'), response.end('!')));
  };
  const app = await start({ adapter: 'fastify', shiro: STAFF_ONLY, prepare });
  expect([await app.status('/x'), ran]).toEqual([401, []]);
  expect((await app.send('/x', staff)).text).toBe('stale!');
});
