import { readFileSync } from 'node:fs';
import { describe, expect, it } from '@jest/globals';
import fc from 'fast-check';
import { UsernamePasswordToken } from 'nestjs-shiro';
import { createMemoryLimiter } from '../../lib/authentication/login-limiter.js';
import { deferred } from '../authorization/support.js';
import { PASSWORD } from '../sessions/accounts.js';
import { DAY, freezeClock, MINUTE } from '../sessions/clock.js';
import { JsonStore } from '../sessions/json-store.js';
import { startSite, whoIs, type Site } from '../sessions/site.js';
import { ADAPTERS } from '../support/app.js';
import { cookiesOf } from '../support/browser-jar.js';
import { closingAfterEach } from '../support/short-lived.js';
import { from } from './busy-site.js';

const KNOWN = 'shiro.sid.known';
const clock = freezeClock();
let strangers = 0;
const newAddress = () => `2001:db8:${(++strangers).toString(16)}::1`;

function trying(site: Site, username: string) {
  const logIn = (password, address = newAddress(), client: any = site, headers = {}) =>
    client.status('/login', {
      json: { username, password },
      headers: { ...from(address), ...headers },
    });
  async function guess(times: number, address?: string, client?: unknown) {
    for (let n = 0; n < times; n++) expect(await logIn('guess', address, client)).toBe(401);
  }
  return { logIn, guess };
}

describe.each(ADAPTERS)('counts of failed logins, on %s', (adapter) => {
  const start = closingAfterEach((options) => startSite(adapter, options, { trustProxy: true }));

  it.each([
    ['2001:db8:0:1::10.0.0.1', '2001:db8:0:1::10.0.0.2', 429],
    ['2001:db8:0:1::10.0.0.1', '2001:0DB8:0000:0001:a:b:c:d', 429],
    ['2001:db8::1:2:3:10.0.0.1', '2001:db8:0:1::', 429],
    ['fe80::1%eth0', 'fe80::2%eth0.5', 429],
    ['::ffff:10.0.0.1', '10.0.0.1', 429],
    ['::ffff:a00:1', '10.0.0.1', 429],
    ['64:ff9b::10.0.0.1', '10.0.0.1', 429],
    ['2001:db8:0:1::10.0.0.1', '10.0.0.1', 204],
    ['2001:db8:0:1::10.0.0.1', '2001:db8:0:2::10.0.0.1', 204],
    ['::ffff:a00:1', '::ffff:a00:2', 204],
    ['64:ff9b::a00:1', '64:ff9b::a00:2', 204],
  ])('after a guess from %s, give %s a %d', async (first, second, status) => {
    const site = await start({ throttle: { maxFailures: 1 } });
    const { logIn, guess } = trying(site, site.accounts.add());
    await guess(1, first);
    expect(await logIn(PASSWORD, second)).toBe(status);
  });

  it('stay after 52 000 over-long passwords, of which no realm hears', async () => {
    const site = await start({ throttle: { maxFailures: 1 } });
    const name = site.accounts.add();
    const { logIn, guess } = trying(site, name);
    await guess(1, '192.0.2.1');
    const tooLong = 'x'.repeat(1025);
    const { body } = await site.run(site.browser(), async (subject) => {
      const statuses = new Set();
      for (let n = 0; n < 52_000; n++) {
        const token = new UsernamePasswordToken(`name${n}`, tooLong);
        await subject.login(token).catch((error) => statuses.add(error.getStatus()));
      }
      return [...statuses];
    });
    expect([body.result, site.accounts.asked]).toEqual([[401], [name]]);
    expect(await logIn(PASSWORD, '192.0.2.1')).toBe(429);
  });

  describe('under maxAccountFailures', () => {
    const throttle = { maxFailures: 5, maxAccountFailures: 3, window: MINUTE };
    async function withOwner(options = {}) {
      const site = await start({ throttle, ...options });
      const owner = trying(site, site.accounts.add({}, 'ann'));
      const browser = site.browser();
      expect(await owner.logIn(PASSWORD, '192.0.2.1', browser)).toBe(204);
      return { site, browser, ...owner };
    }

    it('add up over all addresses and spellings, for known and unknown accounts alike', async () => {
      const { site, logIn } = await withOwner();
      for (const name of ['ann', 'ANN', 'Ánn', 'nobody', 'nobody', 'NOBODY'])
        await trying(site, name).guess(1);
      expect([await logIn(PASSWORD), await trying(site, 'nobody').logIn('x')]).toEqual([429, 429]);
      const basic = { basic: `ann:${PASSWORD}`, headers: from(newAddress()) };
      const { status, headers } = await site.send('/basic', basic);
      expect([status, headers['retry-after']]).toEqual([429, '60']);
      expect(await trying(site, site.accounts.add()).logIn(PASSWORD)).toBe(204);
      clock.advance(MINUTE);
      expect(await logIn(PASSWORD)).toBe(204);
    });

    it('give a burst from many addresses no extra guesses', async () => {
      const { logIn } = await withOwner();
      const statuses = await Promise.all(Array.from({ length: 12 }, () => logIn('guess')));
      expect(statuses.filter((status) => status !== 429)).toEqual([401, 401, 401]);
    });

    it('take no burst of good logins from many addresses for guesses', async () => {
      const { logIn } = await withOwner();
      const statuses = await Promise.all(Array.from({ length: 12 }, () => logIn(PASSWORD)));
      expect(statuses).toEqual(Array(12).fill(204));
    });

    it('still hold while the store is down, and let Basic go on', async () => {
      const store = new JsonStore();
      const { site } = await withOwner({ session: { store } });
      store.before = () => Promise.reject(new Error('down'));
      const statuses = [];
      for (const password of [PASSWORD, 'a', 'b', 'c', 'd'])
        statuses.push(
          await site.status('/basic', { basic: `ann:${password}`, headers: from(newAddress()) }),
        );
      expect(statuses).toEqual([200, 401, 401, 401, 429]);
    });

    it('do not count good logins, nor refused ones against their address', async () => {
      const { logIn, guess } = await withOwner();
      for (let n = 0; n < 5; n++) expect(await logIn(PASSWORD)).toBe(204);
      await guess(3);
      clock.advance(MINUTE / 2);
      for (let n = 0; n < 6; n++) expect(await logIn(PASSWORD, '192.0.2.7')).toBe(429);
      clock.advance(MINUTE / 2);
      expect(await logIn(PASSWORD, '192.0.2.7')).toBe(204);
    });

    it("spare the owner's browser and address, also after a logout", async () => {
      const { site, browser, logIn, guess } = await withOwner();
      await browser.send('/logout', { method: 'POST' });
      await site.security.logoutEverywhere('ann');
      expect(await whoIs(browser)).toBe('guest');
      await guess(3);
      expect(await logIn(PASSWORD, '192.0.2.2')).toBe(429);
      expect(await logIn(PASSWORD, '192.0.2.1')).toBe(204);
      expect(await logIn(PASSWORD, newAddress(), browser)).toBe(204);
    });

    it('limit a known address too, and then still spare the browser', async () => {
      const { browser, logIn, guess } = await withOwner();
      await guess(3, '192.0.2.1');
      expect(await logIn(PASSWORD, '192.0.2.1')).toBe(429);
      expect(await logIn(PASSWORD, '192.0.2.1', browser)).toBe(204);
      await guess(3, undefined, browser);
      expect(await logIn(PASSWORD, newAddress(), browser)).toBe(429);
    });

    it('spare nobody for having logged in to another account, or for having failed', async () => {
      const { site, browser, logIn, guess } = await withOwner();
      const stranger = site.browser();
      for (const name of ['mallory', 'ANN'])
        await trying(site, site.accounts.add({}, name)).logIn(PASSWORD, '192.0.2.9', stranger);
      await guess(3, '192.0.2.9', stranger);
      expect(await logIn(PASSWORD, '192.0.2.9', stranger)).toBe(429);
      expect(await logIn(PASSWORD, newAddress(), site.browser({ [KNOWN]: 'x'.repeat(43) }))).toBe(
        429,
      );
      // What the namesake uses up is not the owner's.
      await trying(site, 'ANN').guess(2, '192.0.2.9');
      await trying(site, 'ANN').guess(3, undefined, stranger);
      await guess(2, '192.0.2.1');
      expect(await logIn(PASSWORD, '192.0.2.1')).toBe(204);
      expect(await logIn(PASSWORD, newAddress(), browser)).toBe(204);
    });

    it('keep tenants apart', async () => {
      const site = await start({ throttle, tenant: ({ headers }) => headers['x-tenant'] });
      const { logIn } = trying(site, site.accounts.add());
      const [acme, other] = [{ 'x-tenant': 'acme' }, { 'x-tenant': 'other' }];
      await logIn(PASSWORD, '192.0.2.1', site, other);
      for (let n = 0; n < 3; n++) await logIn('guess', newAddress(), site, acme);
      expect(await logIn(PASSWORD, '192.0.2.1', site, acme)).toBe(429);
      expect(await logIn(PASSWORD, newAddress(), site, other)).toBe(204);
    });

    it('forget a client 90 days after its last login', async () => {
      const store = new JsonStore();
      const { browser, logIn, guess } = await withOwner({ session: { store } });
      clock.advance(89 * DAY);
      await logIn(PASSWORD, '192.0.2.1');
      clock.advance(DAY);
      await guess(3);
      expect(await logIn(PASSWORD, newAddress(), browser)).toBe(429);
      expect(await logIn(PASSWORD, '192.0.2.1')).toBe(204);
    });

    it('keep the last 100 clients of each kind', async () => {
      const store = new JsonStore();
      const { logIn, guess } = await withOwner({ session: { store } });
      for (let n = 0; n < 105; n++) await logIn(PASSWORD, `198.51.100.${n}`);
      expect(store.records.filter(({ fields }) => fields.kind === 'known-client')).toHaveLength(
        200,
      );
      await guess(3);
      expect([
        await logIn(PASSWORD, '198.51.100.4'),
        await logIn(PASSWORD, '198.51.100.5'),
      ]).toEqual([429, 204]);
    });

    it('keep a client known although the store can take nothing new', async () => {
      const store = new JsonStore();
      const { site, guess } = await withOwner({ session: { store } });
      clock.advance(2 * DAY);
      await guess(3);
      store.before = (method) => method === 'create' && Promise.reject(new Error('full'));
      const basic = { basic: `ann:${PASSWORD}`, headers: from('192.0.2.1') };
      expect(await site.status('/basic', basic)).toBe(200);
      await site.security.invalidate('ann');
      expect(await site.status('/basic', basic)).toBe(200);
    });

    it('keep no more for a user who logs in under many spellings', async () => {
      const store = new JsonStore();
      const anySpelling = { getAuthenticationInfo: () => ({ principal: 'ann', verified: true }) };
      const site = await start({ throttle, session: { store }, realms: [anySpelling] });
      for (let n = 0; n < 105; n++) await trying(site, `ann+${n}`).logIn(PASSWORD);
      expect(store.records.filter(({ fields }) => fields.kind === 'known-client')).toHaveLength(
        200,
      );
    });

    it('do not make Basic wait for all of realmTimeout when the store hangs', async () => {
      const store = new JsonStore();
      const { site } = await withOwner({ session: { store }, realmTimeout: 1_000_000 });
      const hang = deferred<void>();
      store.before = () => hang.promise;
      expect(await site.status('/basic', { basic: `ann:${PASSWORD}` })).toBe(200);
      hang.resolve();
    });

    it('show in no list of sessions, and make no cookie that logs in', async () => {
      const { site, browser } = await withOwner();
      expect((await site.security.listSessions()).sessions).toHaveLength(1);
      expect(await whoIs(site.browser({ 'shiro.sid': browser.cookies.get(KNOWN) }))).toBe('guest');
    });

    it('set their cookie only then, and refuse a name that clashes with it', async () => {
      const cookiesUnder = async (options) => {
        const site = await start(options);
        const json = { username: site.accounts.add(), password: PASSWORD };
        return cookiesOf(await site.send('/login', { json })).filter(({ name }) => name === KNOWN);
      };
      expect(await cookiesUnder({})).toEqual([]);
      expect(await cookiesUnder({ throttle })).toMatchObject([
        { attributes: { httponly: true, 'max-age': String((90 * DAY) / 1000) } },
      ]);
      await expect(start({ throttle, rememberMe: { cookieName: KNOWN } })).rejects.toThrow('clash');
    });

    it('read known clients in format 1', async () => {
      // Apps' stores hold records like these across upgrades. Never edit the file.
      const file = new URL('../sessions/known-client-1.json', import.meta.url);
      const { cookie, addresses, records } = JSON.parse(readFileSync(file, 'utf8'));
      const store = new JsonStore();
      for (const record of records) store.put(record);
      const site = await start({ throttle, session: { store }, tenant: () => 'acme' });
      const { logIn, guess } = trying(site, site.accounts.add({}, 'ann'));
      await guess(3);
      expect(await logIn(PASSWORD)).toBe(429);
      expect(await logIn(PASSWORD, newAddress(), site.browser({ [KNOWN]: cookie }))).toBe(204);
      for (const address of addresses) expect(await logIn(PASSWORD, address)).toBe(204);
    });
  });
});

describe('the counts in memory', () => {
  it('agree with a plain table', async () => {
    const step = fc.tuple(
      fc.constantFrom('take', 'take', 'give', 'wait'),
      fc.constantFrom('a', 'b'),
    );
    const steps = fc.array(step, { maxLength: 60, size: 'max' });
    const property = fc.asyncProperty(
      fc.integer({ min: 1, max: 4 }),
      steps,
      async (most, steps) => {
        const limiter = createMemoryLimiter({ maxFailures: most, window: 1000 });
        const plain: Record<string, { count: number; endsAt: number }> = {};
        for (const [action, key] of steps) {
          if (!(plain[key]?.count > 0 && Date.now() < plain[key].endsAt))
            plain[key] = { count: 0, endsAt: Date.now() + 1000 };
          const row = plain[key];
          if (action === 'wait') clock.advance(250);
          else if (action === 'give') await limiter.giveBack(key).then(() => row.count--);
          else {
            expect(await limiter.take(key)).toBe(row.count < most ? 0 : row.endsAt - Date.now());
            row.count = Math.min(row.count + 1, most);
          }
        }
      },
    );
    await fc.assert(property, { seed: 1, numRuns: 200 });
  });

  it('are not pushed out by fewer guesses at each of 60 000 other names', async () => {
    const limiter = createMemoryLimiter({ maxFailures: 3, window: MINUTE });
    const fail = async (key: string, times: number) => {
      for (let n = 0; n < times; n++) await limiter.take(key);
    };
    await fail('throttled', 3);
    await fail('twice', 2);
    for (let n = 0; n < 60_000; n++) await fail(`once${n}`, 1);
    expect([await limiter.take('twice'), await limiter.take('twice')]).toEqual([0, MINUTE]);
    for (let n = 0; n < 60_000; n++) await fail(`twice${n}`, 2);
    expect(await limiter.take('throttled')).toBe(MINUTE);
  });
});
