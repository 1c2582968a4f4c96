import { createHash } from 'node:crypto';
import { inspect } from 'node:util';
import { afterEach, describe, expect, it } from '@jest/globals';
import { ADAPTERS } from '../support/app.js';
import { PASSWORD } from './accounts.js';
import { freezeClock, MINUTE } from './clock.js';
import { JsonStore } from './json-store.js';
import { API, credentials, REMEMBER, SID, useSite, whoIs } from './site.js';

const secretsIn = (jar) => [...jar.cookies.values()].flatMap((value) => value.split('.'));

describe.each(ADAPTERS)("an app's own session store, on %s", (adapter) => {
  const store = new JsonStore();
  const site = useSite(adapter, { session: { store } });
  const impatient = useSite(adapter, { session: { store }, realmTimeout: 50 });
  const clock = freezeClock();
  afterEach(() => {
    store.before = undefined;
    store.calls.length = 0;
    store.rows.clear();
  });

  it("is given hashes of the cookies, and neither a password nor a realm's grants", async () => {
    const name = site.accounts.add({ roles: ['admin'] });
    const jar = await site.loggedIn(name, { rememberMe: true });
    const reopened = jar.copy(REMEMBER);
    expect(await reopened.status('/admin')).toBe(200);
    const hash = createHash('sha256').update(jar.cookies.get(SID)).digest('base64url');
    expect([...store.rows.keys()]).toContain(hash);
    const given = JSON.stringify(store.calls);
    for (const secret of [...secretsIn(jar), ...secretsIn(reopened), PASSWORD, '$2', 'admin']) {
      expect(given).not.toContain(secret);
    }
    expect(await whoIs(site.browser({ [SID]: hash }))).toBe('guest');
  });

  it('is not called for a guest, a failed login or Basic', async () => {
    const [jar, name] = [site.browser({ [SID]: 'garbled' }), site.accounts.add()];
    for (const target of ['/open', '/private?a=1', '/login', '/nothing']) await jar.send(target);
    await jar.send('/login', { form: credentials(name, { password: 'wrong', rememberMe: 'on' }) });
    await jar.send('/logout', { method: 'POST' });
    const basic = await site.send('/basic', { basic: `${name}:${PASSWORD}` });
    expect([basic.status, basic.headers['set-cookie']]).toEqual([200, undefined]);
    expect(store.calls).toEqual([]);
  });

  it('is only read for a made-up id or token', async () => {
    const secret = 'A'.repeat(43);
    await site.browser({ [SID]: secret, [REMEMBER]: `${secret}.${secret}` }).send('/private');
    expect(store.calls.map(([method]) => method)).toEqual(['get', 'get']);
  });

  it('is read once a request, and written once a second at most', async () => {
    const jar = await site.loggedIn();
    store.calls.length = 0;
    for (const wait of [999, 1, 1]) {
      clock.advance(wait);
      await jar.send('/private');
    }
    expect(store.calls.map(([method]) => method)).toEqual(['get', 'get', 'update', 'get']);
  });

  it.each([
    ['a session is being touched', SID, 'update'],
    ['a token is starting a session', REMEMBER, 'create'],
    ['a token is being replaced', REMEMBER, 'update'],
  ])('stays empty after a logoutEverywhere while %s', async (_, cookie, method) => {
    const name = site.accounts.add();
    const jar = (await site.loggedIn(name, { rememberMe: true })).copy(cookie);
    clock.advance(MINUTE);
    store.once(method, () => site.security.logoutEverywhere(name));
    expect([await whoIs(jar), store.records]).toEqual(['guest', []]);
  });

  it('stays empty after a logoutEverywhere between the token and the session of a login', async () => {
    const account: any = {};
    const [jar, name] = [site.browser(), site.accounts.add(account)];
    store.once('create', () =>
      store.once('create', () => {
        account.isLocked = true;
        return site.security.logoutEverywhere(name);
      }),
    );
    await jar.send('/login', { form: credentials(name, { rememberMe: 'on' }) });
    expect([await whoIs(jar), store.records]).toEqual(['guest', []]);
  });

  describe.each([
    ['throws', site, () => Promise.reject(new Error('connection refused'))],
    ['hangs', impatient, () => new Promise(() => {})],
  ])('that %s', (_, on, fail) => {
    it('gives 503, and logs nobody out', async () => {
      const name = on.accounts.add();
      const jar = await on.loggedIn(name, { rememberMe: true });
      const before = jar.header;
      store.before = fail;
      for (const target of ['/open', '/private', '/no-controller']) {
        expect(await jar.status(target)).toBe(503);
      }
      expect(await jar.copy(REMEMBER).status('/known')).toBe(503);
      expect(await jar.status('/logout', { method: 'POST' })).toBe(503);
      store.before = undefined;
      expect([jar.header, await whoIs(jar)]).toEqual([before, name]);
    });

    it('gives a login 503 and no cookie, and leaves guests and Basic working', async () => {
      const [jar, name] = [on.browser(), on.accounts.add()];
      store.before = fail;
      for (const url of ['/login', '/own-login']) {
        expect([await jar.status(url, { form: credentials(name) }), jar.header]).toEqual([503, '']);
      }
      expect(await whoIs(jar)).toBe('guest');
      expect(await jar.status('/basic', { basic: `${name}:${PASSWORD}` })).toBe(200);
    });

    it.each([
      ['setAttribute', (subject) => subject.session.setAttribute('a', 1)],
      ['runAs', (subject) => subject.runAs('other')],
      ['logout', (subject) => subject.logout()],
      ['logoutEverywhere', () => on.security.logoutEverywhere('other')],
    ])('gives 503 when a handler calls %s', async (_, call) => {
      const { status } = await on.run(await on.loggedIn(), (subject) => {
        store.before = fail;
        return call(subject);
      });
      expect(status).toBe(503);
    });

    it('makes the SecurityManager reject', async () => {
      store.before = fail;
      for (const method of ['logoutEverywhere', 'sessionsOf', 'invalidate']) {
        await expect(on.security[method]('a')).rejects.toMatchObject({ code: 'SHIRO_UNAVAILABLE' });
      }
    });
  });

  it.each([
    [SID, { version: '2' }],
    [SID, { version: '4' }],
    [SID, { logins: '[' }],
    [SID, { logins: '[{}]' }],
    [REMEMBER, { version: '2' }],
    [REMEMBER, { replaced: '[' }],
  ])('gives 503 for %s with %j stored, until the next login', async (cookie, fields) => {
    const name = site.accounts.add();
    const jar = (await site.loggedIn(name, { rememberMe: true })).copy(cookie);
    for (const record of store.records)
      store.put({ ...record, fields: { ...record.fields, ...fields } });
    expect(await jar.status('/known')).toBe(503);
    await jar.send('/login', { form: credentials(name) });
    expect(await whoIs(jar)).toBe(name);
  });
});

describe.each(ADAPTERS)('logs and events, on %s', (adapter) => {
  const store = new JsonStore();
  const site = useSite(adapter, { session: { store }, throttle: { maxFailures: 1 } });
  const clock = freezeClock();

  it('hold no password, session id or token', async () => {
    const name = site.accounts.add();
    const jar = await site.loggedIn(name, { rememberMe: true });
    const [reopened, stale] = [jar.copy(REMEMBER), jar.copy(REMEMBER)];
    await reopened.send(`/admin?password=${encodeURIComponent(PASSWORD)}`);
    const secrets = [...secretsIn(jar), ...secretsIn(reopened), 'battery'];
    const shown = await site.run(jar, (subject) => [
      JSON.stringify([subject, subject.session]),
      inspect([subject, subject.session], { depth: 9 }),
    ]);
    await site.run(jar, (subject) => subject.runAs('other'));
    store.once('get', () => Promise.reject(new Error(`no row for ${jar.cookies.get(SID)}`)));
    await jar.send('/private');
    clock.advance(MINUTE);
    await stale.send('/known');
    const duringLogin = () => Promise.reject(new Error(`bind failed for ${PASSWORD}`));
    await site.send('/login', { form: credentials(site.accounts.add({ duringLogin })) });
    for (let count = 0; count < 2; count++)
      await site.send('/basic', { basic: `${name}:${PASSWORD}!` });
    const headers = { ...API, 'content-type': 'application/json' };
    await site.send('/login', { body: `{"password":battery}`, headers });
    await site.security.logoutEverywhere(name);

    expect(new Set(site.events.map(({ type }) => type))).toEqual(
      new Set(['login', 'denial', 'run-as', 'realm-failure', 'login-failure', 'logout']),
    );
    const told = JSON.stringify([site.logs, site.events, shown.body.result]);
    for (const line of [
      'error: The session store failed',
      'no row for',
      'bind failed for',
      'copied',
    ])
      expect(told).toContain(line);
    for (const secret of [...secrets, Buffer.from(`${name}:${PASSWORD}!`).toString('base64')]) {
      expect(told).not.toContain(secret);
    }
  });
});
