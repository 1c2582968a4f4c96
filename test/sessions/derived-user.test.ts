// A global guard fills `request.user` from the subject of our own session, and `identify` reads that.
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it, jest } from '@jest/globals';
import { Controller, Get, Put, Query, Sse } from '@nestjs/common';
import {
  createApiKey,
  CurrentSubject,
  RequiresAuthentication,
  RequiresPermissions,
  RequiresRoles,
  RequiresUser,
  SecurityManager,
  UsernamePasswordToken,
} from 'nestjs-shiro';
import { delivers, events, streamOpener } from '../streams/streams.js';
import { ADAPTERS, type TestApp } from '../support/app.js';
import { shortLivedApps } from '../support/short-lived.js';
import { JsonStore } from './json-store.js';

const start = shortLivedApps();
let app: TestApp;
const open = streamOpener(() => app);
const READ_ONLY = { permissions: ['doc:read'] };
const API = { accept: 'application/json' };

@Controller()
class Routes {
  @Get('fresh') @RequiresAuthentication() fresh() {}
  @Get('delete') @RequiresPermissions('doc:delete') remove() {}
  @Get('admin') @RequiresRoles('admin') admin() {}
  @Get('session') @RequiresUser() session(@CurrentSubject() subject) {
    return [subject.principal, subject.session !== undefined];
  }
  @Get('report') @RequiresPermissions('report:read') report() {}
  @Get('secret') @RequiresPermissions('file:read:secret') secret() {}
  @Get('key') @RequiresUser() key(@CurrentSubject() subject) {
    return createApiKey(subject);
  }
  @Get('tenant') @RequiresUser() tenant(@CurrentSubject() subject) {
    return [subject.principal, subject.principals.tenant];
  }
  @Get('there-and-back') @RequiresUser() async thereAndBack(@CurrentSubject() subject) {
    await subject.runAs('bob');
    await subject.releaseRunAs();
  }
  @Get('team') @RequiresUser() team(@CurrentSubject() subject) {
    return subject.attributes;
  }
  @Get('who') @RequiresUser() who(@CurrentSubject() subject) {
    const { principal, realPrincipal } = subject;
    return [principal, realPrincipal, subject.hasRole('admin'), subject.isPermitted('doc:delete')];
  }
  @Get('run-as') @RequiresUser() async runAs(@CurrentSubject() subject, @Query('as') as) {
    await subject.runAs(as ?? 'bob', { realm: as && 'customers' });
    return this.who(subject);
  }
  @Get('run-as-self') @RequiresUser() async runAsSelf(@CurrentSubject() subject) {
    await subject.runAs(subject.principal);
    return this.who(subject);
  }
  @Get('release-twice') @RequiresUser() async releaseTwice(@CurrentSubject() subject) {
    await subject.runAs('carl');
    await subject.releaseRunAs();
    return this.release(subject);
  }
  @Get('release') @RequiresUser() async release(@CurrentSubject() subject) {
    await subject.releaseRunAs();
    return this.who(subject);
  }
  @Sse('events') @RequiresUser() async events(@CurrentSubject() subject, @Query('as') as) {
    if (as) await subject.runAs(as);
    streaming = subject;
    return events();
  }
}
let streaming;

@Controller('users')
class Users {
  @Put(':id') update(@CurrentSubject() subject) {
    return subject.principal;
  }
}

const realm = {
  supports: () => true,
  getAuthenticationInfo: ({ username }) => ({
    principal: username,
    verified: true,
    attributes: { team: 'red', floor: 3 },
    // `invalidate` ends a session whose login has brought grants.
    ...(username !== 'plain' && { roles: ['admin'], permissions: ['report:*'] }),
    limitTo: username === 'reader' ? { permissions: ['doc:read'] } : undefined,
  }),
  getAuthorizationInfo: () => ({ permissions: ['doc'] }),
};

describe.each(ADAPTERS)('on %s', (adapter) => {
  /** `onRequest` is the guard's work. `early` is what a middleware has set before it. */
  async function startWith(
    onRequest: (request, subject) => unknown,
    { early = undefined as unknown, identify = (request) => request.user, shiro = {} } = {},
  ) {
    app = await start({
      adapter,
      controllers: [Routes],
      shiro: {
        realms: [realm],
        identify: (request) => identify(request.raw ?? request),
        subjectContext: true,
        loginUrl: '/login',
        chains: { '/login': 'authc' },
        ...shiro,
      },
      prepare(each) {
        const security = each.get(SecurityManager);
        each.use((request, _, next) => ((request.user = early), next()));
        each.useGlobalGuards({
          async canActivate(context) {
            const request = context.getArgByIndex(0);
            await onRequest(request.raw ?? request, await security.currentSubject());
            return true;
          },
        });
      },
    });
  }

  async function logIn(username: string, derive: (principal: string) => unknown, shiro = {}) {
    await startWith((request, { principal }) => (request.user = principal && derive(principal)), {
      shiro,
    });
    return cookiesOf(username);
  }

  async function cookiesOf(username: string) {
    const { headers } = await app.send('/login', {
      json: { username, password: 'any', rememberMe: true },
      headers: API,
    });
    const cookies = headers['set-cookie']!.map((each) => each.split(';')[0]!);
    const only = (name: string) => ({
      headers: { ...API, cookie: cookies.find((each) => each.startsWith(name))! },
    });
    return { session: only('shiro.sid'), remembered: only('shiro.remember') };
  }

  describe.each([
    ['the same id', (principal) => principal],
    ['the same id with roles', (principal) => ({ principal, roles: ['admin'] })],
    ['another id', (principal) => `id-of-${principal}`],
  ])('a user with %s', (_, derive) => {
    it('is still only remembered', async () => {
      const { session, remembered } = await logIn('ann', derive);
      expect([await app.status('/fresh', session), await app.status('/fresh', remembered)]).toEqual(
        [200, 401],
      );
    });

    it.each([
      ['ann', 200],
      ['reader', 403],
    ])("has the limit of %s's session", async (name, status) => {
      const { session } = await logIn(name, derive);
      expect(await app.status('/delete', session)).toBe(status);
    });

    it('has a stream that ends with the session', async () => {
      const stream = await open('/events', (await logIn('ann', derive)).session.headers);
      expect(await delivers(stream)).toBe(true);
      await app.security.logoutEverywhere('ann');
      expect(await delivers(stream)).toBe(false);
    });
  });

  describe.each([
    ['the same id with other roles', (principal) => ({ principal, roles: ['editor'] }), false],
    ['another id', (principal) => `id-of-${principal}`, false],
    ['the same id after a logout', (principal) => principal, true],
  ])('a user with %s', (_, derive, logsOut) => {
    const startDeriving = (shiro) =>
      startWith(
        async (request, subject) => {
          request.user = subject.principal && derive(subject.principal);
          if (request.user && logsOut) await subject.logout();
        },
        { shiro },
      );

    it.each([
      ['ann', 403],
      ['plain', 200],
    ])("is still restricted by a role of %s's login", async (name, status) => {
      const files = {
        name: 'file',
        fields: { id: 'string' },
        limits: { read: (subject) => ({ id: { ne: subject.hasRole('admin') ? 'secret' : '' } }) },
        load: (id) => ({ id }),
      };
      const grants = { name: 'files', getAuthorizationInfo: () => ({ permissions: ['file'] }) };
      await startDeriving({ realms: [realm, grants], records: [files] });
      expect(await app.status('/secret', (await cookiesOf(name)).session)).toBe(status);
    });

    it("does not get the grants of another realm's namesake, under runAs either", async () => {
      const staff = {
        name: 'staff',
        answersFor: 'own',
        getAuthorizationInfo: () => ({ roles: ['admin'] }),
      };
      await startDeriving({ realms: [realm, staff] });
      expect(await app.status('/admin', (await cookiesOf('plain')).session)).toBe(403);
      expect((await app.send('/run-as', (await cookiesOf('plain')).session)).body[2]).toBe(false);
    });

    it.each(['all', 'first'])(
      'does not shed the grants of the login under "%s"',
      async (authorizationStrategy) => {
        await startDeriving({ authorizationStrategy });
        expect(await app.status('/delete', (await cookiesOf('ann')).session)).toBe(403);
      },
    );
  });

  it("runAs of oneself sheds nothing that the guard's answer restricts", async () => {
    const { session } = await logIn('plain', (principal) => ({ principal, roles: ['admin'] }), {
      authorizationStrategy: 'first',
    });
    for (const path of ['/run-as-self', '/who'])
      expect((await app.send(path, session)).body).toEqual(['plain', 'plain', false, false]);
  });

  it('a filter runs once, and may find that the guard has taken a role away', async () => {
    const seen: boolean[] = [];
    const own = {
      isAccessAllowed: async (context) => seen.push((await context.subject()).hasRole('admin')) > 0,
    };
    const shiro = { filters: { own }, chains: { '/login': 'authc', '/who': 'own' } };
    const { session } = await logIn('ann', (principal) => ({ principal, roles: [] }), shiro);
    expect([await app.status('/who', session), seen]).toEqual([200, [false]]);
  });

  it.each([
    ['the same id', (principal) => principal],
    ['another id', (principal) => `id-of-${principal}`],
  ])('a user with %s keeps the parent of a session', async (_, derive) => {
    const store = new JsonStore();
    const { session } = await logIn('plain', derive, {
      session: { store },
      authorizationStrategy: 'first',
    });
    expect(await app.status('/delete', session)).toBe(200);
    // As a key's session has it.
    const record = store.records.find(({ fields }) => fields.kind === 'authenticated')!;
    const parents = [{ attributes: {}, grants: { roles: [], permissions: [] } }];
    const logins = JSON.stringify([{ ...JSON.parse(record.fields.logins)[0], parents }]);
    store.put({ ...record, fields: { ...record.fields, version: '3', logins } });
    expect([
      await app.status('/delete', session),
      (await app.send('/run-as-self', session)).body[3],
    ]).toEqual([403, false]);
  });

  it("a runAs of another id, and its release, write nothing to the session's logins", async () => {
    const store = new JsonStore();
    const { session } = await logIn('ann', () => 'id-1', { session: { store } });
    const update = jest.spyOn(store, 'update');
    expect(await app.status('/there-and-back', session)).toBe(200);
    expect(update.mock.calls.filter(([, { fields }]) => 'logins' in fields)).toEqual([]);
  });

  it('a stream ends if identify names another user after a revocation', async () => {
    let id = 'id-1';
    await startWith((request, { principal }) => (request.user = principal), {
      identify: ({ user }) => user && id,
    });
    const stream = await open('/events', (await cookiesOf('plain')).session.headers);
    expect(await delivers(stream)).toBe(true);
    id = 'id-2';
    await app.security.invalidate('id-1');
    expect(await delivers(stream)).toBe(false);
  });

  it('a second expired user does not bring the whole session back', async () => {
    const expired = (principal) => ({ principal, limitTo: READ_ONLY, expiresAt: 1 });
    await startWith((request) => (request.user = expired('ann')), { early: expired('bob') });
    expect(await app.status('/delete', (await cookiesOf('ann')).session)).toBe(401);
  });

  it("authcBasic does not get past the guard's expired user", async () => {
    const chains = { '/login': 'authc', '/**': 'authcBasic' };
    const { session } = await logIn('ann', (principal) => ({ principal, expiresAt: 1 }), {
      chains,
    });
    expect(await app.status('/delete', { ...session, basic: 'ann:any' })).toBe(401);
  });

  it('the same user keeps the session and its roles', async () => {
    const { session } = await logIn('ann', (principal) => principal);
    expect([
      (await app.send('/session', session)).body,
      await app.status('/admin', session),
    ]).toEqual([['ann', true], 200]);
  });

  it("the guard may take the session's role away", async () => {
    const { session } = await logIn('ann', (principal) => ({ principal, roles: [] }));
    expect(await app.status('/admin', session)).toBe(403);
  });

  it('a limit that the guard adds holds, in a stream too', async () => {
    const { session } = await logIn('ann', (principal) => ({
      principal,
      limitTo: { permissions: ['doc:read'] },
    }));
    expect(await app.status('/delete', session)).toBe(403);
    expect(await delivers(await open('/events', session.headers))).toBe(true);
    expect([streaming.isPermitted('doc:read'), streaming.isPermitted('doc:delete')]).toEqual([
      true,
      false,
    ]);
  });

  it.each([
    ['the same id', 'ann', '/events'],
    ['another id under runAs', 'id-1', '/events?as=bob'],
  ])('an expiry that the guard adds ends a stream, for %s', async (_, principal, path) => {
    let expiresAt;
    const { session } = await logIn('ann', () => ({
      principal,
      expiresAt: (expiresAt = Date.now() + 1000),
    }));
    const stream = await open(path, session.headers);
    expect(await delivers(stream)).toBe(true);
    await sleep(expiresAt - Date.now() + 10);
    expect(await delivers(stream)).toBe(false);
  });

  it("that expiry reaches the subject's checks between two events", async () => {
    const user = { principal: 'ann', expiresAt: 0 };
    const derive = () => Object.assign(user, { expiresAt: Date.now() + 500 });
    const stream = await open('/events', (await logIn('ann', derive)).session.headers);
    expect([await delivers(stream), streaming.isPermitted('doc:read')]).toEqual([true, true]);
    await sleep(user.expiresAt - Date.now() + 10);
    expect(() => streaming.checkPermissions('doc:read')).toThrow();
  });

  it.each([
    ['has expired', { expiresAt: 1 }, 401],
    ["is another tenant's", { tenant: 'b' }, 401],
    ["is no tenant's", { tenant: null }, 401],
    ['is good', { tenant: 'a' }, 403],
  ])('a limited user who %s does not get the whole session back', async (_, more, status) => {
    const derive = (principal) => ({ principal, limitTo: READ_ONLY, ...more });
    const { session } = await logIn('ann', derive, { tenant: () => 'a' });
    expect(await app.status('/delete', session)).toBe(status);
  });

  it.each([
    ['has expired', { expiresAt: 1 }],
    ["is another tenant's", { tenant: 'b' }],
  ])('a user who %s, and was there first, leaves the request to the cookie', async (_, more) => {
    await startWith(() => {}, {
      early: { principal: 'bob', ...more },
      shiro: { tenant: () => 'a' },
    });
    const { session } = await cookiesOf('ann');
    expect((await app.send('/session', session)).body).toEqual(['ann', true]);
  });

  it("the same id in another tenant is not the session's user", async () => {
    const { session } = await logIn('ann', (principal) => ({ principal, tenant: 'b' }));
    expect(await app.status('/admin', session)).toBe(403);
  });

  it.each([
    ['a limit', (principal) => ({ principal, limitTo: READ_ONLY }), ['ann', false]],
    ['another id', (principal) => `id-of-${principal}`, ['id-of-ann', true]],
  ])('a remembered user who sends their password keeps %s', async (_, derive, who) => {
    const chains = { '/login': 'authc', '/**': 'authcBasic' };
    const { remembered } = await logIn('ann', derive, { chains });
    const [principal, , , mayDelete] = (await app.send('/who', { ...remembered, basic: 'ann:any' }))
      .body;
    expect([principal, mayDelete]).toEqual(who);
  });

  it.each([
    ['session', 'plain'],
    ['remembered', 'plain'],
    ['remembered', 'id-1'],
  ])(
    'a stream under authcBasic, with a %s cookie, keeps the limit of %s',
    async (kind, principal) => {
      const chains = { '/login': 'authc', '/**': 'authcBasic' };
      const cookies = await logIn('plain', () => ({ principal, limitTo: READ_ONLY }), { chains });
      const authorization = `Basic ${btoa('plain:any')}`;
      const stream = await open('/events', { ...cookies[kind].headers, authorization });
      const stateOf = async () => [
        await delivers(stream),
        streaming.principal,
        streaming.isPermitted('doc:delete'),
      ];
      expect(await stateOf()).toEqual([true, principal, false]);
      await app.security.logoutEverywhere('plain');
      expect(await delivers(stream)).toBe(false);
    },
  );

  it("runAs to the same id in another realm does not bring the real user's roles", async () => {
    const realms = [realm, { name: 'customers', getAuthorizationInfo: () => undefined }];
    const { session } = await logIn('ann', (principal) => ({ principal, roles: ['admin'] }), {
      realms,
    });
    expect((await app.send('/run-as?as=ann', session)).body).toEqual(['ann', 'ann', false, true]);
  });

  describe('a session under runAs, whose user the guard gives another id', () => {
    async function asBob() {
      await startWith((request, { principal }) => {
        if (request.headers['x-map']) request.user = `id-of-${principal}`;
      });
      const { session } = await cookiesOf('ann');
      await app.send('/run-as', session);
      return { session, mapped: { headers: { ...session.headers, 'x-map': 'yes' } } };
    }

    it('still shows the real user, and can be released', async () => {
      const { session, mapped } = await asBob();
      expect([
        (await app.send('/who', mapped)).body,
        (await app.send('/release', mapped)).body,
        (await app.send('/who', session)).body,
      ]).toEqual([
        ['id-of-bob', 'ann', false, true],
        ['id-of-bob', 'id-of-bob', false, true],
        ['ann', 'ann', true, true],
      ]);
    });

    it('is released from behind one more runAs, and keeps the id that the guard gave', async () => {
      const { session, mapped } = await asBob();
      expect([
        (await app.send('/release-twice', mapped)).body,
        (await app.send('/who', session)).body,
      ]).toEqual([
        ['id-of-bob', 'id-of-bob', false, true],
        ['ann', 'ann', true, true],
      ]);
    });

    it('has a stream, under one more runAs, that ends with the session', async () => {
      const stream = await open('/events?as=carl', (await asBob()).mapped.headers);
      expect([await delivers(stream), streaming.principal]).toEqual([true, 'carl']);
      await app.security.logoutEverywhere('ann');
      expect(await delivers(stream)).toBe(false);
    });
  });

  it.each([{ roles: ['admin'] }, { permissions: ['report:read'] }])(
    'a revocation ends a stream for which the guard has copied %j',
    async (grants) => {
      const { session } = await logIn('plain', (principal) => ({ principal, ...grants }));
      const stream = await open('/events', session.headers);
      await app.security.invalidate('someone-else');
      expect(await delivers(stream)).toBe(true);
      await app.security.invalidate('plain');
      expect(await delivers(stream)).toBe(false);
    },
  );

  it.each([
    [
      'ends a stream for which the guard has copied roles to another id',
      { roles: ['admin'] },
      false,
    ],
    ['leaves the stream of another id that has no copied grants', {}, true],
  ])("a revocation of the session's user %s", async (_, grants, goesOn) => {
    const { session } = await logIn('plain', () => ({ principal: 'id-1', ...grants }));
    const stream = await open('/events', session.headers);
    expect(await delivers(stream)).toBe(true);
    await app.security.invalidate('plain');
    expect(await delivers(stream)).toBe(goesOn);
  });

  it('a user whom a middleware has derived, and the guard clears, gives way to the session', async () => {
    app = await start({
      adapter,
      controllers: [Users],
      shiro: {
        realms: [realm],
        identify: (request) => (request.raw ?? request).user,
        subjectContext: true,
        loginUrl: '/login',
        chains: { '/login': 'authc', '/**': 'authc' },
      },
      prepare(each) {
        const security = each.get(SecurityManager);
        each.use('/users', (request, _, next) =>
          security.currentSubject().then(() => ((request.user = 'id-1'), next())),
        );
        each.use('/users/me', (_, __, next) => next());
        each.useGlobalGuards({
          canActivate(context) {
            const request = context.getArgByIndex(0);
            return delete (request.raw ?? request).user;
          },
        });
      },
    });
    const { session } = await cookiesOf('ann');
    expect((await app.send('/users/me', { ...session, method: 'PUT' })).text).toBe('ann');
  });

  it('the grants and attributes that the guard names count, in place of those of the session', async () => {
    const { session } = await logIn('ann', (principal) => ({
      principal,
      permissions: ['report:read'],
      attributes: { team: 'blue' },
    }));
    expect([
      await app.status('/report', session),
      await app.status('/admin', session),
      (await app.send('/team', session)).body,
    ]).toEqual([200, 403, { team: 'blue', floor: 3 }]);
  });

  it('a logout in the guard frees the user whom it has derived of nothing', async () => {
    await startWith(async (request, subject) => {
      request.user = subject.principal;
      if (request.user) await subject.logout();
    });
    expect([
      await app.status('/delete', (await cookiesOf('ann')).session),
      await app.status('/delete', (await cookiesOf('reader')).session),
      await app.status('/fresh', (await cookiesOf('ann')).remembered),
    ]).toEqual([200, 403, 401]);
  });

  describe('a guard that narrows the user for one request', () => {
    async function sender() {
      await startWith((request, { principal, realPrincipal }) => {
        const narrowed = { principal: realPrincipal, roles: [], limitTo: READ_ONLY };
        const demoted = { principal: realPrincipal, roles: [] };
        request.user = { narrowed, demoted }[request.headers['x-as']] ?? principal;
      });
      const { headers } = (await cookiesOf('ann')).session;
      return async (path: string, as = 'usual') =>
        (await app.send(path, { headers: { ...headers, 'x-as': as } })).body;
    }

    it('holds through runAs, and is not saved with it', async () => {
      const send = await sender();
      expect([
        await send('/run-as', 'narrowed'),
        await send('/who'),
        await send('/release'),
      ]).toEqual([
        ['bob', 'ann', false, false],
        ['bob', 'ann', false, true],
        ['ann', 'ann', true, true],
      ]);
    });

    it.each([
      ['narrowed', false],
      ['demoted', true],
    ])('holds through releaseRunAs, as %s, and is not saved with it', async (as, mayDelete) => {
      const send = await sender();
      await send('/run-as');
      expect([await send('/release', as), await send('/who')]).toEqual([
        ['ann', 'ann', false, mayDelete],
        ['ann', 'ann', true, true],
      ]);
    });
  });

  describe('a guard that changes the login that identify gave, and sets request.user to match', () => {
    it('keeps the limit and the session of its login()', async () => {
      await startWith(
        async (request, subject) => {
          await subject.login(new UsernamePasswordToken('reader', 'any'));
          request.user = subject.principal;
        },
        { early: 'visitor' },
      );
      expect([await app.status('/delete'), (await app.send('/session')).body]).toEqual([
        403,
        ['reader', true],
      ]);
    });

    const runsAs = (user, early: unknown = { principal: 'ann', limitTo: READ_ONLY }) =>
      startWith(async (request, subject) => (await subject.runAs('bob'), (request.user = user())), {
        early,
      });

    it('keeps the limit and the real user of its runAs()', async () => {
      await runsAs(() => 'bob');
      expect((await app.send('/who')).body).toEqual(['bob', 'ann', false, false]);
    });

    it("does not give the real user's roles to the assumed one", async () => {
      await runsAs(() => ({ principal: 'ann', roles: ['admin'] }), 'ann');
      expect((await app.send('/who')).body).toEqual(['bob', 'ann', false, true]);
    });

    it('keeps the tenant for a user whom it names behind its runAs()', async () => {
      await runsAs(() => 'cleo', { principal: 'ann', tenant: 'a' });
      expect((await app.send('/tenant')).body).toEqual(['cleo', 'a']);
    });

    it('makes no key for a user whom it names behind its runAs()', async () => {
      await runsAs(() => 'id-of-bob');
      expect(await app.status('/key')).toBe(403);
    });

    it('is a guest if it clears the user behind its runAs()', async () => {
      await runsAs(() => undefined);
      expect(await app.status('/who', { headers: API })).toBe(401);
    });
  });

  it.each([
    ['the same id', (principal) => principal],
    ['another id', (principal) => `id-of-${principal}`],
  ])('after a revocation, a stream asks identify again for %s', async (_, idOf) => {
    let user: object | undefined = { permissions: ['report:read'] };
    await startWith((request, { principal }) => (request.user = principal && idOf(principal)), {
      identify: (request) => request.user && user && { ...user, principal: request.user },
    });
    const stream = await open('/events', (await cookiesOf('plain')).session.headers);
    expect([await delivers(stream), streaming.isPermitted('report:read')]).toEqual([true, true]);
    user = { permissions: [] };
    await app.security.invalidate(idOf('plain'));
    expect([await delivers(stream), streaming.isPermitted('report:read')]).toEqual([true, false]);
    user = undefined;
    await app.security.invalidate(idOf('plain'));
    expect(await delivers(stream)).toBe(false);
  });

  it('a stream that a user of another id opens under runAs ends with the session', async () => {
    const stream = await open('/events?as=bob', (await logIn('ann', () => 'id-1')).session.headers);
    expect([await delivers(stream), streaming.principal]).toEqual([true, 'bob']);
    await app.security.logoutEverywhere('ann');
    expect(await delivers(stream)).toBe(false);
  });

  it('a stream ends once an identity guard refuses its user, after a revocation', async () => {
    let isKnown = true;
    const canActivate = (context) => isKnown && Boolean((context.getArgByIndex(0).user = 'ann'));
    const shiro = { identify: (request) => request.user, identityGuards: [{ canActivate }] };
    app = await start({ adapter, controllers: [Routes], shiro });
    const stream = await open('/events');
    expect(await delivers(stream)).toBe(true);
    isKnown = false;
    await app.security.logoutEverywhere('ann');
    expect(await delivers(stream)).toBe(false);
  });
});
