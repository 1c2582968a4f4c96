import { AsyncResource } from 'node:async_hooks';
import { describe, expect, it } from '@jest/globals';
import { ADAPTERS } from '../support/app.js';
import { cheapHash } from './accounts.js';
import { freezeClock, HOUR, MINUTE, SECOND } from './clock.js';
import { JsonStore } from './json-store.js';
import { API, credentials, REMEMBER, useSite, whoIs } from './site.js';

const CASES = ADAPTERS.flatMap((adapter) => [
  [adapter, 'the default store', undefined] as const,
  [adapter, "an app's own store", new JsonStore()] as const,
]);

describe.each(CASES)('sessions on %s, in %s', (adapter, _, store) => {
  const site = useSite(adapter, { session: { store, maxPerPrincipal: 3 } });
  const clock = freezeClock();
  const read = async (jar, name) =>
    (await site.run(jar, ({ session }) => session.getAttribute(name))).body.result;

  describe('time-outs', () => {
    it('ends a session after 30 idle minutes, and not before', async () => {
      const name = site.accounts.add();
      const [used, idle] = [await site.loggedIn(name), await site.loggedIn(name)];
      clock.advance(30 * MINUTE - 1);
      expect(await whoIs(used)).toBe(name);
      clock.advance(1);
      expect([await whoIs(used), await whoIs(idle)]).toEqual([name, 'guest']);
      expect(await site.security.sessionsOf(name)).toHaveLength(1);
    });

    it('ends a busy session after 12 hours', async () => {
      const name = site.accounts.add();
      const jar = await site.loggedIn(name);
      clock.advance(-1);
      for (let elapsed = 0; elapsed < 12 * HOUR; elapsed += 24 * MINUTE) {
        clock.advance(24 * MINUTE);
        expect(await whoIs(jar)).toBe(name);
      }
      clock.advance(1);
      expect(await whoIs(jar)).toBe('guest');
    });

    it("ends the session and its remember-me token at the login's own expiresAt", async () => {
      const name = site.accounts.add({ login: { expiresAt: clock.start + MINUTE } });
      const jar = await site.loggedIn(name, { rememberMe: true });
      clock.advance(MINUTE - 1);
      expect(await whoIs(jar)).toBe(name);
      clock.advance(1);
      expect(await whoIs(jar)).toBe('guest');
    });
  });

  describe('attributes', () => {
    it('keeps JSON values for one session, until they are removed', async () => {
      const name = site.accounts.add();
      const [jar, other] = [await site.loggedIn(name), await site.loggedIn(name)];
      await site.run(jar, async ({ session }) => {
        await session.setAttribute('cart', { items: [1, 'é'], at: new Date(0) });
        session.getAttribute<any>('cart').items.push('not stored');
      });
      expect(await read(jar, 'cart')).toEqual({ items: [1, 'é'], at: '1970-01-01T00:00:00.000Z' });
      expect(await read(other, 'cart')).toBeUndefined();
      await site.run(jar, ({ session }) => session.removeAttribute('cart'));
      expect(await read(jar, 'cart')).toBeUndefined();
    });

    it('gives no name a special power', async () => {
      const name = site.accounts.add();
      const jar = await site.loggedIn(name);
      for (const key of ['logins', 'kind', 'version', '__proto__', 'constructor', '']) {
        expect(await read(jar, key)).toBeUndefined();
        await site.run(jar, ({ session }) => session.setAttribute(key, [{ primary: 'root' }]));
        expect(await read(jar, key)).toEqual([{ primary: 'root' }]);
      }
      expect(await whoIs(jar)).toBe(name);
    });

    it('keeps the writes of all of several parallel requests', async () => {
      const jar = await site.loggedIn();
      const names = ['a', 'b', 'c', 'd', 'e'];
      let arrived = 0;
      let release;
      const allArrived = new Promise((resolve) => (release = resolve));
      const write = (name) =>
        site.run(jar, async ({ session }) => {
          if (++arrived === names.length) release();
          await allArrived;
          await session.setAttribute(name, name);
        });
      await Promise.all(names.map(write));
      expect(await Promise.all(names.map((name) => read(jar, name)))).toEqual(names);
    });

    it('refuses a write past 64 KiB in all, counted in bytes, and stays usable', async () => {
      const jar = await site.loggedIn();
      const write = async (name, value) =>
        (
          await site.run(jar, ({ session }) =>
            session.setAttribute(name, value).catch((error) => error.code),
          )
        ).body.result;
      expect(await write('a', 'é'.repeat(33_000))).toBe('SHIRO_LIMIT_EXCEEDED');
      expect(await write('a', 'x'.repeat(64_000))).toBe(true);
      expect(await write('b', 'x'.repeat(2000))).toBe('SHIRO_LIMIT_EXCEEDED');
      expect(await read(jar, 'b')).toBeUndefined();
      expect(await write('a', 'small')).toBe(true);
      expect(await write('b', 'x'.repeat(2000))).toBe(true);
    });

    it('holds the limit against writes that one request makes at once', async () => {
      const jar = await site.loggedIn();
      const { body } = await site.run(jar, async ({ session }) => {
        const writes = [...'abcdef'].map((name) => session.setAttribute(name, 'x'.repeat(30_000)));
        return (await Promise.allSettled(writes)).filter(({ status }) => status === 'fulfilled');
      });
      expect(body.result.length).toBeLessThanOrEqual(2);
    });

    it('keeps the attributes that the realm gave at login', async () => {
      const jar = await site.loggedIn(site.accounts.add({ login: { attributes: { team: 'a' } } }));
      const { body } = await site.run(jar, ({ attributes }) => attributes);
      expect(body.result).toEqual({ team: 'a' });
    });
  });

  describe("a principal's sessions", () => {
    it('ends the oldest beyond maxPerPrincipal, and those of nobody else', async () => {
      const [name, other] = [site.accounts.add(), site.accounts.add()];
      const jars = [await site.loggedIn(other)];
      for (let count = 0; count < 4; count++) jars.push(await site.loggedIn(name));
      const found = await Promise.all(jars.map((jar) => whoIs(jar)));
      expect(found).toEqual([other, 'guest', name, name, name]);
    });

    it('holds maxPerPrincipal against parallel logins', async () => {
      const name = site.accounts.add();
      const jars = await Promise.all(Array.from({ length: 8 }, () => site.loggedIn(name)));
      const found = await Promise.all(jars.map((jar) => whoIs(jar)));
      expect(found.filter((each) => each === name)).toHaveLength(3);
    });

    it('lists them oldest first, with nothing that would open one', async () => {
      const name = site.accounts.add();
      const jar = await site.loggedIn(name, { rememberMe: true });
      clock.advance(MINUTE);
      await whoIs(jar.copy(REMEMBER));
      clock.advance(MINUTE);
      await whoIs(jar);
      const at = (minutes) => new Date(clock.start + minutes * MINUTE);
      const own = { id: expect.any(String), principal: name, address: '127.0.0.1' };
      expect(await site.security.sessionsOf(name)).toEqual([
        { ...own, isRemembered: false, createdAt: at(0), lastAccessedAt: at(2), expiresAt: at(32) },
        { ...own, isRemembered: true, createdAt: at(1), lastAccessedAt: at(1), expiresAt: at(31) },
      ]);
    });

    it('ends all of them, and only them, with logoutEverywhere', async () => {
      const [name, other] = [site.accounts.add({}, '42'), site.accounts.add({}, '421')];
      const jars = [
        await site.loggedIn(name),
        await site.loggedIn(name, { rememberMe: true }),
        await site.loggedIn(other),
      ];
      await site.security.logoutEverywhere(42);
      expect(site.events.at(-1)).toEqual({ type: 'logout', principal: name, everywhere: true });
      expect(await Promise.all(jars.map((jar) => whoIs(jar)))).toEqual(['guest', 'guest', other]);
      expect(await whoIs(await site.loggedIn(name))).toBe(name);
    });

    it('keeps a locked account logged in until logoutEverywhere', async () => {
      const account = { isLocked: false };
      const name = site.accounts.add(account);
      const jar = await site.loggedIn(name);
      account.isLocked = true;
      await site.security.invalidate(name);
      expect(await whoIs(jar)).toBe(name);
      await site.security.logoutEverywhere(name);
      expect(await whoIs(jar)).toBe('guest');
    });
  });

  describe('a request under way', () => {
    it.each([
      ['setAttribute', (subject) => subject.session.setAttribute('a', 1), false],
      ['removeAttribute', (subject) => subject.session.removeAttribute('a'), false],
      ['runAs', (subject) => subject.runAs('other').catch((error) => error.getStatus()), 401],
    ])('does not bring back an ended session by %s', async (_, write, expected) => {
      const name = site.accounts.add();
      const jar = await site.loggedIn(name);
      const { body } = await site.run(jar, async (subject) => {
        await jar.copy().send('/logout', { method: 'POST' });
        clock.advance(5 * SECOND);
        return write(subject);
      });
      expect([body.result, await whoIs(jar)]).toEqual([expected, 'guest']);
      expect(await site.security.sessionsOf(name)).toEqual([]);
    });

    it('does not bring back a session that expired meanwhile', async () => {
      const jar = await site.loggedIn();
      await site.run(jar, ({ session }) => {
        clock.advance(30 * MINUTE);
        return session.setAttribute('a', 1);
      });
      expect(await whoIs(jar)).toBe('guest');
    });

    it('does not outlast a password change with a login on the old password', async () => {
      const account: any = {
        async duringLogin() {
          account.hash = cheapHash('a new password');
          account.duringLogin = undefined;
          await site.security.logoutEverywhere(name);
        },
      };
      const [jar, name] = [site.browser(), site.accounts.add(account)];
      await jar.send('/login', { json: credentials(name, { rememberMe: true }), headers: API });
      expect(await whoIs(jar)).toBe('guest');
      expect(await site.security.sessionsOf(name)).toEqual([]);
    });

    it('completes a login that is still right after an invalidation overtook it', async () => {
      const name = site.accounts.add({ duringLogin: () => site.security.invalidateAll() });
      expect(await whoIs(await site.loggedIn(name))).toBe(name);
    });

    it.each([
      { roles: ['contractor'] },
      { principal: 'another' },
      { expiresAt: Date.UTC(2999, 0) },
    ])('does not complete one whose realm then gives %j', async (login) => {
      const duringLogin = () => (
        site.accounts.add({ login }, name),
        site.security.invalidate(name)
      );
      const name = site.accounts.add({ duringLogin });
      expect(await site.status('/login', { json: credentials(name), headers: API })).toBe(503);
      expect(await site.security.sessionsOf(name)).toEqual([]);
    });

    it('does not keep login grants that were invalidated during the login', async () => {
      // Bound here, it runs as another request's call would, and not as the realm's own.
      const duringLogin = AsyncResource.bind(() => site.security.invalidate(name));
      const name = site.accounts.add({ login: { roles: ['admin'] }, duringLogin });
      const jar = site.browser();
      const json = credentials(name, { rememberMe: true });
      expect(await jar.status('/login', { json, headers: API })).toBe(503);
      expect(await whoIs(jar)).toBe('guest');
    });
  });

  describe('revocation', () => {
    it("takes a realm's role from a live session, which goes on", async () => {
      const account = { roles: ['admin'] };
      const name = site.accounts.add(account);
      const jar = await site.loggedIn(name);
      expect(await jar.status('/admin')).toBe(200);
      account.roles = [];
      await site.security.invalidate(name);
      expect([await jar.status('/admin'), await whoIs(jar)]).toEqual([403, name]);
    });

    it('ends the sessions and tokens that hold grants from their login', async () => {
      const withGrants = () => site.accounts.add({ login: { roles: ['admin'] } });
      const names = [withGrants(), withGrants(), site.accounts.add()];
      const jars = await Promise.all(
        names.map((name) => site.loggedIn(name, { rememberMe: true })),
      );
      const remembered = jars[0].copy(REMEMBER);
      expect(await remembered.status('/admin')).toBe(200);
      const everyone = () => Promise.all([remembered, ...jars].map((jar) => whoIs(jar)));
      await site.security.invalidate(names[0]);
      expect(await everyone()).toEqual(['guest', 'guest', names[1], names[2]]);
      await site.security.invalidateAll();
      expect(await everyone()).toEqual(['guest', 'guest', 'guest', names[2]]);
    });

    it("does not lend one login's grants to another of the same user", async () => {
      const account: any = { login: { roles: ['admin'] } };
      const name = site.accounts.add(account);
      const first = await site.loggedIn(name);
      account.login = undefined;
      const second = await site.loggedIn(name);
      expect([await first.status('/admin'), await second.status('/admin')]).toEqual([200, 403]);
    });
  });
});

describe.each(ADAPTERS)('sessions with time-outs of their own, on %s', (adapter) => {
  const site = useSite(adapter, { session: { idleTimeout: 500, absoluteTimeout: 1000 } });
  const clock = freezeClock();

  it('follows both settings', async () => {
    const name = site.accounts.add();
    const [used, idle] = [await site.loggedIn(name), await site.loggedIn(name)];
    clock.advance(400);
    await whoIs(used);
    clock.advance(400);
    expect([await whoIs(used), await whoIs(idle)]).toEqual([name, 'guest']);
    clock.advance(200);
    expect(await whoIs(used)).toBe('guest');
  });
});
