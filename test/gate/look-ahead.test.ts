// On Express, main.ts may mount what the chain protects before the middleware that sets the user.
import { AsyncLocalStorage } from 'node:async_hooks';
import { once } from 'node:events';
import { request as httpRequest } from 'node:http';
import { text } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import { describe, expect, it } from '@jest/globals';
import { Controller, ForbiddenException, Get, ServiceUnavailableException } from '@nestjs/common';
import { DocumentBuilder, SwaggerModule } from '@nestjs/swagger';
import compression from 'compression';
import express from 'express';
import session from 'express-session';
import { RequiresRoles, UnavailableError } from 'nestjs-shiro';
import { CHEAP_HASHES, passwordRealm } from '../identity/support.js';
import { shortLivedApps } from '../support/short-lived.js';
import { BIG, configuring, site, staff, STAFF_ONLY } from './site.js';

const start = shortLivedApps();
const { folder, ran, passes, answers } = site();
const shiro = { ...STAFF_ONLY, identify: (request) => request.user };
const under = (chain: string) => ({ ...shiro, chains: { '/**': chain } });
const bob = { headers: { 'x-user': 'bob' } };

function logIn(request, _, next) {
  ran.push('login');
  request.user = request.headers['x-user'];
  setImmediate(next);
}

const MOUNTS = [
  ['useStaticAssets', (app) => app.useStaticAssets(folder)],
  ['express.static', (app) => app.use(express.static(folder))],
] as const;

describe.each(MOUNTS)('files from %s', (_, mount) => {
  it('and Swagger UI are open to the user of a session that is mounted later', async () => {
    const app = await start({
      shiro: {
        ...shiro,
        identify: (request) => request.session.user,
        chains: { '/enter': 'anon', '/**': 'roles[staff]' },
      },
      prepare(each) {
        mount(each);
        SwaggerModule.setup(
          'api',
          each,
          SwaggerModule.createDocument(each, new DocumentBuilder().build()),
        );
        each.use(session({ secret: 'test', resave: false, saveUninitialized: false }));
        each.use('/enter', (request, response) => response.end((request.session.user = 'alice')));
      },
    });
    const cookie = (await app.send('/enter')).headers['set-cookie']![0]!.split(';')[0]!;
    for (const path of ['/app.js', '/api', '/api-json']) {
      const statuses = [await app.status(path), await app.status(path, { headers: { cookie } })];
      expect([path, ...statuses]).toEqual([path, 401, 200]);
    }
  });

  it('wait only until the user is known', async () => {
    const prepare = (app) => mount(app).use(passes('before')).use(logIn).use(passes('after'));
    const app = await start({ shiro, prepare });
    expect([(await app.send('/app.js', staff)).text, ran]).toEqual(['script', ['before', 'login']]);
  });

  it('do not wait if the user is known already', async () => {
    const app = await start({ shiro: STAFF_ONLY, prepare: (each) => mount(each).use(logIn) });
    expect([(await app.send('/app.js', staff)).text, ran]).toEqual(['script', []]);
  });

  it('are refused with the headers of CORS that is mounted later', async () => {
    const prepare = (app) => mount(app).use(logIn).enableCors();
    const app = await start({ shiro, prepare });
    const { status, headers } = await app.send('/app.js', bob);
    expect([status, headers['access-control-allow-origin'], ran]).toEqual([403, '*', ['login']]);
  });

  it("leave a guest to a later middleware's challenge", async () => {
    const challenge = (_, response) =>
      response.set('www-authenticate', 'Basic').status(401).send('who?');
    const app = await start({
      shiro,
      prepare: (each) => mount(each).use(challenge).use(passes('after')),
    });
    const { status, headers, text } = await app.send('/app.js');
    expect([status, headers['www-authenticate'], text, ran]).toEqual([401, 'Basic', 'who?', []]);
    expect(app.logs.filter((line) => /^(?:error|debug)/.test(line))).toEqual([]);
  });

  it.each([
    ['a large page', (_, response) => response.sendFile('big.txt', { root: folder })],
    ['a large 404', (_, response) => response.status(404).sendFile('big.txt', { root: folder })],
    ['pieces', (_, response) => response.set('x-late', '1').write('a', () => response.end('b'))],
  ])('come before %s from a later middleware, for a guest who may pass', async (_, later) => {
    const prepare = (app) => mount(app.use(compression())).use(later);
    const app = await start({
      shiro: { ...under('anyone'), filters: { anyone: { isAccessAllowed: () => true } } },
      prepare,
    });
    const { status, text, headers } = await app.send('/app.js');
    expect([status, text, headers['x-late']]).toEqual([200, 'script', undefined]);
    expect(headers['x-powered-by']).toBe('Express');
  });

  it('are served when a second folder before the login has the file too', async () => {
    const prepare = (app) => mount(app.use(compression())).use(express.static(folder)).use(logIn);
    const app = await start({ shiro, prepare });
    expect((await app.send('/big.txt', staff)).text === BIG).toBe(true);
    expect((await app.send('/private', staff)).headers.location).toBe('/private/');
    expect([await app.status('/big.txt'), await app.status('/private')]).toEqual([401, 401]);
  });

  it('are not served when the middleware that sets the user fails', async () => {
    const down = (_, __, next) => next(new Error('The session store is down.'));
    const filters = { notBanned: { isAccessAllowed: ({ request }) => request.user !== 'mallory' } };
    const prepare = (app) => mount(app).use(down).use(passes('after'));
    const app = await start({ shiro: { ...under('notBanned'), filters }, prepare });
    expect([await app.status('/app.js'), ran]).toEqual([500, []]);
  });
});

describe('middleware that runs ahead', () => {
  it('runs once, and the waiting layer sees the URL as it would have', async () => {
    const rewrite = (request, _, next) => {
      ran.push(`rewrite ${request.baseUrl}|${request.url}`);
      request.url = request.url.replace('/old', '/new');
      next();
    };
    const see = (request, _, next) => (ran.push(`see ${request.baseUrl}|${request.url}`), next());
    const prepare = (app) =>
      app.use('/old', see).use(rewrite).use(see).use(logIn).use('/new', answers('new'));
    const app = await start({ shiro, prepare });
    expect((await app.send('/old/x', staff)).text).toBe('new');
    expect(ran).toEqual(['rewrite |/old/x', 'see |/new/x', 'login', 'see /old|/x', 'new']);
  });

  it.each([
    ['plain', {}, (body: string) => Buffer.from(body)],
    ['compressed', { 'content-encoding': 'gzip' }, gzipSync],
  ])('leaves a %s body unread, and parses it in its own place', async (_, encoding, encode) => {
    const prepare = (app) =>
      app
        .use('/proxy', async (request, response) =>
          response.end(String((await text(request)).length > 0)),
        )
        .use('/echo', passes('on a path'))
        .use(express.json())
        .use(logIn)
        .use('/echo', (request, response) => response.json(request.body));
    const app = await start({ shiro, prepare });
    const headers = { ...staff.headers, ...encoding, 'content-type': 'application/json' };
    const post = async (path) =>
      (
        await fetch(`http://127.0.0.1:${app.port}${path}`, {
          method: 'POST',
          headers,
          body: encode('[1]'),
        })
      ).text();
    expect([await post('/proxy'), await post('/echo')]).toEqual(['true', '[1]']);
  });

  const tooLarge = (request, response, next) =>
    request.headers['content-length'] > 100_000 ? response.status(413).end() : next();
  const byEvents = (request, response) => {
    let length = 0;
    request
      .on('data', (chunk) => (length += chunk.length))
      .on('end', () => response.end(`${length}`));
  };
  it.each([
    ['too large for express.json()', (app) => app.use(express.json()), 'application/json', 413],
    ['too large for useBodyParser', (app) => app.useBodyParser('json'), 'application/json', 413],
    [
      'too large for express.raw()',
      (app) => app.use(express.raw()),
      'application/octet-stream',
      413,
    ],
    ["too large for the app's own check", (app) => app.use(tooLarge), 'text/plain', 413],
    [
      'in a charset that a parser refuses',
      (app) => app.use(express.json()),
      'application/json; charset=latin1',
      415,
    ],
  ])('leaves a body that is %s to the webhook before it', async (_, addParser, type, refusal) => {
    const prepare = (app) => addParser(app.use('/hook', byEvents)).use(logIn).use(answers('other'));
    const app = await start({ shiro, prepare });
    const body = JSON.stringify('x'.repeat(200_000));
    const post = (path, user) =>
      app.send(path, { body, headers: { ...user, 'content-type': type } });
    expect(await post('/hook', staff.headers)).toMatchObject({ status: 200, text: '200002' });
    expect((await post('/hook', bob.headers)).status).toBe(refusal);
    expect((await post('/other', staff.headers)).status).toBe(refusal);
  });

  it('runs again with the body if it comes behind a parser, so that its check holds', async () => {
    const check = (request, response, next) =>
      request.body?.isAdmin ? response.status(400).end() : next();
    const prepare = (app) =>
      app.use('/x', passes('x')).use(express.json()).use(check).use(logIn).use(answers('saved'));
    const app = await start({ shiro, prepare });
    expect(await app.status('/x', { ...staff, json: { isAdmin: true } })).toBe(400);
    expect(await app.status('/x', { ...staff, json: {} })).toBe(200);
  });

  it.each([
    ['passes on', (_, next) => next()],
    ['fails', (_, next) => next(new Error('no key'))],
    ['answers', (response) => response.status(400).end()],
  ])('gets the body if it %s without one, and may find the user there', async (_, without) => {
    const fromBody = (request, response, next) =>
      request.body ? ((request.user = request.body.key), next()) : without(response, next);
    const prepare = (app) => app.use('/x', answers('x')).use(express.json()).use(fromBody);
    const app = await start({ shiro, prepare });
    expect((await app.send('/x', { json: { key: 'alice' } })).text).toBe('x');
    expect(await app.status('/x', { json: { key: 'bob' } })).toBe(403);
  });

  it('loses no body that it reads with "for await"', async () => {
    const collect = async (request, _, next) => ((request.body = await text(request)), next());
    const echo = (request, response) => response.end(request.body);
    const prepare = (app) => app.use('/x', passes('x')).use(collect).use(logIn).use(echo);
    const app = await start({ shiro, prepare });
    expect((await app.send('/x', { ...staff, body: 'all of it' })).text).toBe('all of it');
  });

  it('sees a response that is not sent yet, though one before it has answered', async () => {
    const unlessSent = (request, response, next) =>
      response.headersSent ? next() : logIn(request, response, next);
    const prepare = (app) => app.use('/x', answers('x')).use(answers('early')).use(unlessSent);
    expect((await (await start({ shiro, prepare })).send('/x', staff)).text).toBe('x');
  });

  it('may listen to the request without reading it', async () => {
    const watch = (request, _, next) => (request.on('close', () => undefined), next());
    const prepare = (app) => app.use('/x', passes('x')).use(watch).use(logIn).use(answers('end'));
    await (await start({ shiro, prepare })).send('/x', { ...staff, json: {} });
    expect(ran).toEqual(['login', 'x', 'end']);
  });

  it('leaves its AsyncLocalStorage store to all that follows', async () => {
    const storage = new AsyncLocalStorage<string>();
    const see = (_, __, next) => (ran.push(String(storage.getStore())), next());
    const prepare = (app) =>
      app
        .use('/x', passes('x'))
        .use((_, __, next) => storage.run('store', next))
        .use(see)
        .use(logIn)
        .use('/x', see);
    await (await start({ shiro, prepare })).send('/x', staff);
    expect(ran).toEqual(['store', 'login', 'x', 'store']);
  });

  it('gives a clear error, and not a wait without end, if it starts an event stream', async () => {
    const events = (_, response) => void response.write('data: 1\n\n');
    const prepare = (app) => app.useStaticAssets(folder).use(events).use(logIn);
    const app = await start({ shiro, prepare });
    expect([await app.status('/events'), await app.status('/events', staff)]).toEqual([401, 500]);
    expect(app.logs.join()).toContain('mount the middleware that sets the user before it');
  });

  it('does not have the last word if a later one changes the user', async () => {
    @Controller()
    class AdminController {
      @Get(':org/admin') @RequiresRoles('staff') admin() {}
    }
    const actAs = (request, _, next) => {
      request.user = request.headers['x-act-as'] ?? request.user;
      next();
    };
    const app = await start({
      controllers: [AdminController],
      shiro: {
        ...shiro,
        filters: { count: { isAccessAllowed: () => ran.push('filter') > 0 } },
        chains: { '/*/admin': 'count, authc', '/**': 'roles[staff]' },
      },
      prepare: (each) => each.useStaticAssets(folder).use(logIn).use(actAs).use('/x', answers('x')),
    });
    const asAnother = (path, user) =>
      app.status(path, { headers: { ...staff.headers, 'x-act-as': user } });
    expect([await asAnother('/acme/admin', 'alice'), ran]).toEqual([200, ['login', 'filter']]);
    for (const path of ['/acme/admin', '/x'])
      expect([await asAnother(path, 'bob'), await asAnother(path, '')]).toEqual([403, 401]);
  });

  it('stops at a route if it turns out to be a router', async () => {
    const inner = express().get('/x/y', answers('inner'));
    const hidden = (request, response, next) => inner(request, response, next);
    const see = (request, _, next) => (ran.push(`${request.app === inner} ${request.url}`), next());
    const app = await start({
      shiro,
      prepare: (each) => each.use('/x', see).use(hidden).use(logIn),
    });
    expect([await app.status('/x/y'), ran.splice(0)]).toEqual([401, ['login']]);
    expect([await app.status('/x/y', staff), ran]).toEqual([200, ['login', 'false /y', 'inner']]);
  });

  it("gives its error to the app's error handler, which cannot then open the way", async () => {
    const prepare = (app) =>
      app
        .use('/x', passes('on a path'))
        .use((request, _, next) => next(request.headers['x-bad'] && new Error('bad token')))
        .use((error, request, response, next) =>
          request.headers['x-bad'] === 'forgiven'
            ? next()
            : response.status(498).end(error.message),
        )
        .use(answers('SECRET'));
    const app = await start({ shiro, prepare });
    const ask = (bad) => app.send('/x', { headers: { 'x-bad': bad } });
    expect(await ask('yes')).toMatchObject({ status: 498, text: 'bad token' });
    expect((await ask('forgiven')).status).toBe(401);
  });

  it('may set the tenant', async () => {
    const tenantOf = (request, _, next) => ((request.tenant = 'acme'), next());
    const realm = {
      getAuthorizationInfo: ({ tenant }) => ({ roles: [tenant ?? 'none'] }),
      name: 'a',
    };
    const app = await start({
      shiro: {
        ...STAFF_ONLY,
        realms: [realm],
        tenant: ({ tenant }) => tenant,
        chains: { '/**': 'roles[acme]' },
      },
      prepare: (each) => each.useStaticAssets(folder).use(tenantOf).use(passes('after')),
    });
    expect([await app.status('/app.js', staff), ran]).toEqual([200, []]);
  });

  it('is asked again after an async identify has failed, whatever other headers there are', async () => {
    const identify = async ({ user }) => user.toLowerCase();
    const skips = (_, __, next) => next('route');
    const prepare = (app) => app.useStaticAssets(folder).use(skips).use(logIn);
    const app = await start({ shiro: { ...shiro, identify }, prepare });
    const headers = { ...staff.headers, authorization: 'Other scheme' };
    expect(await app.status('/app.js', { headers })).toBe(200);
  });

  it("may change the method, and leaves the waiting layer's own rewrite alone", async () => {
    const rewrite = (request, _, next) => ((request.url = '/y'), next());
    const override = (request, _, next) => ((request.method = request.query.as ?? 'GET'), next());
    const show = ({ method, url }, response) => response.end(`${method} ${url}`);
    const prepare = (app) => app.use('/x', rewrite).use(override).use(logIn).use(show);
    const app = await start({ shiro, prepare });
    expect((await app.send('/x?as=PUT', staff)).text).toMatch(/^PUT /);
    expect((await app.send('/x', staff)).text).toBe('GET /x/y');
  });

  it('does not run ahead of static files or a parser that only pass a POST on', async () => {
    const see = (request, _, next) => (ran.push(JSON.stringify(request.body)), next());
    const prepare = (app) =>
      app.useStaticAssets(folder).useBodyParser('json').use(see).use(logIn).use(answers('saved'));
    await (await start({ shiro, prepare })).send('/x', { ...staff, json: [1] });
    expect(ran).toEqual(['[1]', 'login', 'saved']);
  });

  it('is still found when a module has put a layer before all others', async () => {
    const putFirst = configuring((_, http) => {
      const { stack } = http.use(passes('first')).router;
      stack.unshift(stack.pop());
    });
    const prepare = (app) => app.useStaticAssets(folder).use(logIn);
    const app = await start({ shiro, imports: [putFirst], prepare });
    expect([await app.status('/app.js', staff), ran]).toEqual([200, ['first', 'login']]);
  });

  it('may leave the router, and is then not taken for a failure', async () => {
    const leaves = (_, __, next) => next('router');
    const prepare = (app) =>
      app.use('/x', passes('x')).use(leaves).use(logIn).use(answers('never'));
    const app = await start({ shiro, prepare });
    expect([await app.status('/x', staff), ran]).toEqual([404, ['login', 'x']]);
  });

  it('gives none of its other headers to the refusal of a held response', async () => {
    const marks = (_, response, next) => (response.set('x-own', 'yes'), next());
    const app = await start({ shiro, prepare: (each) => each.use(answers('page')).use(marks) });
    const { status, headers } = await app.send('/x');
    expect([status, headers['x-own']]).toEqual([401, undefined]);
  });

  it('gives its error in place of a held response', async () => {
    const fails = (_, __, next) => next(new ServiceUnavailableException());
    const app = await start({ shiro, prepare: (each) => each.use(answers('page')).use(fails) });
    expect(await app.status('/x')).toBe(503);
  });

  it('is not asked past an outage', async () => {
    const identify = ({ user }) => user ?? Promise.reject(new UnavailableError('It is down.'));
    const prepare = (app) => app.useStaticAssets(folder).use(logIn);
    const app = await start({ shiro: { ...shiro, identify }, prepare });
    expect(await app.status('/app.js', staff)).toBe(503);
  });
});

describe('with a password realm', () => {
  const realms = [passwordRealm('users', { bob: 'right' })];
  const options = { realms, passwords: CHEAP_HASHES, loginUrl: '/login' };

  it('a Basic header needs no middleware, and a later one may supply it', async () => {
    const fromQuery = (request, _, next) => {
      ran.push('from query');
      if (request.query.key) request.headers.authorization = `Basic ${btoa(request.query.key)}`;
      next();
    };
    const app = await start({
      shiro: { ...options, chains: { '/**': 'authcBasic' } },
      prepare: (each) => each.useStaticAssets(folder).use(fromQuery),
    });
    expect([await app.status('/app.js', { basic: 'bob:right' }), ran]).toEqual([200, []]);
    expect([await app.status('/app.js?key=bob:right'), await app.status('/app.js')]).toEqual([
      200, 401,
    ]);
  });

  it.each([
    ['answers', (response) => response.status(403).end()],
    ['fails', (_, next) => next(new ForbiddenException())],
  ])('no password is tried when a later CSRF check %s', async (_, refuse) => {
    const check = (request, response, next) =>
      request.body.token === 'right' ? next() : refuse(response, next);
    const getAuthenticationInfo = ({ username }) => (ran.push(username), null);
    const app = await start({
      shiro: { ...options, realms: [{ getAuthenticationInfo }], chains: { '/**': 'authc' } },
      prepare: (each) => each.use(express.Router()).use(express.urlencoded()).use(check),
    });
    const logInWith = (token) =>
      app.status('/login', { form: { username: token, password: 'any', token } });
    expect([await logInWith('forged'), await logInWith('right'), ran]).toEqual([
      403,
      302,
      ['right'],
    ]);
  });

  it("a session's user meets each filter once, though identify is asked again", async () => {
    const app = await start({
      shiro: {
        ...options,
        identify: (request) => request.user,
        filters: { count: { isAccessAllowed: () => ran.push('filter') > 0 } },
        chains: { '/login': 'authc', '/**': 'count, authc' },
      },
      prepare: (each) => each.use('/x', passes('x')).use(passes('later')).use('/x', answers('end')),
    });
    const { headers } = await app.send('/login', { form: { username: 'bob', password: 'right' } });
    ran.splice(0);
    await app.send('/x', { headers: { cookie: headers['set-cookie']![0]!.split(';')[0]! } });
    expect(ran.filter((each) => each !== 'later')).toEqual(['filter', 'x', 'end']);
  });

  it("refuses a login's body at the limit, and does not wait for its end", async () => {
    const app = await start({ shiro: { ...options, chains: { '/**': 'authc' } } });
    const headers = { 'content-type': 'application/json' };
    const endless = httpRequest(`http://127.0.0.1:${app.port}/login`, { method: 'POST', headers });
    endless.write(' '.repeat(17_000));
    const [{ statusCode }] = await once(endless, 'response');
    endless.destroy();
    expect(statusCode).toBe(413);
  });

  it.each(['/login', '/logout'])('a later rate limit sees a POST to %s', async (path) => {
    const limit = (request, response, next) =>
      request.headers['x-flood'] ? response.status(429).end() : next();
    const app = await start({
      shiro: { ...options, chains: { '/logout': 'logout', '/**': 'authc' } },
      prepare: (each) => each.use(express.Router()).use(express.urlencoded()).use(limit),
    });
    const form = { username: 'bob', password: 'right' };
    const cookie = (await app.send('/login', { form })).headers['set-cookie']![0]!.split(';')[0]!;
    const events: unknown[] = [];
    app.security.events.subscribe((event) => events.push(event));
    const flooded = await app.send(path, { form, headers: { cookie, 'x-flood': 'yes' } });
    expect([flooded.status, flooded.headers['set-cookie'], events]).toEqual([429, undefined, []]);
    expect(await app.status('/other', { headers: { cookie } })).toBe(404);
    expect(await app.status(path, { form })).toBe(302);
    expect(app.logs.filter((line) => line.startsWith('error'))).toEqual([]);
  });
});
