import KeyvRedis from '@keyv/redis';
import { afterAll, beforeAll, expect, it } from '@jest/globals';
import { Controller, Get } from '@nestjs/common';
import { createCache } from 'cache-manager';
import { Keyv } from 'keyv';
import { CurrentSubject, InMemoryRealm, Subject, type ShiroOptions } from 'nestjs-shiro';
import { redisBackend } from 'nestjs-shiro/redis';
import { startApp, type TestApp } from '../support/app.js';
import { startRedis, type TestRedis } from '../support/redis.js';
import { through } from './clients.js';
import { describeOnEachClient } from './on-each-client.js';
import { openBackend } from './open-backend.js';
import { startRelay } from './relay.js';
import { until } from './waiting.js';

@Controller()
class MeController {
  @Get('me')
  me(@CurrentSubject() subject: Subject) {
    return { principal: subject.principal, theme: subject.session?.getAttribute('theme') };
  }
}

// Literal, so that a change in the code cannot change them too.
const COOKIE = 'shiro.sid=AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA';
const ID = 'DwBzhbb51LfusnSGBa_hqYSgo7-j8BTQnip4TOnlzRo';
const YEAR_2100 = '4102444800000';
const FORMAT_1 = [
  [
    ...['HSET', `shiro:v1:session:${ID}`],
    ...['tags', 'authenticated:5:alice+5:users5:alice\nprincipal:alice'],
    ...['createdAt', '1700000000000', 'expiresAt', YEAR_2100, 'order', '1700000000000000'],
    ...['f:version', '1', 'f:kind', 'authenticated', 'f:seenAt', '1700000000000'],
    ...['f:logins', '[{"primary":"alice","byRealm":[["users","alice"]]}]'],
    ...['f:attribute:theme', '"dark"'],
  ],
  ['ZADD', 'shiro:v1:tag:authenticated:5:alice+5:users5:alice', YEAR_2100, ID],
  ['ZADD', 'shiro:v1:tag:principal:alice', YEAR_2100, ID],
];

describeOnEachClient('data that is already in Redis', (binary, client) => {
  let redis: TestRedis;
  const apps: TestApp[] = [];

  async function start(shiro: ShiroOptions) {
    const app = await startApp({ controllers: [MeController], shiro });
    apps.push(app);
    await isConnected(app);
    return app;
  }
  const isConnected = (app: TestApp) =>
    until(() => app.security.sessionsOf('nobody').catch(() => false));

  beforeAll(async () => void (redis = await startRedis({ binary })));
  afterAll(async () => {
    await Promise.all(apps.map((app) => app.close()));
    await redis.stop();
  });

  it('opens, lists and ends a session in format 1', async () => {
    for (const command of FORMAT_1) await redis.command(...command);
    const century = 100 * 365 * 24 * 3_600_000;
    const app = await start({
      backend: redisBackend(through(client, { url: redis.url })),
      realms: [new InMemoryRealm({ users: { alice: { password: 'a' } } })],
      session: { idleTimeout: century, absoluteTimeout: century },
      chains: { '/me': 'authc' },
    });
    const me = () => app.send('/me', { headers: { cookie: COOKIE } });
    expect((await me()).body).toEqual({ principal: 'alice', theme: 'dark' });
    expect(await app.security.sessionsOf('alice')).toMatchObject([
      { createdAt: new Date(1700000000000) },
    ]);
    await app.security.logoutEverywhere('alice');
    expect((await me()).status).toBe(401);
  });

  it('follows a notice and a count of failed logins in format 1', async () => {
    await redis.command('HSET', 'old:v1:position', 'epoch', 'e', 'sequence', '7');
    await redis.command('SET', 'old:v1:throttle:key', '3', 'EX', '600');
    const backend = await openBackend(through(client, { url: redis.url, prefix: 'old:' }));
    await redis.command(
      'EVAL',
      `redis.call('HSET', 'old:v1:position', 'sequence', 8)
       redis.call('PUBLISH', 'old:v1:notices:0', '["e",8,"alice"]')`,
      '0',
    );
    await until(() => backend.forgotten.includes('alice'));
    const lenient = { take: async () => 0, giveBack: async () => undefined };
    const limiter = backend.createLimiter({ maxFailures: 3, window: 600_000 }, lenient);
    expect(await limiter.take('key')).toBeGreaterThan(500_000);
    await backend.close();
    // A refused attempt is no failure.
    expect(await redis.command('GET', 'old:v1:throttle:key')).toBe('3');
  });

  it("does not bring an old grant back from the app's own cache store", async () => {
    const ttl = 600_000;
    let permissions = ['doc:read'];
    const realms = [{ name: 'shares', getAuthorizationInfo: () => ({ permissions }) }];
    const mayRead = async (app: TestApp) =>
      (await app.security.subjectFor('alice')).isPermitted('doc:read');
    const store = createCache({ stores: [new Keyv(new KeyvRedis(redis.url))] });
    await store.get('connect');
    const relay = await startRelay(redis.port);
    const withBackend = () =>
      start({
        realms,
        cache: { ttl, store },
        backend: redisBackend(through(client, { url: relay.url })),
      });
    // An app with no backend reads and fills the store from its first request.
    const withoutBackend = () => start({ realms, cache: { ttl, store } });

    try {
      const [a, b] = [await withBackend(), await withBackend()];
      expect(await mayRead(await withoutBackend())).toBe(true);
      expect([await mayRead(a), await mayRead(b)]).toEqual([true, true]);
      await until(async () => (await redis.command('KEYS', '*grants*')).length > 0);
      await redis.command('SAVE');

      permissions = [];
      relay.cut();
      await expect(a.security.invalidate('alice')).rejects.toThrow();
      await redis.crash();
      await redis.start();
      relay.heal();
      await Promise.all([isConnected(a), isConnected(b), until(() => store.set('back', true))]);

      // The snapshot has brought the old entry and its old stamp back, and they do match.
      await until(async () => mayRead(await withoutBackend()));
      const fresh = await withBackend();
      expect([await mayRead(a), await mayRead(b), await mayRead(fresh)]).toEqual([
        false,
        false,
        false,
      ]);
    } finally {
      await store.disconnect();
      await relay.stop();
    }
  });
});
