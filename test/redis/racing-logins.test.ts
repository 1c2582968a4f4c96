// One process checks a login while another revokes its user, and the notice of that is late or lost.
import { copyFileSync, renameSync, writeFileSync } from 'node:fs';
import { get } from 'node:http';
import { join } from 'node:path';
import { afterAll, afterEach, beforeAll, expect, it } from '@jest/globals';
import { remove } from '../package/install.js';
import { send } from '../support/app.js';
import { BrowserJar } from '../support/browser-jar.js';
import { startRedis, type TestRedis } from '../support/redis.js';
import { spawnFixture } from '../support/spawn-fixture.js';
import { describeOnEachClient, LATEST } from './on-each-client.js';
import { startRelay } from './relay.js';
import { checkOut, describeWithCommit } from './released-code.js';
import { until } from './waiting.js';

const SECOND_RELEASE = 'cb9b175';
const FIXTURE = new URL('racing.fixture.ts', import.meta.url);
const API = { accept: 'application/json' };

function suite(binary: string, client: string) {
  let folder: string, redis: TestRedis;
  let a: Instance, b: Instance, old: Instance;
  const accounts = {};
  type Instance = Awaited<ReturnType<typeof startInstance>>;

  function save(name: string, account: object) {
    accounts[name] = account;
    writeFileSync(join(folder, 'accounts.new'), JSON.stringify(accounts));
    renameSync(join(folder, 'accounts.new'), join(folder, 'accounts.json'));
    return name;
  }
  const addUser = (login = {}) =>
    save(`user${Object.keys(accounts).length}`, { password: 'old', ...login });

  async function startInstance(adapter: string, isOld = false) {
    const relay = await startRelay(redis.port);
    const args = [adapter, client, relay.url, join(folder, 'accounts.json')];
    const fixture = await (isOld
      ? spawnFixture(join(folder, 'test/redis/racing.fixture.ts'), {
          args,
          cwd: folder,
          execArgv: ['--import', join(folder, 'scripts/register.js')],
        })
      : spawnFixture(FIXTURE, { args }));
    const control = async (path: string, json: object) =>
      (await send(fixture.port, `/control/${path}`, { json })).body;
    const browser = (from?: BrowserJar) =>
      new BrowserJar({ send: (path, sent) => send(fixture.port, path, sent) }, from?.cookies);
    const logIn = (jar: BrowserJar, username: string, password = 'old') =>
      jar.status('/login', { json: { username, password, rememberMe: true }, headers: API });
    return {
      ...fixture,
      relay,
      browser,
      logIn,
      security: (method: string, name: string) => control('security', { method, name }),
      visit: (jar: BrowserJar) => browser(jar).status('/me', { headers: API }),
      /** Runs `meanwhile` after the realm has read the account, and before it answers. */
      async logInDuring(name: string, meanwhile: () => Promise<unknown>) {
        await control('hold', { name });
        const jar = browser();
        const status = logIn(jar, name);
        await until(async () => (await control('is-held', { name })).value);
        await meanwhile();
        await control('release', { name });
        return { status: await status, cookies: jar.cookies.size };
      },
    };
  }

  const allConnected = async () => {
    for (const each of [a, b, old])
      await until(async () => !(await each.security('sessionsOf', 'nobody')).error);
  };
  beforeAll(async () => {
    folder = checkOut(SECOND_RELEASE);
    copyFileSync(FIXTURE, join(folder, 'test/redis/racing.fixture.ts'));
    redis = await startRedis({ binary });
    [a, b, old] = await Promise.all([
      startInstance('express'),
      startInstance('fastify'),
      startInstance('express', true),
    ]);
    await allConnected();
  });
  afterEach(async () => {
    b.relay.heal();
    await allConnected();
  });
  afterAll(async () => {
    await Promise.all([a, b, old].map(async (each) => (await each?.stop(), each?.relay.stop())));
    await redis?.stop();
    remove(folder);
  });

  const FAULTS = { late: () => b.relay.delayNotices(200), lost: () => b.relay.loseNotices() };
  const CASES = [
    ['late', 'this'],
    ['lost', 'this'],
    ['late', 'the second'],
  ] as const;

  it.each(CASES)(
    'an old password leaves no session, if the notice is %s and from %s release',
    async (fault, release) => {
      FAULTS[fault]();
      for (let round = 0; round < 5; round++) {
        const name = addUser();
        const outcome = await b.logInDuring(name, () => {
          save(name, { password: 'new' });
          return (release === 'this' ? a : old).security('logoutEverywhere', name);
        });
        expect([outcome, await a.security('sessionsOf', name)]).toEqual([
          { status: 401, cookies: 0 },
          { value: [] },
        ]);
      }
    },
  );

  it.each(CASES)(
    "nor do a login's old roles, if the notice is %s and from %s release",
    async (fault, release) => {
      FAULTS[fault]();
      for (let round = 0; round < 5; round++) {
        const name = addUser({ roles: ['admin'] });
        const outcome = await b.logInDuring(name, () => {
          save(name, { password: 'old', roles: [] });
          return (release === 'this' ? a : old).security('invalidate', name);
        });
        expect([outcome, await a.security('sessionsOf', name)]).toEqual([
          { status: 503, cookies: 0 },
          { value: [] },
        ]);
      }
    },
  );

  it('none survives when nothing orders the login and the revocation', async () => {
    b.relay.delayNotices(5);
    for (let round = 0; round < 150; round++) {
      const [name, jar] = [addUser(), b.browser()];
      const login = b.logIn(jar, name);
      await new Promise((resolve) => setTimeout(resolve, round % 8));
      save(name, { password: 'new' });
      await Promise.all([a.security('logoutEverywhere', name), login]);
      expect([round, await a.visit(jar)]).toEqual([round, 401]);
    }
  });

  it("a late notice of an earlier revocation, or of another user's, fails no login", async () => {
    b.relay.delayNotices(200);
    const name = addUser({ roles: ['admin'] });
    await a.security('invalidate', name);
    const outcome = await b.logInDuring(name, () => a.security('invalidate', 'someone-else'));
    expect(outcome).toEqual({ status: 204, cookies: 2 });
  });

  it('a login that cannot hear of revocations sets no cookie', async () => {
    const outcome = await b.logInDuring(addUser(), async () => {
      b.relay.silence('subscriber');
      await a.security('invalidate', 'someone-else');
    });
    expect(outcome).toEqual({ status: 503, cookies: 0 });
  });

  it("both releases use and end each other's sessions", async () => {
    for (const [from, to] of [
      [old, b],
      [b, old],
    ]) {
      const [name, jar] = [
        addUser({ roles: ['admin'], limitTo: { roles: ['admin'] } }),
        from.browser(),
      ];
      expect([await from.logIn(jar, name), await to.visit(jar)]).toEqual([204, 200]);
      await to.security('logoutEverywhere', name);
      expect(await from.visit(jar)).toBe(401);
    }
  });

  it.each([
    ['its password is changed', { password: 'new' }],
    ['a filter refuses it', { password: 'old', isBanned: true }],
  ])('a Basic stream on an instance that has lost Redis goes on, until %s', async (_, account) => {
    const name = addUser();
    let [events, hasEnded] = [0, false];
    const request = get(
      `${b.url}/basic/events`,
      { auth: `${name}:old`, agent: false },
      (response) =>
        response
          .on('data', () => events++)
          .on('error', () => undefined)
          .on('close', () => (hasEnded = true)),
    ).on('error', () => undefined);
    try {
      await until(() => events > 2);
      b.relay.cut();
      await until(async () => (await b.security('sessionsOf', 'nobody')).error);
      const before = events;
      await until(() => events > before + 5 || hasEnded);
      expect(hasEnded).toBe(false);
      save(name, account);
      await a.security('logoutEverywhere', name);
      await until(() => hasEnded);
    } finally {
      request.destroy();
    }
  });
}

describeWithCommit(SECOND_RELEASE)('a login beside a revocation', () =>
  describeOnEachClient('on two instances', suite, LATEST),
);
