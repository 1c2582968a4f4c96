import { describe, expect, it } from '@jest/globals';
import { BearerToken, createApiKey, UsernamePasswordToken } from 'nestjs-shiro';
import { TotpToken } from 'nestjs-shiro/totp';
import { PASSWORD } from '../sessions/accounts.js';
import { API, bearer, credentials, REMEMBER, SID, startSite, whoIs } from '../sessions/site.js';
import { ADAPTERS } from '../support/app.js';
import { closingAfterEach } from '../support/short-lived.js';
import {
  EITHER,
  GUEST,
  JSON_API,
  MINUTE,
  pass,
  PENDING,
  startFactorSite,
  useFactorSite,
} from './site.js';

const start = closingAfterEach(startFactorSite);
const startPlain = closingAfterEach(startSite);

describe.each(ADAPTERS)('a login that needs a factor, on %s', (adapter) => {
  const site = useFactorSite(adapter);

  it('takes a browser to the factor page, and then to the page that it wanted', async () => {
    const { name } = site.enrolled();
    const jar = site.browser();
    await jar.send('/private?a=1');
    const { status, headers } = await jar.send('/login', { form: credentials(name) });
    expect([status, headers.location]).toEqual([302, '/factor?factor=totp&factor=recovery-code']);
    const pendingCookie = jar.copy(SID);
    const { body } = await site.verify(jar, { code: site.codes.of(name) });
    expect(body).toEqual({
      principal: name,
      factors: { password: expect.any(Number), totp: expect.any(Number) },
      pendingFactors: [],
      saved: '/private?a=1',
    });
    expect(await jar.status('/private')).toBe(200);
    expect(await site.stateOf(pendingCookie)).toEqual(GUEST);
  });

  it('tells an API client which factors it may prove', async () => {
    const { name } = site.enrolled();
    const { status, body } = await site.send('/login', { json: credentials(name), headers: API });
    expect([status, body]).toEqual([
      401,
      { statusCode: 401, message: 'Unauthorized', factors: EITHER },
    ]);
  });

  it('is a guest until then, also to keys, runAs and lists of sessions', async () => {
    const { name } = site.enrolled({ requiresFactor: EITHER, roles: ['admin'] });
    const jar = await site.afterPassword(name);
    expect(await site.stateOf(jar)).toEqual(PENDING);
    for (const path of ['/private', '/known', '/admin', '/needs/password', '/chain'])
      expect([path, (await jar.send(path, JSON_API)).body]).toEqual([
        path,
        { statusCode: 401, message: 'Unauthorized' },
      ]);
    expect((await site.run(jar, createApiKey)).status).toBe(401);
    expect((await site.run(jar, (subject) => subject.runAs('other'))).status).toBe(401);
    const seen = await site.run(jar, (it) => [it.session, it.principals, it.hasRole('admin')]);
    expect(seen.body.result).toEqual([null, null, false]);
    expect(await site.security.sessionsOf(name)).toEqual([]);
    const { sessions } = await site.security.listSessions();
    expect(sessions.filter(({ principal }) => principal === name)).toEqual([]);
    expect(site.events.at(-1)).toMatchObject({
      reason: expect.stringContaining('waits for a factor'),
    });
  });

  it("resolves the app's own call of login with a guest, even if a user had logged in before", async () => {
    const { name } = site.enrolled();
    const jar = await site.loggedIn(undefined, { rememberMe: true });
    const { body } = await site.run(jar, async (subject) => {
      await subject.login(new UsernamePasswordToken(name, PASSWORD));
      return [subject.principal, subject.isAuthenticated, subject.pendingFactors];
    });
    expect(body.result).toEqual([null, false, EITHER]);
    expect(await site.stateOf(jar)).toEqual(PENDING);
  });

  it('takes the password and the code in one request', async () => {
    const { name } = site.enrolled();
    const jar = site.browser();
    await site.run(jar, async (subject) => {
      await subject.login(new UsernamePasswordToken(name, PASSWORD));
      await subject.verify(new TotpToken(site.codes.of(name)));
    });
    expect(await whoIs(jar)).toBe(name);
  });

  it('gives remember-me only once it is whole, and that has no factor', async () => {
    const { name } = site.enrolled();
    const jar = await site.afterPassword(name, { rememberMe: true });
    expect(jar.cookies.has(REMEMBER)).toBe(false);
    const asToken = site.browser({ [REMEMBER]: `${jar.cookies.get(SID)}.${jar.cookies.get(SID)}` });
    expect(await whoIs(asToken)).toBe('guest');
    await site.verify(jar, { code: site.codes.of(name) });
    const later = jar.copy(REMEMBER);
    expect(await site.stateOf(later)).toEqual({ ...GUEST, principal: name });
    await site.security.endSession((await site.security.sessionsOf(name))[0].id);
    expect(await whoIs(later.copy(REMEMBER))).toBe('guest');
    expect((await site.afterCode(name)).cookies.has(REMEMBER)).toBe(false);
  });

  it('ends together with its remember-me token', async () => {
    const jar = await site.afterCode(site.enrolled().name, { rememberMe: true });
    await jar.copy(REMEMBER).send('/logout', { method: 'POST' });
    expect(await whoIs(jar)).toBe('guest');
  });

  it("does not fall back on another's remember-me cookie beside it", async () => {
    const jar = await site.afterPassword(site.enrolled().name);
    const other = await site.loggedIn(undefined, { rememberMe: true });
    jar.cookies.set(REMEMBER, other.cookies.get(REMEMBER)!);
    expect(await site.stateOf(jar)).toEqual(PENDING);
  });

  it('lasts five minutes, however it is used, and a whole one lasts longer', async () => {
    const { name } = site.enrolled();
    pass(0);
    const [late, inTime] = [await site.afterPassword(name), await site.afterPassword(name)];
    pass(5 * MINUTE - 1);
    expect(await site.stateOf(late)).toEqual(PENDING);
    expect((await site.verify(inTime, { code: site.codes.of(name) })).status).toBe(201);
    pass(1);
    expect(await site.stateOf(late)).toEqual(GUEST);
    expect((await site.verify(late, { code: site.codes.of(name) })).status).toBe(401);
    expect(await whoIs(inTime)).toBe(name);
  });

  it('is not made whole by the password again, nor by a factor that it did not ask for', async () => {
    const { name, recoveryCodes } = site.enrolled({ requiresFactor: 'totp' });
    const jar = await site.afterPassword(name);
    expect((await site.verify(jar, credentials(name))).status).toBe(401);
    expect((await site.verify(jar, { recovery: recoveryCodes[0] })).status).toBe(401);
    expect(site.codes.rows.get(name)!.hashes.size).toBe(10);
    expect((await site.stateOf(jar)).pendingFactors).toEqual(['totp']);
  });

  it("is not made whole by another user's code", async () => {
    const [ann, bob] = [site.enrolled(), site.enrolled()];
    const jar = await site.afterPassword(ann.name);
    expect((await site.verify(jar, { code: site.codes.of(bob.name) })).status).toBe(401);
    expect((await site.verify(jar, { recovery: bob.recoveryCodes[0] })).status).toBe(401);
  });

  it('cannot be begun with a code', async () => {
    const { name } = site.enrolled();
    const code = site.codes.of(name);
    expect((await site.verify(site.browser(), { code })).status).toBe(401);
    const jar = site.browser();
    expect((await site.run(jar, (it) => it.login(new TotpToken(code)))).status).toBe(500);
    expect(await whoIs(jar)).toBe('guest');
  });

  const ENDINGS = {
    logout: (jar) => jar.copy().send('/logout', { method: 'POST' }),
    logoutEverywhere: (_, name) => site.security.logoutEverywhere(name),
    'invalidate of the roles that it brought': (_, name) => site.security.invalidate(name),
    'invalidateAll in a tenant': () => site.security.invalidateAll({ tenant: 'any' }),
  };
  describe.each(Object.entries(ENDINGS))('ends with %s', (_, end) => {
    const enrolled = () => site.enrolled({ requiresFactor: EITHER, roles: ['admin'] });

    it('before the code', async () => {
      const { name } = enrolled();
      const jar = await site.afterPassword(name);
      await end(jar, name);
      expect(await site.stateOf(jar)).toEqual(GUEST);
    });

    it('while the code is checked', async () => {
      const { name } = enrolled();
      const jar = await site.afterPassword(name, { rememberMe: true });
      site.codes.duringCheck = () => end(jar, name);
      const { status } = await site.verify(jar, { code: site.codes.of(name) });
      site.codes.duringCheck = undefined;
      expect([status, await whoIs(jar)]).toEqual([401, 'guest']);
      expect(await site.security.sessionsOf(name)).toEqual([]);
    });
  });

  it('shows no pending factors after a logout in the same request', async () => {
    const jar = await site.afterPassword(site.enrolled().name);
    const { body } = await site.run(jar, (it) => it.logout().then(() => it.pendingFactors));
    expect(body.result).toEqual([]);
  });

  it('is not let in if the factor is turned on while its password is checked', async () => {
    const account = { login: {} as object, duringLogin: undefined as any };
    const name = site.accounts.add(account);
    account.duringLogin = () => {
      Object.assign(account, { login: { requiresFactor: EITHER }, duringLogin: undefined });
      return site.security.logoutEverywhere(name);
    };
    expect(await whoIs(await site.afterPassword(name))).toBe('guest');
  });

  it('is refused where no session could keep it', async () => {
    const { name } = site.enrolled();
    expect(await site.status('/basic', { basic: `${name}:${PASSWORD}` })).toBe(401);
    const logIn = (subject) => subject.login(new UsernamePasswordToken(name, PASSWORD));
    expect((await site.run(site.browser(), logIn, {}, '/stateless/run')).status).toBe(401);
    expect(site.logs.join()).toContain('gave "requiresFactor" and it starts no session');
  });

  it('works with session tokens, and each proof gives a new one', async () => {
    const { name } = site.enrolled();
    const { body: first } = await site.send('/token', { json: credentials(name) });
    expect(first.pendingFactors).toEqual(EITHER);
    expect(Date.parse(first.expiresAt)).toBeLessThanOrEqual(Date.now() + 5 * MINUTE);
    const denied = await site.send('/private', bearer(first.token));
    expect(denied.status).toBe(401);
    expect(denied.headers['www-authenticate']).not.toContain('invalid_token');
    const json = { code: site.codes.of(name) };
    const { body, headers } = await site.send('/verify', { ...bearer(first.token), json });
    expect([headers['set-cookie'], headers['cache-control']]).toEqual([undefined, 'no-store']);
    expect(await site.status('/needs/fresh', bearer(body.token))).toBe(200);
    expect((await site.send('/state', bearer(first.token))).body).toEqual(GUEST);
    const asCookie = site.browser({ [SID]: first.token });
    expect(await site.stateOf(asCookie)).toEqual(GUEST);
  });

  it("refuses a code that another origin's page sends with the cookie", async () => {
    const { name } = site.enrolled();
    const jar = await site.afterPassword(name);
    const headers = { 'sec-fetch-site': 'cross-site' };
    expect((await site.verify(jar, { code: site.codes.of(name) }, { headers })).status).toBe(403);
  });

  it('keeps its limit and its expiry, and a limited login has no factors', async () => {
    pass(0);
    const login = { limitTo: { roles: ['other'] }, expiresAt: Date.now() + 2 * MINUTE };
    const { name } = site.enrolled({ requiresFactor: EITHER, ...login }, { roles: ['admin'] });
    const jar = await site.afterPassword(name);
    const { body } = await site.verify(jar, { code: site.codes.of(name) });
    expect([body, await site.stateOf(jar)]).toEqual(Array(2).fill({ ...GUEST, principal: name }));
    expect(await jar.status('/admin', JSON_API)).toBe(403);
    pass(2 * MINUTE);
    expect(await whoIs(jar)).toBe('guest');
  });

  it('is whole at once only with a proof that came with the password', async () => {
    const withProof = (age: number) =>
      site.afterPassword(
        site.enrolled({ requiresFactor: EITHER, factors: { totp: Date.now() - age } }).name,
      );
    expect(await (await withProof(0)).status('/needs/both')).toBe(200);
    expect(await site.stateOf(await withProof(2 * MINUTE))).toEqual(PENDING);
  });

  it('reports the login only once it is whole', async () => {
    const { name: principal } = site.enrolled();
    site.events.length = 0;
    const jar = await site.afterPassword(principal);
    await site.verify(jar, { code: site.codes.wrongFor(principal) });
    await site.verify(jar, { code: site.codes.of(principal) });
    await site.verify(jar, credentials(principal));
    const reason = 'incorrect-credentials';
    expect(site.events.filter(({ type }) => type !== 'denial')).toEqual([
      { type: 'login-pending', principal, factors: EITHER },
      { type: 'factor-failure', principal, factor: 'totp', reason, address: '127.0.0.1' },
      { type: 'factor', principal, factor: 'totp' },
      { type: 'login', principal, via: 'login' },
      { type: 'factor', principal, factor: 'password' },
    ]);
  });

  it.each([
    [null, 204],
    [[], 204],
    [false, 204],
    [0, 204],
    [['password'], 204],
    [['password', 'totp'], 503],
    [true, 503],
    ['', 503],
    [[1], 503],
    [{ totp: true }, 503],
    [new Set(['totp']), 503],
  ])('with requiresFactor %j gets %i', async (requiresFactor, status) => {
    const json = credentials(site.accounts.add({ login: { requiresFactor } }));
    expect(await site.status('/login', { json, headers: API })).toBe(status);
  });

  it.each([
    [{ requireFactor: ['totp'] }, 503],
    [{ requiresFactors: ['totp'] }, 503],
    [{ requires_factor: 'totp' }, 503],
    [{ requires_factor: true }, 503],
    [{ requires_factor: 1 }, 503],
    [{ requiredFactors: ['totp'] }, 503],
    [{ pendingFactors: ['totp'] }, 503],
    [{ factor: 'totp' }, 503],
    [{ factors: ['totp'] }, 503],
    [{ requiredFactors: ['totp'], requiresFactor: null }, 204],
    [{ requires_factor: false, factors: [{ id: 1 }], two_factor_secret: 'a' }, 204],
  ])('with %j gets %i', async (login, status) => {
    const json = credentials(site.accounts.add({ login }));
    expect(await site.status('/login', { json, headers: API })).toBe(status);
  });
});

it("leaves a row's own columns alone in an app that uses no factors", async () => {
  const site = await startPlain('express');
  for (const login of [{ requires_factor: 'sms', factors: ['sms'] }, { requiresFactor: true }]) {
    const name = site.accounts.add({ login });
    expect(await whoIs(await site.loggedIn(name))).toBe(name);
  }
  expect(site.logs.join()).toContain('It is ignored, since');
  const json = credentials(site.accounts.add({ login: { requiresFactor: 'totp' } }));
  expect(await site.status('/login', { json, headers: API })).toBe(401);
});

it('is a guest in another tenant, where its code is not even checked', async () => {
  const site = await start('express', { tenant: ({ headers }) => headers['x-tenant'] as string });
  const { name } = site.enrolled();
  const [inA, inB] = ['a', 'b'].map((each) => ({ headers: { ...API, 'x-tenant': each } }));
  const jar = site.browser();
  await jar.send('/login', { ...inA, json: credentials(name) });
  const code = site.codes.of(name);
  expect(await site.stateOf(jar, inB)).toEqual(GUEST);
  expect((await site.verify(jar, { code }, inB)).status).toBe(401);
  expect((await site.verify(jar, { code }, inA)).status).toBe(201);
});

it("does not push the user's whole sessions out, and counts among them once it is whole", async () => {
  const site = await start('express', { session: { maxPerPrincipal: 1 } });
  const { name } = site.enrolled();
  const first = await site.afterCode(name);
  const second = await site.afterPassword(name);
  expect((await site.verify(first, { code: site.codes.of(name) })).status).toBe(201);
  expect(await whoIs(first)).toBe(name);
  await site.verify(second, { code: site.codes.of(name) });
  expect([await whoIs(first), await whoIs(second)]).toEqual(['guest', name]);
});

it('gives a browser 401 with the factors if the app has no factor page', async () => {
  const site = await start('fastify', { factorUrl: undefined });
  const { status, body } = await site.send('/login', { form: credentials(site.enrolled().name) });
  expect([status, body.factors]).toEqual([401, EITHER]);
});

describe('where two realms accept the password', () => {
  const second = (answer: (name: string) => object | null, more = {}) => ({
    name: 'second',
    getAuthenticationInfo({ username }) {
      const info = answer(username);
      return info && { principal: username, verified: true, ...info };
    },
    ...more,
  });
  const down = () => {
    throw new Error('down');
  };

  it('each gets the factor that it asks for', async () => {
    const site = await start('express', {
      realms: [second(() => ({ requiresFactor: 'recovery-code' }))],
    });
    const { name, recoveryCodes } = site.enrolled({ requiresFactor: 'totp' });
    const jar = await site.afterPassword(name, { rememberMe: true });
    pass(4 * MINUTE);
    const { body } = await site.verify(jar, { code: site.codes.of(name) });
    expect(body).toEqual({ factors: {}, pendingFactors: ['recovery-code'] });
    expect(jar.cookies.has(REMEMBER)).toBe(false);
    const late = await site.afterPassword(name);
    await site.verify(jar, { recovery: recoveryCodes[0] });
    expect(await jar.status('/needs/both')).toBe(200);
    expect(jar.cookies.has(REMEMBER)).toBe(true);
    pass(4 * MINUTE);
    await site.verify(late, { code: site.codes.of(name) });
    pass(MINUTE);
    expect(await site.stateOf(late)).toEqual(GUEST);
  });

  it.each([
    [{}, {}, 503],
    [{ answersFor: 'own' }, {}, 503],
    [{ principalPrefix: 'other.' }, {}, 204],
    [{}, { requiresFactor: 'totp' }, 503],
    [{ principalPrefix: 'other.' }, { requiresFactor: 'totp' }, 401],
    [{}, { requiresFactor: 'password' }, 503],
  ])('an outage of one with %j, where the other gives %j, is %i', async (more, login, status) => {
    const site = await start('express', { realms: [second(down, more)] });
    const json = credentials(site.accounts.add({ login }));
    expect(await site.status('/login', { json, headers: API })).toBe(status);
  });

  it('an outage stops a login by another token too, and a bearer token once the realm has asked for a factor', async () => {
    let answer: () => object = down;
    const supports = ({ kind }) => kind === 'bearer';
    const realmOf = (name: string, more: () => object) => ({
      name,
      supports,
      getAuthenticationInfo: () => ({ principal: 'ann', verified: true, ...more() }),
    });
    const realms = [realmOf('a', () => answer()), realmOf('b', () => ({}))];
    const site = await start('express', { realms, authSchemes: ['bearer'] });
    expect((await site.run(site.browser(), (it) => it.login(new BearerToken('link')))).status).toBe(
      503,
    );
    answer = () => ({ requiresFactor: 'totp' });
    expect(await site.status('/private', bearer('any'))).toBe(401);
    answer = down;
    expect(await site.status('/private', bearer('any'))).toBe(503);
  });

  it.each([
    ['totp', 401, 503],
    [null, 200, 200],
  ])(
    'after a realm alone has accepted a bearer token and asked for %s, which is %i, its outage is %i',
    async (requiresFactor, before, after) => {
      let isDown = false;
      const supports = ({ kind }) => kind === 'bearer';
      const ann = { principal: 'ann', verified: true };
      const realms = [
        {
          name: 'a',
          supports,
          getAuthenticationInfo: () => (isDown ? down() : { ...ann, requiresFactor }),
        },
        {
          name: 'b',
          supports,
          getAuthenticationInfo: ({ token }) => (token === 'both' ? ann : null),
        },
      ];
      const site = await start('express', { realms: realms as any, authSchemes: ['bearer'] });
      expect(await site.status('/private', bearer('one'))).toBe(before);
      isDown = true;
      expect(await site.status('/private', bearer('both'))).toBe(after);
    },
  );

  it('a fallback account outlasts an outage of a realm with a prefix that has asked for a factor', async () => {
    let answer: () => object = () => ({ requiresFactor: 'totp' });
    const realms = [second(() => answer(), { principalPrefix: 'other.' })];
    const site = await start('express', { realms });
    const logIn = () =>
      site.status('/login', { json: credentials(site.accounts.add()), headers: API });
    expect(await logIn()).toBe(401);
    answer = down;
    expect(await logIn()).toBe(204);
  });

  it('an outage does not stop a user of a realm with a prefix, nor a bearer token', async () => {
    const [ofDown, ofUp] = [down, () => ({ principal: 'robot', verified: true })].map(
      (getAuthenticationInfo, n) => ({
        name: `${n}`,
        supports: ({ kind }) => kind === 'bearer',
        getAuthenticationInfo,
      }),
    );
    const local = second(() => ({}), { name: 'local', principalPrefix: 'local.' });
    const site = await start('express', {
      realms: [second(down), local, ofDown, ofUp],
      authSchemes: ['bearer'],
    });
    expect(await whoIs(await site.afterPassword('root'))).toBe('local.root');
    expect(await site.status('/private', bearer('any'))).toBe(200);
  });

  it.each([{ requiresFactor: 'totp' }, {}])(
    "a namesake's code proves nothing for the other realm's user, who has %j",
    async (ofStaff) => {
      const site = await start('express', {
        realms: [second(() => ofStaff, { principalPrefix: 'staff.' })],
      });
      const { name } = site.enrolled({ factors: { totp: Date.now() } });
      const jar = await site.afterPassword(name);
      expect((await site.verify(jar, { code: site.codes.of(name) })).status).toBe(401);
      expect(await jar.status('/needs/totp', JSON_API)).toBe(401);
      expect(site.logs.join()).toContain('says nothing of the others');
    },
  );

  it('a factor is as old as the older of their proofs, and a limit from one leaves none', async () => {
    pass(0);
    let answer: object = { factors: { totp: Date.now() - 1000 } };
    const site = await start('express', { realms: [second(() => answer)], authSchemes: ['basic'] });
    const name = site.accounts.add({ login: { factors: { totp: Date.now(), sms: Date.now() } } });
    const { factors } = await site.stateOf(await site.afterPassword(name));
    expect(factors).toEqual({ password: Date.now(), totp: Date.now() - 1000 });
    answer = { limitTo: {} };
    expect((await site.send('/state', { basic: `${name}:${PASSWORD}` })).body.factors).toEqual({});
  });

  it('an outage of one changes nothing in an app that uses no factors', async () => {
    const site = await startPlain('express', { realms: [second(down)] });
    const json = credentials(site.accounts.add());
    expect(await site.status('/login', { json, headers: API })).toBe(204);
  });

  it('the password is proved again only if both accept it', async () => {
    let answer: object | null = {};
    const site = await start('express', { realms: [second(() => answer)] });
    const name = site.accounts.add();
    const jar = await site.afterPassword(name);
    expect((await site.verify(jar, credentials(name))).status).toBe(201);
    answer = null;
    expect((await site.verify(jar, credentials(name))).status).toBe(401);
  });
});
