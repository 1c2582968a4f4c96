import { afterEach, describe, expect, it } from '@jest/globals';
import { Controller, Get, Injectable, Param, Sse } from '@nestjs/common';
import { DocumentBuilder, SwaggerModule } from '@nestjs/swagger';
import {
  AccessMap,
  createApiKey,
  CurrentSubject,
  Logical,
  Permitted,
  Public,
  RequiresAuthentication,
  RequiresGuest,
  RequiresPermissions,
  RequiresRoles,
  RequiresUser,
} from 'nestjs-shiro';
import { addSecurityToOpenApi } from 'nestjs-shiro/swagger';
import { createGuest, createSubject } from 'nestjs-shiro/testing';
import { map } from 'rxjs';
import { keyTable } from '../keys/keys.js';
import { startSite } from '../sessions/site.js';
import { someRows, typesWith, idsAmong } from '../related/folders.js';
import { delivers, events, streamOpener } from '../streams/streams.js';
import { ADAPTERS, startApp, type TestApp } from '../support/app.js';
import { until } from '../transports/until.js';

let app: TestApp;
let pages: any[];
let ask: (subject) => unknown;
const open = streamOpener(() => app);
afterEach(() => app?.close());

const PAGE = {
  name: 'page',
  fields: { id: 'integer', ownerId: 'string', published: 'boolean', org: 'string' },
  scopes: {
    published: () => ({ published: true }),
    own: ({ principal }) => ({ ownerId: principal }),
    others: ({ principal }) => ({ ownerId: { ne: principal } }),
  },
  load: (id) => pages.find((page) => page.id === id),
};

@Injectable()
class News {
  @RequiresPermissions('news:read') async read() {}
  @RequiresPermissions('news:write') async write() {}
}

@Controller()
class Pages {
  constructor(private readonly news: News) {}

  @Get('pages') list(@Permitted('page:read') readable) {
    return readable.filter(pages).map(({ id }) => id);
  }
  @Get('editable') editable(@Permitted('page:edit') editable) {
    return editable.filter(pages);
  }
  @Get('checked/:id') checked(@Permitted('page:read') readable, @Param('id') id) {
    readable.check(PAGE.load(Number(id)));
  }
  @Get('pages/:id') @RequiresPermissions('page:read:{id}') read() {}
  @Get('either/:id') @RequiresPermissions(['page:edit:{id}', 'news:read'], Logical.OR) either() {}
  @Get('news') @RequiresPermissions('news:read') readNews() {}
  @Get('news/:id') @RequiresPermissions('news:write:{id}') writeNews() {}
  @Get('own') @RequiresPermissions('news:read:{principal}') own() {}
  @Get('profiles/:principal') @RequiresPermissions('news:read:{principal}') profile() {}
  @Get('role') @RequiresRoles('news:read') role() {}
  @Get('user') @RequiresUser() user() {}
  @Get('login') @RequiresAuthentication() login() {}
  @Get('guest') @RequiresGuest() guest() {}
  @Get(['chain/open', 'chain/closed']) chained() {}
  @Get('service/:method') @Public() service(@Param('method') method) {
    return this.news[method]();
  }
  @Get('ask') @Public() async ask(@CurrentSubject() subject) {
    return { answer: await ask(subject) };
  }
  @Sse('events/:id') @RequiresPermissions('page:read:{id}') watch(@Param('id') _id) {
    return events();
  }
  @Sse('feed') feed(@Permitted('page:read') readable) {
    return events().pipe(map(() => ({ data: readable.filter(pages).map(({ id }) => id) })));
  }
}

async function start({ adapter, controllers = [Pages], ...shiro }: any = {}) {
  pages = [
    { id: 1, ownerId: 'mia', published: true, org: 'acme' },
    { id: 2, ownerId: 'mia', published: false, org: 'acme' },
    { id: 3, ownerId: null, published: false, org: 'acme' },
    { id: 4, ownerId: 'eve', published: true, org: 'beta' },
  ];
  const identify = ({ headers }) =>
    headers['x-user'] && {
      principal: headers['x-user'],
      limitTo: headers['x-limit'] && { permissions: [headers['x-limit']] },
    };
  const options = {
    identify,
    records: [PAGE],
    guestPermissions: ['page:read:*:published,own', 'news:read'],
    chains: { '/chain/open': 'perms[news:read]', '/chain/closed': 'perms[news:write]' },
    ...shiro,
  };
  return (app = await startApp({ adapter, controllers, providers: [News], shiro: options }));
}
const as = (user: string, more = {}) => ({ headers: { 'x-user': user, ...more } });
const answerTo = async (question: typeof ask, sent = {}) => (
  (ask = question),
  (await app.send('/ask', sent)).body.answer
);

/** By path, the status for a guest and for a user to whom nothing else is granted. */
const STATUSES = {
  pages: [200, 200],
  editable: [401, 200],
  'pages/1': [200, 200],
  'pages/2': [401, 200],
  'pages/3': [401, 403],
  'checked/3': [401, 403],
  'either/3': [200, 200],
  news: [200, 200],
  'news/1': [401, 403],
  own: [401, 200],
  'profiles/eve': [200, 200],
  role: [401, 403],
  user: [401, 200],
  login: [401, 200],
  guest: [200, 403],
  'chain/open': [200, 200],
  'chain/closed': [401, 403],
  'service/read': [200, 200],
  'service/write': [401, 403],
};

describe.each(ADAPTERS)('on %s', (adapter) => {
  it('a guest passes what guestPermissions satisfy, and else gets 401', async () => {
    await start({ adapter });
    const entries = Object.keys(STATUSES).map(async (path) => [
      path,
      [await app.status(`/${path}`), await app.status(`/${path}`, as('mia'))],
    ]);
    expect(Object.fromEntries(await Promise.all(entries))).toEqual(STATUSES);
    expect([(await app.send('/pages')).body, (await app.send('/pages', as('mia'))).body]).toEqual([
      [1, 4],
      [1, 2, 4],
    ]);
  });

  it("a guest's stream ends when its page is no longer published", async () => {
    await start({ adapter });
    const stream = await open('/events/1');
    expect(await delivers(stream)).toBe(true);
    pages[0].published = false;
    expect(await delivers(stream)).toBe(false);
  });
});

it.each([
  [['news:read', 'page:read:1'], false],
  [undefined, true],
])(
  "with the guestPermissions %j, a user's open stream outlives their login: %s",
  async (guestPermissions, goesOn) => {
    @Controller()
    class Open {
      @Sse('open') @Public() watch(@CurrentSubject() _subject) {
        return events();
      }
    }
    let user: string | undefined = 'mia';
    await start({ controllers: [Open], guestPermissions, identify: () => user });
    const stream = await open('/open');
    expect(await delivers(stream)).toBe(true);
    user = undefined;
    await app.security.logoutEverywhere('mia');
    expect(await delivers(stream)).toBe(goesOn);
  },
);

it("a guest's stream goes on behind a permissive filter, with a header of another scheme", async () => {
  const realms = [{ supports: ({ kind }) => kind === 'bearer', getAuthenticationInfo: () => null }];
  await start({ realms, chains: { '/**': 'authcBearer[permissive]' } });
  expect(await delivers(await open('/events/1', { authorization: 'Basic YTpi' }))).toBe(true);
});

it("a guest's kept records are renewed in a stream", async () => {
  let ids = [1];
  await start({ records: [{ ...PAGE, scopes: { published: () => ({ id: { in: ids } }) } }] });
  const stream = await open('/feed');
  ids = [4];
  await until(async () => (await delivers(stream)) && stream.data.at(-1) === '[4]');
});

it('an empty list is the same as none, and a malformed grant stops start-up', async () => {
  await expect(start({ guestPermissions: ['page::read'] })).rejects.toThrow(
    'In guestPermissions: ',
  );
  await expect(start({ guestPermissions: '*' })).rejects.toThrow('must be an array');
  await start({ guestPermissions: [] });
  expect([await app.status('/pages'), await app.status('/news')]).toEqual([401, 401]);
});

it("a guest's browser is sent to log in", async () => {
  await start({ loginUrl: '/guest' });
  const { status, headers } = await app.send('/checked/2', {
    headers: { accept: 'text/html', 'sec-fetch-mode': 'navigate' },
  });
  expect([status, headers.location]).toEqual([302, '/guest']);
});

it("a guest's principal matches nothing, not by ne and not under none", async () => {
  await start({ guestPermissions: ['page:read:*:own,others'] });
  expect((await app.send('/pages')).body).toEqual([]);
  const limits = { read: ({ principal }) => ({ bans: { none: { userName: principal } } }) };
  const guest = createGuest({
    guestPermissions: ['doc:read'],
    records: typesWith({ doc: { limits } }),
  });
  expect(await idsAmong(guest, 'doc:read', someRows().doc)).toEqual([11, 12]);
});

it("a guest's grants count in permits", async () => {
  const guestPermissions = ['doc:read:*:folder', 'folder:read:*:inherited', 'folder:read:2'];
  for (const create of [createGuest, createSubject])
    expect(
      await idsAmong(
        create({ guestPermissions, records: typesWith() }),
        'doc:read',
        someRows().doc,
      ),
    ).toEqual([12, 13]);
});

it("a guest is kept to the request's tenant", async () => {
  @Controller()
  class Billing {
    @Get('prices') @RequiresPermissions('prices:{tenant}') prices() {}
  }
  await start({
    controllers: [Pages, Billing],
    tenant: ({ headers }) => headers['x-org'],
    records: [{ ...PAGE, tenantField: 'org' }],
    guestPermissions: ['page:read:*:published', 'prices:acme'],
  });
  const seenIn = async (org?: string) => {
    const sent = { headers: org ? { 'x-org': org } : undefined };
    return [
      (await app.send('/pages', sent)).body,
      await app.status('/pages/1', sent),
      await app.status('/prices', sent),
      await answerTo(({ tenant }) => tenant, sent),
    ];
  };
  expect([await seenIn('acme'), await seenIn('beta'), await seenIn()]).toEqual([
    [[1], 200, 200, 'acme'],
    [[4], 401, 401, 'beta'],
    [[], 401, 401, undefined],
  ]);
  expect(createGuest({ tenant: 'acme' }).tenant).toBe('acme');
});

it("a login's limitTo narrows them", async () => {
  await start();
  const key = as('mia', { 'x-limit': 'page:read:2,3' });
  expect([
    (await app.send('/pages', key)).body,
    await app.status('/pages/1', key),
    await app.status('/news', key),
  ]).toEqual([[2], 403, 403]);
});

it('a key holds them, beside the login that made it', async () => {
  const keys = keyTable({ header: 'X-Api-Key' });
  const site = await startSite('express', {
    realms: [keys.realm],
    guestPermissions: ['news:read'],
  });
  app = site as any;
  const jar = await site.loggedIn(site.accounts.add({ login: { roles: ['contractor'] } }));
  const { key, hash, owner } = (await site.run(jar, createApiKey)).body.result;
  keys.rows.set(hash, { owner });
  const ask = (subject) => [subject.explain('news:read'), subject.isPermitted('news:write')];
  const { body } = await site.run(site.browser(), ask, { headers: { 'x-api-key': key } });
  expect(body.result).toMatchObject([{ permitted: true }, false]);
  expect(body.result[0].realms).toContainEqual({ realm: '(parent login)', outcome: 'granted' });
});

it('they stand while a realm is down, and nothing else does', async () => {
  await start({ realms: [{ getAuthorizationInfo: () => Promise.reject(new Error('Down')) }] });
  const statuses = ['news', 'pages/1', 'pages/3', 'news/1'].map((path) =>
    app.status(`/${path}`, as('mia')),
  );
  expect(await Promise.all(statuses)).toEqual([200, 200, 503, 503]);
});

it.each([{}, as('mia')])("a subject's own checks and lists show them, for %j", async (sent) => {
  await start({ realms: [{ getAuthorizationInfo: () => ({ permissions: ['other'] }) }] });
  const answers = await answerTo(
    async (subject) => [
      [
        subject.isPermitted('news:read'),
        subject.isPermitted('news:write'),
        subject.hasRole('news:read'),
      ],
      subject.listGrants().permissions.filter((each) => each !== 'other'),
      subject.permittedValues('news:?'),
      subject.explain('news:read').grantedBy,
      (await subject.explainRecord('page:read', pages[3])).scope,
    ],
    sent,
  );
  expect(answers).toEqual([
    [true, false, false],
    ['news:read', 'page:read:*:published,own'],
    { all: false, values: ['read'] },
    { realm: '(guestPermissions)', grant: 'news:read' },
    'published',
  ]);
});

it('the access map and OpenAPI show where a guest gets in', async () => {
  await start({ authSchemes: ['bearer'], realms: [{ getAuthenticationInfo: () => null }] });
  const { entries } = await app.app.get(AccessMap).read();
  const cells = Object.fromEntries(
    entries.map((each) => [each.target, each.guestRecords ?? each.guest]),
  );
  expect(cells).toMatchObject({
    '/pages': 'published or own',
    '/pages/:id': 'published or own',
    '/news': 'allowed',
    '/guest': 'allowed',
    '/profiles/:principal': 'allowed',
    '/chain/open': 'allowed',
    ...Object.fromEntries(
      ['/editable', '/news/:id', '/own', '/role', '/user', '/login', '/chain/closed'].map(
        (path) => [path, 'denied'],
      ),
    ),
  });
  expect(entries.find(({ target }) => target === '/news')!.user).toBe('allowed');

  const document: any = addSecurityToOpenApi(
    app.app,
    SwaggerModule.createDocument(app.app, new DocumentBuilder().build()),
  );
  expect(['/pages', '/editable'].map((path) => document.paths[path].get.security)).toEqual([
    [{ bearer: [] }, {}],
    [{ bearer: [] }],
  ]);
});
