import { inspect } from 'node:util';
import { describe, expect, it } from '@jest/globals';
import { UsernamePasswordToken } from 'nestjs-shiro';
import { ADAPTERS } from '../support/app.js';
import { PASSWORD } from './accounts.js';
import { freezeClock, HOUR, MINUTE } from './clock.js';
import { JsonStore } from './json-store.js';
import { bearer, credentials, SID, startSite, useSite, whoIs } from './site.js';

const FOREIGN = { origin: 'https://elsewhere.example', 'sec-fetch-site': 'cross-site' };
const INVALID = 'Bearer realm="application", error="invalid_token"';
const POST = { method: 'POST' };

describe.each(ADAPTERS)('session tokens on %s', (adapter) => {
  const store = new JsonStore();
  const site = useSite(adapter, {
    session: { header: true, store, maxPerPrincipal: 3, absoluteTimeout: HOUR },
    throttle: { maxFailures: 2 },
    tenant: ({ headers }) => headers['x-tenant'] as string,
    chains: { '/filtered/bearer': 'authcBearer' },
  });
  const clock = freezeClock();
  const who = (token: string, headers = {}) => whoIs(site.browser(), bearer(token, headers));
  const run = async (token: string, action) =>
    (await site.run(site.browser(), action, bearer(token))).body.result;

  it('log a client in, with no cookie', async () => {
    const name = site.accounts.add({ roles: ['admin'] });
    const { body, headers } = await site.send('/token', {
      json: credentials(name, { rememberMe: true }),
    });
    expect(body).toEqual({
      token: expect.stringMatching(/^shiro_session_[\w-]{43}$/),
      expiresAt: new Date(clock.start + 30 * MINUTE).toISOString(),
    });
    expect([headers['set-cookie'], headers['cache-control']]).toEqual([undefined, 'no-store']);
    for (const path of ['/private', '/known', '/admin', '/filtered/bearer'])
      expect((await site.send(path, bearer(body.token))).body).toMatchObject({
        principal: name,
        isAuthenticated: true,
      });
    expect(await site.status('/admin', bearer(await site.tokenFor()))).toBe(403);
  });

  it('are refused and throttled as a login is', async () => {
    const name = site.accounts.add();
    const tryWith = (password: string) =>
      site.status('/token', { json: { username: name, password } });
    expect([await tryWith('a'), await tryWith('b'), await tryWith(PASSWORD)]).toEqual([
      401, 401, 429,
    ]);
    expect(await site.security.sessionsOf(name)).toEqual([]);
  });

  it.each(['/private', '/filtered/bearer'])(
    'give 401 and the challenge on %s once they are no good',
    async (path) => {
      const token = await site.tokenFor();
      expect(await site.status('/logout', { ...POST, ...bearer(token) })).toBe(204);
      for (const each of [
        token,
        `${token}x`,
        'shiro_session_',
        `shiro_session_${'a'.repeat(43)}`,
      ]) {
        const { status, headers } = await site.send(path, bearer(each));
        expect([status, headers['www-authenticate']]).toEqual([401, INVALID]);
      }
      const { headers } = await site.send(path, { headers: { accept: 'application/json' } });
      expect(headers['www-authenticate']).toBe('Bearer realm="application"');
    },
  );

  it('do not fall back on a cookie once they have ended, and can still log in again', async () => {
    const name = site.accounts.add();
    const [jar, token] = [await site.loggedIn(), await site.tokenFor(name)];
    expect(await whoIs(jar, bearer(token))).toBe(name);
    await site.security.logoutEverywhere(name);
    expect(await jar.status('/private', bearer(token))).toBe(401);
    expect(await who(await site.tokenFor(name, bearer(token).headers))).toBe(name);
  });

  it('work as no cookie and in no URL, and no cookie or id works as one', async () => {
    const [token, jar] = [await site.tokenFor(), await site.loggedIn()];
    for (const value of [token, token.slice(-43)])
      expect(await whoIs(site.browser({ [SID]: value }))).toBe('guest');
    const query = `token=${token}&access_token=${token}&authorization=Bearer%20${token}`;
    expect((await site.send(`/open?${query}`)).body.principal).toBeUndefined();

    const id = await run(token, ({ session }) => session.id);
    for (const value of [jar.cookies.get(SID)!, id]) {
      expect([await who(value), await who(`shiro_session_${value}`)]).toEqual(['guest', 'guest']);
    }
    expect(await whoIs(site.browser({ [SID]: id }))).toBe('guest');
  });

  it('end when they are idle, and at their absolute time-out', async () => {
    const name = site.accounts.add();
    const [busy, idle] = [await site.tokenFor(name), await site.tokenFor(name)];
    clock.advance(25 * MINUTE);
    expect(await who(busy)).toBe(name);
    clock.advance(25 * MINUTE);
    expect([await who(busy), await who(idle)]).toEqual([name, 'guest']);
    clock.advance(10 * MINUTE);
    expect(await who(busy)).toBe('guest');
  });

  it("count towards maxPerPrincipal together with the user's cookies", async () => {
    const name = site.accounts.add();
    const [first, jar] = [await site.tokenFor(name), await site.loggedIn(name)];
    await site.tokenFor(name);
    await site.tokenFor(name);
    expect([await who(first), await whoIs(jar)]).toEqual(['guest', name]);
  });

  it('keep attributes and runAs', async () => {
    const [name, other] = [site.accounts.add(), site.accounts.add()];
    const token = await site.tokenFor(name);
    await run(token, (subject) =>
      subject.session.setAttribute('cart', [1]).then(() => subject.runAs(other)),
    );
    const seen = await run(token, (subject) => [
      subject.principal,
      subject.realPrincipal,
      subject.session.getAttribute('cart'),
    ]);
    expect(seen).toEqual([other, name, [1]]);
  });

  it('belong to one tenant', async () => {
    const name = site.accounts.add();
    const token = await site.tokenFor(name, { 'x-tenant': 'acme' });
    const tenants = [{ 'x-tenant': 'acme' }, { 'x-tenant': 'other' }, {}];
    expect(await Promise.all(tenants.map((each) => who(token, each)))).toEqual([
      name,
      'guest',
      'guest',
    ]);
  });

  it('need no origin check, and give another origin no hold on a cookie', async () => {
    const [name, jar] = [site.accounts.add(), await site.loggedIn()];
    const token = await site.tokenFor(name, FOREIGN);
    expect(await site.status('/private', { ...POST, ...bearer(token, FOREIGN) })).toBe(200);
    expect(await jar.status('/logout', { ...POST, ...bearer(token, FOREIGN) })).toBe(204);
    expect(await who(token)).toBe('guest');
    expect(await whoIs(jar)).not.toBe('guest');
  });

  it('log out together with the cookie of the same request, and no other session', async () => {
    const name = site.accounts.add();
    const [jar, token, other] = [
      await site.loggedIn(name),
      await site.tokenFor(name),
      await site.tokenFor(name),
    ];
    const before = jar.copy(SID);
    site.events.length = 0;
    await jar.send('/logout', { ...POST, ...bearer(token) });
    expect(site.events).toEqual([{ type: 'logout', principal: name, everywhere: false }]);
    expect([await whoIs(before), await who(token), await who(other)]).toEqual([
      'guest',
      'guest',
      name,
    ]);
  });

  it('are taken back by a logout in the request that gave them', async () => {
    const name = site.accounts.add();
    const { body } = await site.run(site.browser(), async (subject) => {
      const { token } = await subject.loginForToken(new UsernamePasswordToken(name, PASSWORD));
      const { principal } = subject;
      await subject.logout();
      return { token, principal };
    });
    expect([body.result.principal, await who(body.result.token)]).toEqual([name, 'guest']);
  });

  it('are not given for a password that was changed during the login', async () => {
    const name = site.accounts.add({
      duringLogin() {
        site.accounts.byName.set(name, { isLocked: true });
        return site.security.logoutEverywhere(name);
      },
    });
    expect(await site.status('/token', { json: credentials(name) })).toBe(401);
    expect(await site.security.sessionsOf(name)).toEqual([]);
  });

  it('give 503 while the store is down, and show in no record, list, log or event', async () => {
    const name = site.accounts.add();
    const token = await site.tokenFor(name);
    store.before = () => Promise.reject(new Error(`failed: ${JSON.stringify(store.calls.at(-1))}`));
    const failed = await site.send('/private', bearer(token));
    store.before = undefined;
    expect(failed.status).toBe(503);
    const denied = await site.send('/admin', bearer(token));
    const subject = await run(token, (each) => inspect(each, { depth: null, showHidden: true }));
    const lists = [await site.security.sessionsOf(name), await site.security.listSessions()];
    await site.security.logoutEverywhere(name);
    const ended = await site.send('/private', bearer(token));
    const all = [failed, denied, ended, subject, lists, store.calls, site.logs, site.events];
    expect(JSON.stringify(all)).not.toContain(token.slice(-43));
  });

  it('are refused with the reason where no session may start', async () => {
    expect(await site.status('/stateless/token', { json: credentials(site.accounts.add()) })).toBe(
      500,
    );
    expect(site.logs.join()).toContain('Take "noSessionCreation" out');
  });
});

describe.each(ADAPTERS)('session tokens in a header of their own, on %s', (adapter) => {
  const seen: string[] = [];
  const anyBearer = {
    name: 'provider',
    supports: ({ kind }) => kind === 'bearer',
    getAuthenticationInfo: ({ token }: any) => void seen.push(token),
  };
  const site = useSite(adapter, {
    session: { header: 'X-Auth-Token' },
    realms: [anyBearer],
    authSchemes: ['bearer'],
  });
  const sent = (value: string) => ({ headers: { 'x-auth-token': value } });

  it('count there, bare or after "Bearer", and not in Authorization', async () => {
    const name = site.accounts.add();
    const token = await site.tokenFor(name);
    const ways = [sent(token), sent(`Bearer ${token}`), bearer(token)];
    expect(await Promise.all(ways.map((way) => whoIs(site.browser(), way)))).toEqual([
      name,
      name,
      'guest',
    ]);
    expect(seen).toEqual([]);
    await site.send('/private', bearer(token));
    expect(site.logs.at(-1)).toContain('belongs in the header x-auth-token');
  });

  it('get 401 after a logout, and not the login page', async () => {
    const token = await site.tokenFor();
    expect(await site.status('/logout', { ...POST, ...sent(token) })).toBe(204);
    const { status, headers } = await site.send('/private', sent(token));
    expect([status, headers['www-authenticate']]).toEqual([401, INVALID]);
  });
});

describe('without session.header', () => {
  it('no token is given, and none that another instance gave is read', async () => {
    const store = new JsonStore();
    const [on, off] = [
      await startSite('express', { session: { store, header: true } }),
      await startSite('express', { session: { store }, chains: { '/filtered/a': 'authcBearer' } }),
    ];
    const token = await on.tokenFor();
    const statuses = [
      await off.status('/token', { json: credentials(off.accounts.add()) }),
      await off.status('/private', bearer(token)),
      await off.status('/filtered/a', bearer(token)),
    ];
    await Promise.all([off.close(), on.close()]);
    expect(statuses).toEqual([500, 401, 401]);
    expect(off.logs.join()).toContain('Set the option "session.header"');
  });

  it.each(['', 'Cookie', 'X Token', 1])('start-up stops for the header %j', async (header: any) => {
    await expect(startSite('express', { session: { header } })).rejects.toThrow(
      '"session.header" must be the name of a header',
    );
  });
});
