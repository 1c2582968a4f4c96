import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it } from '@jest/globals';
import { Controller, Get, Post } from '@nestjs/common';
import { AuthenticationError, RequiresUser } from 'nestjs-shiro';
import { BusyError } from '../../lib/errors.js';
import { deferred } from '../authorization/support.js';
import { cheapHash, PASSWORD } from '../sessions/accounts.js';
import { bearer } from '../sessions/site.js';
import { feed } from '../streams/streams.js';
import { ADAPTERS } from '../support/app.js';
import { listOf } from '../support/heap.js';
import { closingAfterEach } from '../support/short-lived.js';
import { until } from '../transports/until.js';
import { News, openStreams } from './broadcast.js';
import {
  FLOODER,
  from,
  rawBasic,
  rawLogin,
  stall,
  startBusySite,
  USER,
  type BusySite,
} from './busy-site.js';

const never = () => new Promise(() => undefined);
const statusesOf = async (answers: Promise<{ status: number }>[]) =>
  (await Promise.all(answers)).map(({ status }) => status);

/** One after another, so that their order is known. Each password is its user's name. */
async function queueUp(site: BusySite, names: string[], address = FLOODER) {
  const answers = [];
  for (const name of names)
    answers.push((await site.arrive(1, () => site.logIn(name, name, address))).answer);
  return answers;
}

describe.each(ADAPTERS)('the login queue, on %s', (adapter) => {
  const start = closingAfterEach(startBusySite);

  it('lets addresses take turns to hash', async () => {
    const site = await start(adapter);
    const release = site.holdHashes();
    const flood = await queueUp(site, ['a1', 'a2', 'a3', 'a4', 'a5']);
    const others = await queueUp(site, ['b1', 'b2'], USER);
    expect(site.hashed).toEqual(['a1']);
    release();
    expect(await statusesOf([...flood, ...others])).toEqual(Array(7).fill(401));
    expect(site.hashed).toEqual(['a1', 'a2', 'b1', 'a3', 'b2', 'a4', 'a5']);
  });

  it.each([
    ['the form', '/login', { json: { username: 'ann', password: PASSWORD } }],
    ['subject.login', '/own-login', { json: { username: 'ann', password: PASSWORD } }],
    ['loginForToken', '/token', { json: { username: 'ann', password: PASSWORD } }],
    ['Basic', '/basic', { basic: `ann:${PASSWORD}` }],
  ])(
    'gives %s a 503 at once when its line is full, and counts no failure',
    async (_, path, sent) => {
      const site = await start(adapter, {
        loginQueue: { maxActive: 2, maxWaiting: 3 },
        throttle: { maxFailures: 1 },
        session: { header: true },
      });
      site.accounts.add({}, 'ann');
      const send = (address: string) => site.send(path, { ...sent, headers: from(address) });
      const release = site.holdHashes();
      const flood = await queueUp(site, ['a1', 'a2', 'a3', 'a4', 'a5'], '2001:db8::1');
      const { status, headers } = await send('2001:db8::2');
      expect([status, headers['retry-after']]).toEqual([503, '1']);
      expect(site.accounts.asked).toEqual(['a1', 'a2']);
      expect(site.logs.filter((line) => /^(warn|error)/.test(line))).toContainEqual(
        expect.stringMatching(
          /from "2001:db8:0:0::\/64" got 503\. 3 logins are waiting.*"loginQueue"/,
        ),
      );
      const elsewhere = await site.arrive(1, () => send(USER));
      release();
      expect(await statusesOf(flood)).toEqual(Array(5).fill(401));
      expect((await elsewhere.answer).status).toBeLessThan(300);
      expect((await send('2001:db8::2')).status).toBeLessThan(300);
    },
  );

  it('asks no realm and hashes nothing for 400 logins whose connection has closed', async () => {
    const site = await start(adapter);
    const release = site.holdHashes();
    const hangUp = await site.pipeline(listOf(400, (n) => rawLogin(`made-up${n}`)));
    expect(site.accounts.asked).toHaveLength(64);
    // Node stops reading a connection whose answers pile up, and then learns of its end only by writing.
    await Promise.all([hangUp(), release()]);
    const name = site.accounts.add();
    expect((await site.logIn(name, PASSWORD, FLOODER)).status).toBe(204);
    expect(site.hashed.length).toBeLessThan(10);
    expect(site.accounts.asked.length).toBeLessThan(74);
    expect(site.logs.filter((line) => line.startsWith('error'))).toEqual([]);
  });

  it('has room for 1 024 logins of all addresses, and as many that wait', async () => {
    const site = await start(adapter, { loginQueue: { timeout: 100_000 } });
    site.holdHashes();
    for (let address = 0; address < 24; address++)
      await site.pipeline(listOf(100, (n) => rawLogin(`name${n}`, `203.0.113.${address}`)));
    expect(site.accounts.asked).toHaveLength(1024);
    expect(site.logs.join()).toContain('1024 logins are waiting already');
  });

  it('carries out a write with Basic whose client has hung up, and drops a read', async () => {
    const ran: string[] = [];
    @Controller('work')
    @RequiresUser()
    class Work {
      @Get() read() {
        ran.push('read');
      }
      @Post() write() {
        ran.push('write');
      }
    }
    const site = await start(adapter, { authSchemes: ['basic'] }, { controllers: [Work] });
    const release = site.holdHashes();
    const [first] = await queueUp(site, ['first']);
    for (const method of ['GET', 'POST'])
      await (
        await site.pipeline([rawBasic(method, site.accounts.add(), '/work')])
      )();
    release();
    await first;
    await until(() => ran.length > 0);
    expect([ran, site.hashed]).toEqual([['write'], ['first', PASSWORD]]);
  });

  it('keeps a Basic check for a client that shares it with one that has hung up', async () => {
    const site = await start(adapter);
    const name = site.accounts.add();
    const release = site.holdHashes();
    await queueUp(site, ['first']);
    const hangUp = await site.pipeline([rawBasic('GET', name)]);
    const stays = await site.arrive(1, () =>
      site.send('/basic', { basic: `${name}:${PASSWORD}`, headers: from(USER) }),
    );
    await hangUp();
    release();
    expect((await stays.answer).status).toBe(200);
  });

  it('answers a login whose body is cut off without an error in the log', async () => {
    const site = await start(adapter, { chains: { '/stateless': 'anon' } });
    const form = rawLogin('name').replace('json\r\nContent-Length', 'unknown\r\nContent-Length');
    const cutOff = form.replace('application/unknown', 'application/x-www-form-urlencoded');
    for (const request of [form, cutOff]) await (await site.pipeline([request.slice(0, -5)]))();
    await site.send('/open');
    expect(site.logs.filter((line) => line.startsWith('error'))).toEqual([]);
  });

  it.each([
    ['one realm', []],
    ['a second realm that has never given a hash', [{ getAuthenticationInfo: () => null }]],
  ])(
    'gives all users the same 503 and count when a hash gets no turn, with %s',
    async (_, realms) => {
      const site = await start(adapter, {
        realms,
        throttle: { maxFailures: 1 },
        loginQueue: { timeout: 1000 },
      });
      const name = site.accounts.add();
      await site.logIn(name);
      const release = site.holdHashes();
      const [first] = await queueUp(site, ['first']);
      const tries = [
        site.logIn(name, 'wrong'),
        site.logIn('nobody'),
        site.logIn(site.accounts.add()),
      ];
      for (const { status, headers } of await Promise.all(tries))
        expect([status, headers['retry-after']]).toEqual([503, '1']);
      release();
      await first;
      expect(await statusesOf([site.logIn(name), site.logIn('nobody')])).toEqual([429, 429]);
    },
  );

  it('does not pass a login on to the next realm because the first got no turn', async () => {
    const open = { getAuthenticationInfo: () => ({ principal: 'ann', verified: true }) };
    const site = await start(adapter, { realms: [open], loginQueue: { timeout: 500 } });
    site.accounts.add({ login: { limitTo: { permissions: ['doc:read'] } } }, 'ann');
    site.accounts.add({}, 'first');
    site.holdHashes();
    await queueUp(site, ['first']).then(([first]) => void first.catch(() => undefined));
    expect((await site.logIn('ann')).status).toBe(503);
  });

  it.each([
    [
      'incorrect-credentials',
      () => Promise.reject(new AuthenticationError('incorrect-credentials')),
    ],
    ['unknown-account', () => null],
  ])(
    'counts and reports a guess that is given up while a realm finds %s',
    async (reason, refuse) => {
      const checked = deferred<void>();
      const own = {
        getAuthenticationInfo: ({ username, password }) =>
          password === PASSWORD
            ? { principal: username, verified: true }
            : checked.promise.then(refuse),
      };
      const site = await start(adapter, { realms: [own], throttle: { maxFailures: 1 } });
      const events = [];
      site.security.events.subscribe((event) => events.push(event));
      await (
        await site.pipeline([rawLogin('ann')])
      )();
      checked.resolve();
      expect((await site.logIn('ann', PASSWORD, FLOODER)).status).toBe(429);
      expect(events[0]).toMatchObject({ type: 'login-failure', username: 'ann', reason });
      expect(site.hashed).toEqual([]);
    },
  );

  it('reports what one realm has refused, and logs a count that nothing explains', async () => {
    const directory = {
      getAuthenticationInfo: ({ username }) =>
        username === 'ann' ? Promise.reject(new AuthenticationError('locked-account')) : null,
    };
    const local = {
      getAuthenticationInfo: ({ username }) => ({
        principal: username,
        credentials: cheapHash('x'),
      }),
    };
    const site = await start(adapter, { realms: [directory, local], loginQueue: { timeout: 500 } });
    const events = [];
    site.security.events.subscribe((event) => events.push(event));
    site.holdHashes();
    await queueUp(site, ['first']).then(([first]) => void first.catch(() => undefined));
    expect(await statusesOf([site.logIn('ann'), site.logIn('bob')])).toEqual([503, 503]);
    expect(events).toMatchObject([{ username: 'ann', reason: 'locked-account' }]);
    expect(site.logs.filter((line) => line.includes('counts as a failed one'))).toHaveLength(1);
  });

  it('does not call a bearer token a failed guess because its realm was busy', async () => {
    const forTokens = (getAuthenticationInfo) => ({
      supports: ({ kind }) => kind === 'bearer',
      getAuthenticationInfo,
    });
    const realms = [forTokens(() => null), forTokens(() => Promise.reject(new BusyError('full')))];
    const site = await start(adapter, { realms, authSchemes: ['bearer'] });
    expect(await site.status('/private', bearer('abc'))).toBe(503);
    expect(site.events.filter(({ type }) => type === 'login-failure')).toEqual([]);
    expect(site.logs.join()).not.toContain('counts as a failed one');
  });

  it('does not count a login that is given up before a realm has seen it', async () => {
    const options = { throttle: { maxFailures: 1 }, loginQueue: { maxActive: 1 } };
    const site = await start(adapter, options);
    const name = site.accounts.add();
    const release = site.holdHashes();
    await queueUp(site, ['first']);
    await (
      await site.pipeline([rawLogin(name)])
    )();
    release();
    expect((await site.logIn(name, PASSWORD, FLOODER)).status).toBe(204);
  });

  it("leaves room for a user's parallel logins when one address repeats many", async () => {
    const site = await start(adapter, { loginQueue: { timeout: 100_000 } });
    const release = site.holdHashes();
    const hangUps = [];
    for (let round = 0; round < 14; round++)
      hangUps.push(
        await site.pipeline(listOf(100, (n) => rawLogin(`name${n + 100 * (round % 3)}`))),
      );
    const name = site.accounts.add();
    const logins = await site.arrive(10, () => listOf(10, () => site.logIn(name)));
    await Promise.all([...hangUps.map((hangUp) => hangUp()), release()]);
    expect(await statusesOf(logins.answer)).toEqual(Array(10).fill(204));
    expect(site.logs.join()).toMatch(/"203.0.113.1" got 503. 576 logins are under way/);
  });

  it("lets an account's logins wait without taking the places of their address", async () => {
    const site = await start(adapter, { realmTimeout: 100_000, loginQueue: { maxActive: 2 } });
    const slow = deferred();
    const name = site.accounts.add({ duringLogin: () => slow.promise });
    const burst = await site.arrive(5, () => listOf(5, () => site.logIn(name)));
    expect((await site.logIn(site.accounts.add())).status).toBe(204);
    slow.resolve(undefined);
    expect(await statusesOf(burst.answer)).toEqual(Array(5).fill(204));
  });

  it('does not take a long wait for a hash for a realm that hangs', async () => {
    const site = await start(adapter, { realmTimeout: 200 });
    const name = site.accounts.add();
    const release = site.holdHashes();
    await queueUp(site, ['first']);
    const hangUp = await site.pipeline([rawLogin(name, USER)]);
    const next = await site.arrive(1, () => site.logIn(name));
    await sleep(200);
    await hangUp();
    release();
    expect((await next.answer).status).toBe(204);
  });

  it('asks a hanging realm once for an account that is counted over all addresses', async () => {
    const site = await start(adapter, { realmTimeout: 1500, throttle: { maxAccountFailures: 10 } });
    const name = site.accounts.add({ duringLogin: never });
    const logins = listOf(5, (n) => site.logIn(name, PASSWORD, `192.0.2.${n}`));
    expect(await statusesOf(logins)).toEqual(Array(5).fill(503));
    expect(site.accounts.asked).toEqual([name]);
  });

  it('refuses no colleague because the realm hangs for one account', async () => {
    const site = await start(adapter, { realmTimeout: 2000, loginQueue: { maxActive: 2 } });
    const stuck = site.accounts.add({ duringLogin: never });
    const hanging = await site.arrive(1, () => site.logIn(stuck));
    expect((await site.logIn(site.accounts.add())).status).toBe(204);
    const release = site.holdHashes();
    const colleagues = await queueUp(site, ['b1', 'b2', 'b3'], USER);
    expect((await hanging.answer).status).toBe(503);
    release();
    expect(await statusesOf(colleagues)).toEqual([401, 401, 401]);
  });

  it('checks the passwords of open streams again without overflowing', async () => {
    const loginQueue = { maxActive: 2, maxWaiting: 1 };
    const options = { authSchemes: ['basic' as const], loginQueue };
    const site = await start(adapter, options, { controllers: [News] });
    const streams = [];
    for (const name of listOf(8, () => site.accounts.add())) {
      const authorization = `Basic ${Buffer.from(`${name}:${PASSWORD}`).toString('base64')}`;
      streams.push(await openStreams(site.port, 1, { authorization, ...from(USER) }));
    }
    const release = site.holdHashes();
    await site.security.invalidateAll();
    feed.next('news');
    await until(() => site.hashed.length > 8);
    const login = await site.arrive(1, () => site.logIn(site.accounts.add()));
    release();
    expect((await login.answer).status).toBe(204);
    for (const stream of streams) expect(await stream.receiving(1)).toBe(1);
  });

  it('asks a hanging realm once for ten logins of one account', async () => {
    const site = await start(adapter, { realmTimeout: 1500 });
    const name = site.accounts.add({ duringLogin: never });
    expect(await statusesOf(listOf(10, () => site.logIn(name)))).toEqual(Array(10).fill(503));
    expect(site.accounts.asked).toEqual([name]);
    site.accounts.add({}, name);
    expect((await site.logIn(name)).status).toBe(204);
  });

  it('asks a hanging realm for none of the logins that wait at the same address', async () => {
    const site = await start(adapter, { realmTimeout: 1500, loginQueue: { maxActive: 1 } });
    const names = listOf(5, () => site.accounts.add({ duringLogin: never }));
    expect(await statusesOf(names.map((name) => site.logIn(name)))).toEqual(Array(5).fill(503));
    expect(site.accounts.asked).toHaveLength(1);
  });

  it('lets the next login try when a realm has failed at once', async () => {
    const site = await start(adapter, { realmTimeout: 100_000, loginQueue: { maxActive: 1 } });
    const failure = deferred();
    const broken = site.accounts.add({ duringLogin: () => failure.promise });
    const first = await site.arrive(1, () => site.logIn(broken));
    const next = await site.arrive(1, () => site.logIn(site.accounts.add()));
    failure.resolve(Promise.reject(new Error('a deadlock')));
    expect(await statusesOf([first.answer, next.answer])).toEqual([503, 204]);
  });

  it('does not hold it against a realm that the process was busy', async () => {
    const site = await start(adapter, { realmTimeout: 1000 });
    const duringLogin = async () => {
      await new Promise((resolve) => setImmediate(resolve));
      stall(1200);
      await site.send('/open');
    };
    expect((await site.logIn(site.accounts.add({ duringLogin }))).status).toBe(204);
  });

  it('serves sessions and remembered Basic passwords while a line is full', async () => {
    const site = await start(adapter, { loginQueue: { maxActive: 1, maxWaiting: 1 } });
    const name = site.accounts.add();
    const browser = await site.loggedIn(name);
    const basic = { basic: `${name}:${PASSWORD}`, headers: from(FLOODER) };
    await site.send('/basic', basic);
    const release = site.holdHashes();
    const flood = await queueUp(site, ['a1', 'a2']);
    expect(await browser.status('/private', { headers: from(FLOODER) })).toBe(200);
    expect(await site.status('/basic', basic)).toBe(200);
    release();
    await Promise.all(flood);
  });
});
