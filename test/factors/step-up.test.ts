import { describe, expect, it } from '@jest/globals';
import { Controller, Get, Post } from '@nestjs/common';
import {
  AccessMap,
  ApiKeyRealm,
  BearerToken,
  createApiKey,
  RequiresFactor,
  RequiresRoles,
  RequiresUser,
} from 'nestjs-shiro';
import { addSecurityToOpenApi } from 'nestjs-shiro/swagger';
import { createSubject, runWith } from 'nestjs-shiro/testing';
import { TotpToken } from 'nestjs-shiro/totp';
import { keyTable } from '../keys/keys.js';
import { PASSWORD } from '../sessions/accounts.js';
import { API, bearer, credentials, REMEMBER, SID, whoIs } from '../sessions/site.js';
import { delivers, streamOpener } from '../streams/streams.js';
import { ADAPTERS, startApp } from '../support/app.js';
import { closingAfterEach } from '../support/short-lived.js';
import {
  FactorController,
  GUEST,
  JSON_API,
  MINUTE,
  pass,
  startFactorSite,
  useFactorSite,
  Vault,
} from './site.js';

const start = closingAfterEach(startFactorSite);
const startPlain = closingAfterEach(startApp);

/** A bearer token is the JSON of the realm's answer. */
const anyBearer = {
  name: 'bearers',
  supports: ({ kind }) => kind === 'bearer',
  getAuthenticationInfo: ({ token }) => ({ verified: true, ...JSON.parse(atob(token)) }),
};
const bearerOf = (info: object) => bearer(btoa(JSON.stringify(info)));

describe.each(ADAPTERS)('a rule that asks for a factor, on %s', (adapter) => {
  const keys = keyTable({ header: 'X-Api-Key' });
  const site = useFactorSite(adapter, {
    realms: [keys.realm, anyBearer as any],
    authSchemes: ['basic', 'bearer'],
    subjectContext: true,
  });
  const open = streamOpener(() => site as any);
  const optional = () => site.enrolled({}).name;
  const passed = async (jar, sent = {}) => {
    const paths = ['totp', 'either', 'fresh', 'password', 'both'].map((each) => `/needs/${each}`);
    const all = [...paths, '/chain'];
    const statuses = await Promise.all(
      all.map((path) => jar.status(path, { ...JSON_API, ...sent })),
    );
    expect(statuses.filter((status) => status !== 200 && status !== 401)).toEqual([]);
    return all.filter((_, place) => statuses[place] === 200).map((path) => path.split('/').at(-1));
  };

  it('passes exactly while its proof is there, and young enough', async () => {
    pass(0);
    const { name, recoveryCodes } = site.enrolled({});
    const jar = await site.afterPassword(name);
    expect(await passed(site.browser())).toEqual([]);
    expect(await passed(jar)).toEqual(['password']);
    pass(1001);
    await site.verify(jar, { recovery: recoveryCodes[0] });
    expect(await passed(jar)).toEqual(['either']);
    await site.verify(jar, { code: site.codes.of(name) });
    pass(MINUTE);
    expect(await passed(jar)).toEqual(['totp', 'either', 'fresh', 'both', 'chain']);
    pass(1);
    expect(await passed(jar)).toEqual(['totp', 'either', 'both']);
    await site.verify(jar, credentials(name));
    expect(await passed(jar)).toEqual(['totp', 'either', 'password', 'both']);
  });

  it('can be checked in a handler, where a mistake shows for every user', async () => {
    const jar = await site.afterCode(optional());
    pass(2 * MINUTE);
    const check = (...args: unknown[]) => site.run(jar, (it) => (it.checkFactor as any)(...args));
    expect((await check(['sms', 'totp'])).status).toBe(201);
    expect((await check('totp', { within: MINUTE })).body.factors).toEqual(['totp']);
    for (const options of [{ within: undefined }, { within: '5m' }, MINUTE])
      expect((await check('totp', options)).status).toBe(500);
  });

  it('names the factors to a user, and raises no prompt for Basic', async () => {
    const jar = await site.afterPassword(optional());
    const { status, body, headers } = await jar.send('/chain', JSON_API);
    expect([status, headers['www-authenticate']]).toEqual([401, undefined]);
    expect(body).toEqual({
      statusCode: 401,
      message: 'Unauthorized',
      factors: ['totp', 'passkey'],
    });
  });

  it('sends a browser to the factor page and back, and a guest to the login page', async () => {
    const name = optional();
    const jar = await site.afterPassword(name);
    expect((await jar.send('/needs/fresh?a=1')).headers.location).toBe('/factor?factor=totp');
    expect((await site.verify(jar, { code: site.codes.of(name) })).body.saved).toBe(
      '/needs/fresh?a=1',
    );
    expect((await site.send('/needs/fresh')).headers.location).toBe('/login');
  });

  it('sends a remembered user to log in, and takes no code from them', async () => {
    const name = optional();
    const jar = (await site.afterCode(name, { rememberMe: true })).copy(REMEMBER);
    expect((await jar.send('/needs/totp')).headers.location).toBe('/login');
    expect((await site.verify(jar, { code: site.codes.of(name) })).status).toBe(401);
    expect(site.codes.rows.get(name)!.step).toBe(0);
    expect(await passed(jar)).toEqual([]);
  });

  it('renews the secret, and keeps the attributes, the remember-me token and the time of the login', async () => {
    const name = optional();
    const jar = await site.afterPassword(name, { rememberMe: true });
    await site.run(jar, ({ session }) => session!.setAttribute('cart', [1]));
    const [before] = await site.security.sessionsOf(name);
    const stolen = jar.copy(SID);
    pass(MINUTE);
    await site.verify(jar, { code: site.codes.of(name) });
    expect(await whoIs(stolen)).toBe('guest');
    const { body } = await site.run(jar, ({ session }) => session!.getAttribute('cart'));
    expect(body.result).toEqual([1]);
    const after = await site.security.sessionsOf(name);
    expect(after.map(({ createdAt }) => createdAt)).toEqual([before.createdAt]);
    await site.security.endSession(after[0].id);
    expect(await whoIs(jar)).toBe('guest');
  });

  it('keeps its id, and can be ended by the one that was listed before', async () => {
    const name = optional();
    const jar = await site.afterPassword(name);
    const [{ id }] = await site.security.sessionsOf(name);
    for (let round = 0; round < 2; round++) await site.verify(jar, credentials(name));
    expect((await site.run(jar, ({ session }) => session!.id)).body.result).toBe(id);
    expect(await site.security.sessionsOf(name)).toMatchObject([{ id }]);
    expect([await site.security.endSession(id), await whoIs(jar)]).toEqual([true, 'guest']);
  });

  it('is not undone by a request that was sent with the old cookie and remember-me', async () => {
    const name = optional();
    const jar = await site.afterPassword(name, { rememberMe: true });
    const underWay = jar.copy();
    await site.verify(jar, { code: site.codes.of(name) });
    const late = () => underWay.copy().send('/known');
    expect(await late()).toMatchObject({ status: 200, body: { isRemembered: true } });
    expect((await late()).headers['set-cookie']).toBeUndefined();
    pass(MINUTE);
    expect((await late()).headers['set-cookie']).toBeDefined();
  });

  it("takes no other user's password, and tells a wrong one from none of those", async () => {
    const jar = await site.afterPassword(optional());
    pass(2000);
    const other = await site.verify(jar, credentials(optional()));
    const wrong = await site.verify(jar, credentials(optional(), { password: 'wrong' }));
    expect([other.status, other.body]).toEqual([401, wrong.body]);
    expect(await passed(jar)).toEqual([]);
  });

  it("under runAs has the real user's factors, and takes only that user's proofs", async () => {
    const [admin, user] = [optional(), optional()];
    await site.afterCode(user);
    const jar = await site.afterPassword(admin);
    await site.run(jar, (subject) => subject.runAs(user));
    expect(await jar.status('/needs/totp', JSON_API)).toBe(401);
    expect((await site.verify(jar, { code: site.codes.of(user) })).status).toBe(401);
    expect((await site.verify(jar, credentials(user))).status).toBe(401);
    expect((await site.verify(jar, { code: site.codes.of(admin) })).body.principal).toBe(user);
    expect([await whoIs(jar), await jar.status('/needs/totp')]).toEqual([user, 200]);
    await site.run(jar, (subject) => subject.releaseRunAs());
    expect([await whoIs(jar), await jar.status('/needs/totp')]).toEqual([admin, 200]);
  });

  it('is never passed by a key, which takes no proof and is none', async () => {
    const name = optional();
    const jar = await site.afterCode(name);
    const { key, hash, owner } = (await site.run(jar, createApiKey)).body.result;
    keys.rows.set(hash, { owner });
    const headers = { 'x-api-key': key };
    expect(await passed(site.browser(), { headers })).toEqual([]);
    const code = site.codes.of(name);
    expect((await site.verify(site.browser(), { code }, { headers })).status).toBe(403);
    expect(site.codes.rows.get(name)!.step).toBe(0);
    expect((await site.run(jar, (it) => it.verify(new BearerToken(key)))).status).toBe(401);
    const byKey = site.browser();
    await site.run(byKey, (subject) => subject.login(new BearerToken(key)));
    expect([await whoIs(byKey), (await site.verify(byKey, { code })).status]).toEqual([name, 403]);
    const { key: ownerless } = keys.issue({ principal: name });
    const sent = { headers: { 'x-api-key': ownerless } };
    expect((await site.verify(site.browser(), { code }, sent)).status).toBe(403);
  });

  it('takes a Basic password as fresh in each request, and does not send its browser to the factor page', async () => {
    const basic = `${optional()}:${PASSWORD}`;
    expect(await site.status('/needs/password', { basic })).toBe(200);
    pass(2000);
    expect(await site.status('/needs/password', { basic })).toBe(200);
    const headers = { 'sec-fetch-mode': 'navigate' };
    expect(await site.status('/needs/totp', { basic, headers })).toBe(401);
    const byBearer = { ...headers, ...bearerOf({ principal: 'robot' }).headers };
    expect(await site.status('/needs/totp', { headers: byBearer })).toBe(401);
    const limited = await site.afterPassword(site.accounts.add({ login: { limitTo: {} } }));
    expect(await limited.status('/needs/totp')).toBe(401);
  });

  it('takes the factors that a realm gives with a bearer token', async () => {
    const sent = (info) => bearerOf({ principal: 'robot', ...info });
    const factors = { totp: Date.now() - 2 * MINUTE };
    expect(await passed(site.browser(), sent({ factors }))).toEqual(['totp', 'either']);
    expect(await passed(site.browser(), sent({ factors, limitTo: {} }))).toEqual([]);
    const { headers } = await site.send('/needs/fresh', sent({ factors }));
    expect(headers['www-authenticate']).toContain('error="insufficient_user_authentication"');
    const requiresFactor = ['totp'];
    expect(await site.status('/private', sent({ requiresFactor }))).toBe(401);
    expect(await site.status('/private', sent({ requiresFactor, factors }))).toBe(200);
  });

  it.each([
    [{ totp: true }],
    [{ totp: 1 }],
    [{ totp: 1_767_000_000 }],
    [{ totp: 9e12 }],
    [{ totp: '1767000000000' }],
    [['totp']],
    ['totp'],
  ])('takes %j from a realm for no proof', async (factors) => {
    const sent = bearerOf({ principal: 'robot', factors, requiresFactor: null });
    expect((await site.send('/state', sent)).body).toEqual({ ...GUEST, principal: 'robot' });
    expect(site.logs.join()).toContain('Give the time at which the user proved');
  });

  it('keeps a proof with no session for its request alone, where a service method sees it', async () => {
    const name = optional();
    const sent = bearerOf({ principal: name });
    const run = (action) => site.run(site.browser(), action, sent);
    const { body } = await run(async (subject) => {
      await subject.runAs('other');
      await subject.verify(new TotpToken(site.codes.of(name)));
      await subject.releaseRunAs();
      return new Vault().open();
    });
    expect(body.result).toBe('opened');
    expect((await run(() => new Vault().open())).body.factors).toEqual(['totp']);
    const again = new BearerToken(sent.headers.authorization.slice(7));
    expect((await run((subject) => subject.verify(again))).status).toBe(401);
  });

  it.each(['/needs/stream', '/chain/stream'])('ends %s when the proof is too old', async (path) => {
    pass(0);
    const jar = await site.afterCode(optional());
    const stream = await open(path, { cookie: jar.header });
    pass(MINUTE);
    expect(await delivers(stream)).toBe(true);
    pass(1);
    expect(await delivers(stream)).toBe(false);
  });

  it("fails a stream's checkFactor after its user was logged out", async () => {
    const name = optional();
    await open('/needs/checking-stream', { cookie: (await site.afterCode(name)).header });
    const [check] = site.app.get(FactorController).checks;
    check();
    await site.security.logoutEverywhere(name);
    expect(check).toThrow();
  });

  it('ends a stream whose Basic login has got a limit since', async () => {
    const name = optional();
    const authorization = `Basic ${Buffer.from(`${name}:${PASSWORD}`).toString('base64')}`;
    const stream = await open('/needs/password-stream', { authorization });
    site.accounts.byName.get(name)!.login = { limitTo: {} };
    await site.security.invalidate(name);
    expect(await delivers(stream)).toBe(false);
  });

  it('is refused, with no code used up, once the answer has gone', async () => {
    const name = optional();
    const jar = await site.afterPassword(name);
    for (const [from, sent] of [
      [jar, {}],
      [site.browser(), bearer(await site.tokenFor(name))],
    ] as const) {
      const error = await new Promise<any>((resolve) => {
        const late = (subject) =>
          void setTimeout(
            () => subject.verify(new TotpToken(site.codes.of(name))).then(resolve, resolve),
            50,
          );
        void site.run(from, late, sent);
      });
      expect(error.message).toContain('Await it before you answer');
    }
    expect(site.codes.rows.get(name)!.step).toBe(0);
  });

  it("keeps the age of a stream's Basic password when it is checked again", async () => {
    pass(0);
    const name = optional();
    const authorization = `Basic ${Buffer.from(`${name}:${PASSWORD}`).toString('base64')}`;
    const stream = await open('/needs/password-stream', { authorization });
    pass(MINUTE);
    await site.security.invalidate(name);
    expect(await delivers(stream)).toBe(true);
    pass(1);
    expect(await delivers(stream)).toBe(false);
  });
});

describe('the factors that identify gives', () => {
  const identify = ({ headers }) => headers['x-user'] && JSON.parse(headers['x-user']);
  const as = (user: object) => ({ headers: { ...API, 'x-user': JSON.stringify(user) } });

  it('count, unless the login is limited, and a wrong one is an error', async () => {
    const site = await start('express', { identify });
    const user = { principal: 'ann', factors: { totp: Date.now() } };
    expect(await site.status('/needs/fresh', as(user))).toBe(200);
    expect(await site.status('/needs/fresh', as({ ...user, limitTo: {} }))).toBe(401);
    expect(await site.status('/needs/fresh', as({ principal: 'ann' }))).toBe(401);
    expect(await site.status('/open', as({ ...user, factors: { totp: true } }))).toBe(500);
  });

  it("are not guessed at by another site's form, where a cookie may name the user", async () => {
    const site = await start('express', { identify: () => 'ann' });
    site.codes.enrol('ann');
    const statusOf = (kind: 'form' | 'json', more = {}) => {
      const headers = { 'sec-fetch-site': 'cross-site', ...more };
      return site.status('/verify', { [kind]: { code: site.codes.of('ann') }, headers });
    };
    expect([
      await statusOf('form'),
      await statusOf('form', { authorization: 'Basic YTpi' }),
    ]).toEqual([403, 403]);
    // A browser sends these two only if the app's CORS lets it.
    expect([await statusOf('json'), await statusOf('form', { authorization: 'Bearer a' })]).toEqual(
      [201, 201],
    );
  });

  it('can be added to by a password only where one realm logs users in', async () => {
    const second = { name: 'second', getAuthenticationInfo: () => null };
    const statuses: number[] = [];
    for (const realms of [[], [second]]) {
      const site = await start('express', { identify, realms });
      const [name, other] = [site.accounts.add(), site.accounts.add()];
      for (const each of [name, other])
        statuses.push(
          (await site.verify(site.browser(), credentials(each), as({ principal: name }))).status,
        );
    }
    expect(statuses).toEqual([201, 401, 401, 401]);
  });

  // The app's guard names the user only after the chain has found the session.
  it.each([
    ['session', 'same', ['password', 'sms', 'totp']],
    ['session', 'other', ['sms']],
    ['session', 'limited', []],
    ['remembered', 'same', []],
    ['remembered', 'other', []],
    ['runAs', 'same', ['password', 'totp']],
    ['runAs', 'other', []],
  ])('beside a %s, for the %s user, leave %j', async (kind, who, expected) => {
    const site = await start(
      'express',
      { identify: (request) => request.user, subjectContext: true },
      {
        prepare: (app) =>
          app.useGlobalGuards({
            async canActivate(context) {
              const request = context.switchToHttp().getRequest();
              await site.security.currentSubject();
              request.user = identify(request);
              return true;
            },
          }),
      },
    );
    const { name } = site.enrolled();
    let jar = await site.afterCode(name, { rememberMe: true });
    if (kind === 'remembered') jar = jar.copy(REMEMBER);
    if (kind === 'runAs') await site.run(jar, (subject) => subject.runAs('assumed'));
    const own = kind === 'runAs' ? 'assumed' : name;
    const sent = as({
      principal: who === 'other' ? 'other' : own,
      factors: { sms: Date.now() },
      ...(who === 'limited' && { limitTo: {} }),
    });
    expect(Object.keys((await site.stateOf(jar, sent)).factors).sort()).toEqual(expected);
    const { status, body } = await site.verify(jar, { code: site.codes.of(name) }, sent);
    if (status === 201) expect(Object.keys(body.factors).sort()).toEqual(expected);
    expect(status).toBe(kind === 'remembered' ? 401 : who === 'same' ? 201 : 403);
  });
});

it("names a login realm's proof by the kind of its token, if it is of this user", async () => {
  const links = {
    name: 'links',
    supports: ({ kind }) => kind === 'mail-link',
    getAuthenticationInfo: ({ to }) => ({ principal: to, verified: true }),
  };
  const site = await start('express', { realms: [links as any] });
  const jar = site.browser();
  const link = (to: string) => ({ kind: 'mail-link', to });
  await site.run(jar, (subject) => subject.login(link('ann')));
  expect((await site.stateOf(jar)).factors).toEqual({});
  expect((await site.verify(jar, { token: link('bob') })).status).toBe(401);
  expect((await site.verify(jar, credentials(site.accounts.add({}, 'ann')))).status).toBe(401);
  const { body } = await site.verify(jar, { token: link('ann') });
  expect(body.factors).toEqual({ 'mail-link': expect.any(Number) });
});

it('a key gives no factor through a realm that passes it on, by Basic or in a token of its own', async () => {
  const keys = keyTable();
  const passingOn = {
    name: 'passing on',
    supports: ({ kind }) => kind !== 'totp',
    async getAuthenticationInfo({ username, password, key = password }) {
      const info = await keys.realm.getAuthenticationInfo(
        new BearerToken(key === 'any' ? username : key),
      );
      return info && { ...info, factors: { totp: Date.now() } };
    },
  };
  const site = await start('express', { realms: [passingOn as any], authSchemes: ['basic'] });
  const { key: ownerless } = keys.issue({ principal: 'ann' });
  for (const basic of [`any:${ownerless}`, `${ownerless}:any`])
    expect((await site.send('/state', { basic })).body).toEqual({ ...GUEST, principal: 'ann' });
  const { key, hash, owner } = (await site.run(await site.loggedIn(), createApiKey)).body.result;
  keys.rows.set(hash, { owner });
  const jar = site.browser();
  await site.run(jar, (subject) => subject.login({ kind: 'own', key } as any));
  expect(await site.stateOf(jar)).toEqual({ ...GUEST, principal: expect.any(String) });
});

it("a password goes to getAuthenticationInfo, with the user's tenant, also in a realm that has verifyFactor", async () => {
  const both = {
    getAuthenticationInfo: ({ username, password, tenant }) =>
      password === `of ${tenant}` ? { principal: username, verified: true } : null,
    verifyFactor: () => true,
  };
  const site = await start('express', { realms: [both as any], tenant: () => 'a' });
  const jar = await site.afterPassword('ann', { password: 'of a' });
  const statusOf = async (password) =>
    (await site.verify(jar, { username: 'ann', password })).status;
  expect([await statusOf('of b'), await statusOf('of a')]).toEqual([401, 201]);
});

it.each([
  [{}, false],
  [{ limitedLogins: 'need-grant' }, false],
  [{ realms: [{ name: 'namesakes', getAuthenticationInfo: () => null }] }, true],
])(
  'with %j, the audit fears namesakes: %s, and no limited login at a factor',
  async (more: any, isFeared) => {
    @Controller()
    class Payouts {
      @Post('payouts') @RequiresUser() @RequiresFactor('totp') pay() {}
    }
    const keys = isFeared ? [] : [keyTable({ header: 'X-Api-Key' }).realm];
    const { logs } = await start('express', { realms: keys, ...more }, { controllers: [Payouts] });
    expect(logs.join().includes("a second factor's user")).toBe(isFeared);
    expect(logs.join()).not.toContain('limited-login:Payouts');
  },
);

describe('at start-up', () => {
  const withDecorator = (...args: unknown[]) => {
    @Controller()
    class Routes {
      @Get() @((RequiresFactor as any)(...args)) get() {}
    }
    return startPlain({ controllers: [Routes], shiro: {} });
  };

  it.each([
    [[], 'a name such as "totp"'],
    [[[]], 'names no factor'],
    [['a b'], 'a name such as "totp"'],
    [['totp', 'passkey'], "(['totp', 'passkey']) for any one"],
    [['totp', 300_000], "('totp', { within: 300_000 })"],
    [['totp', { maxAge: 300_000 }], "('totp', { within: 300_000 })"],
    [['totp', { within: undefined }], "('totp', { within: 300_000 })"],
    [['totp', null], "('totp', { within: 300_000 })"],
    [['totp', { within: 300 }], 'milliseconds'],
    [['totp', { within: '5m' }], 'milliseconds'],
    [['totp', { within: NaN }], 'milliseconds'],
    [['totp', { within: null }], 'milliseconds'],
  ])('@RequiresFactor(...%j) is refused', async (args, message) => {
    await expect(withDecorator(...args)).rejects.toThrow(message);
  });

  it.each([
    ['factor', 'names no factor'],
    ['factor[within=300000]', 'names no factor'],
    ['factor[totp, 300000]', 'a name such as "totp"'],
    ['factor[totp, maxAge=300000]', 'a name such as "totp"'],
    ['factor[totp, within]', 'milliseconds'],
    ['factor[totp, within=]', 'milliseconds'],
    ['factor[totp, within=5m]', 'milliseconds'],
    ['factor[totp, within=1000, within=2000]', 'once'],
  ])('the chain %s is refused', async (chain, message) => {
    await expect(startPlain({ shiro: { chains: { '/**': chain } } })).rejects.toThrow(message);
  });

  it.each([
    ['authc', true],
    ['anon', false],
  ])('a factor page under %s gets a notice: %s', async (chain, isNoticed) => {
    const chains = { '/factor': chain };
    const { logs } = await startPlain({ shiro: { factorUrl: '/factor?a=1', chains } });
    expect(logs.join().includes('closed-factor-page:/factor')).toBe(isNoticed);
  });
});

it('shows in the access map and in OpenAPI', async () => {
  @Controller()
  class Routes {
    @Get('a') @RequiresFactor(['totp', 'passkey'], { within: 5 * MINUTE }) a() {}
    @Get('b') @RequiresRoles('admin') b() {}
  }
  const shiro = { identify: () => undefined, chains: { '/b': 'factor[totp]' } };
  const { app } = await startPlain({ controllers: [Routes], shiro });
  expect((await app.get(AccessMap).read()).entries).toMatchObject([
    { rule: 'factor totp or passkey within 5 min', guest: 'denied', user: 'depends' },
    { rule: 'factor totp, role admin', user: 'denied', roles: { admin: 'depends' } },
  ]);
  const document = { paths: { '/a': { get: {} as any }, '/b': { get: {} as any } } };
  const { '/a': a, '/b': b } = addSecurityToOpenApi(app, document).paths;
  expect(a.get['x-required-factors']).toEqual([{ any: ['totp', 'passkey'], within: 5 * MINUTE }]);
  expect(a.get.responses).toEqual({ 401: { description: expect.stringContaining('factors') } });
  expect(b.get['x-required-factors']).toEqual([{ any: ['totp'] }]);
});

it.each([
  [{}, 'opened'],
  [{ remembered: true }, 401],
  [{ limitTo: {} }, 401],
  [{ factors: undefined }, 401],
])('a test subject with factors and %j gets %s', async (more, expected) => {
  const subject = createSubject({ factors: { totp: new Date() }, ...more });
  const result = runWith(subject, () => new Vault().open());
  expect(await result.catch((error) => error.getStatus())).toBe(expected);
});

describe('a key whose realm has come to require a factor', () => {
  let requiresFactor: string | undefined;
  class Stricter extends ApiKeyRealm {
    async getAuthenticationInfo(token) {
      return { ...(await super.getAuthenticationInfo(token))!, requiresFactor };
    }
  }
  const realms = [new Stricter({ header: 'X-Api-Key', find: () => ({ principal: 'ann' }) })];
  const site = useFactorSite('fastify', { realms });
  const open = streamOpener(() => site as any);

  it('loses its open stream', async () => {
    const stream = await open('/needs/user-stream', { 'x-api-key': createApiKey().key });
    await site.security.invalidate('ann');
    expect(await delivers(stream)).toBe(true);
    requiresFactor = 'totp';
    await site.security.invalidate('ann');
    expect(await delivers(stream)).toBe(false);
  });
});
