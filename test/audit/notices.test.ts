import { describe, expect, it } from '@jest/globals';
import { DocumentBuilder, SwaggerModule } from '@nestjs/swagger';
import express from 'express';
import { site, STAFF_ONLY } from '../gate/site.js';
import { shortLivedApps } from '../support/short-lived.js';

const start = shortLivedApps();
const { folder, passes, controllers } = site();
function checksCode(_, __, next) {
  next();
}
const files = (app) => app.useStaticAssets(folder, { prefix: '/files' });
const swagger = (app) => {
  SwaggerModule.setup('api', app, SwaggerModule.createDocument(app, new DocumentBuilder().build()));
  return app;
};

async function noticesOf(prepare, more = {}) {
  const { logs } = await start({ controllers, prepare, shiro: { ...STAFF_ONLY, ...more } });
  return logs.filter((line) => line.startsWith('log: Notice'));
}
const idsOf = (notices) => notices.map((line) => /add "(.*)" to audit/.exec(line)![1]);

describe('on Express, a protected layer before middleware with no path', () => {
  describe.each([
    ['useStaticAssets', files, ['/files']],
    ['express.static', (app) => app.use(express.static(folder)), ['/']],
    ['Swagger UI', swagger, ['/api', '/api-json', '/api-yaml']],
    ['a router', (app) => app.use('/admin', express.Router()), ['/admin']],
    ['an inner app', (app) => app.use('/admin', express()), ['/admin']],
    ['middleware on a path', (app) => app.use('/queues', passes('dashboard')), ['/queues']],
  ])('such as %s', (_, mount, paths) => {
    it('gets a notice', async () => {
      const notices = await noticesOf((app) => mount(app).use(checksCode));
      expect(idsOf(notices).sort()).toEqual(paths.map((path) => `early-layer:${path}`));
    });

    it('gets none in the right order', async () => {
      expect(await noticesOf((app) => mount(app.use(checksCode)))).toEqual([]);
    });
  });

  const wrongOrder = (app) => files(app).use(checksCode);

  it('is named, with the fix', async () => {
    expect((await noticesOf(wrongOrder))[0]).toMatch(
      /"checksCode".*move the folder of static files on "\/files" below it/,
    );
  });

  it.each([
    ["Nest's CORS and parsers", (app) => files(app).useBodyParser('json').enableCors(), {}],
    ['an error handler', (app) => files(app).use((_, __, ___, next) => next()), {}],
    ["a controller's middleware", (app) => app.use('/docs', passes('log')).use(checksCode), {}],
    ['open files', wrongOrder, { chains: { '/files/**': 'anon', '/**': 'roles[staff]' } }],
    [
      'files that need only HTTPS',
      wrongOrder,
      { chains: { '/files/**': 'ssl', '/**': 'roles[staff]' } },
    ],
  ])('is not seen in %s', async (_, prepare, more) => {
    expect(await noticesOf(prepare, more)).toEqual([]);
  });

  describe.each([
    ['middleware', (app) => app.use('/hook', passes('hook'))],
    ['a route', (app) => app.getHttpAdapter().post('/hook', passes('hook'))],
  ])('a webhook, as %s before a parser', (_, mount) => {
    it.each([
      [{ '/hook': 'anon' }, []],
      [{ 'POST /hook': 'anon' }, []],
      [{ 'POST /hook/**': 'anon' }, []],
      [{}, ['early-layer:/hook']],
    ])('under %j gets the notices %j', async (rules, ids) => {
      const prepare = (app) => (mount(app), app.use(express.json()));
      const chains = { ...rules, ...STAFF_ONLY.chains };
      expect(idsOf(await noticesOf(prepare, { chains }))).toEqual(ids);
    });
  });

  const dashboard = (app) => app.use('/queues', passes('dashboard'));
  it.each([
    ['middleware', 'OPTIONS /**', dashboard, ['/queues']],
    ['middleware', 'GET /queues/**', dashboard, ['/queues']],
    ['a router', 'POST /**', (app) => app.use('/queues', express.Router()), ['/queues']],
    ['app.all', 'OPTIONS /**', (app) => app.getHttpAdapter().all('/q', checksCode), ['/q']],
    [
      'route.all',
      'GET /**',
      (app) => app.getHttpAdapter().getInstance().route('/q').all(checksCode),
      ['/q'],
    ],
    ['files', 'GET /files/**', files, []],
    ['two paths', '/a/**', (app) => app.use(['/a', '/b'], express.Router()), ['/b']],
  ])('of %s is judged by what the open rule %s leaves', async (_, rule, mount, paths) => {
    const chains = { [rule]: 'anon', ...STAFF_ONLY.chains };
    const notices = await noticesOf((app) => (mount(app), app.use(checksCode)), { chains });
    expect(idsOf(notices)).toEqual(paths.map((path) => `early-layer:${path}`));
  });

  it("is seen if the middleware is in a router, and not for a router's routes", async () => {
    const behind = (router) => noticesOf((app) => files(app).use(router));
    expect(idsOf(await behind(express.Router().use(checksCode)))).toEqual(['early-layer:/files']);
    expect(await behind(express.Router().get('/x', checksCode))).toEqual([]);
  });

  it('is seen if only some of the files are protected', async () => {
    const chains = { '/files/private/**': 'roles[staff]', '/**': 'anon' };
    expect(idsOf(await noticesOf(wrongOrder, { chains }))).toEqual(['early-layer:/files']);
  });

  it("stops start-up only under strict: 'all', unless it is ignored", async () => {
    expect(await noticesOf(wrongOrder, { strict: true })).toHaveLength(1);
    await expect(noticesOf(wrongOrder, { strict: 'all' })).rejects.toThrow('early-layer:/files');
    const audit = { ignore: ['early-layer:/files'] };
    expect(await noticesOf(wrongOrder, { strict: 'all', audit })).toEqual([]);
  });
});

it("strict: 'all' makes errors of warnings too", async () => {
  const chains = { '/**': 'roles[staff]', '/late': 'anon' };
  await expect(noticesOf(undefined, { strict: 'all', chains })).rejects.toThrow('shadowed-rule');
});
