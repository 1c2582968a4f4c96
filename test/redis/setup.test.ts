import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { inspect, promisify } from 'node:util';
import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { Cluster } from 'ioredis';
import { redisBackend } from 'nestjs-shiro/redis';
import { createClient, createClientPool, createCluster, createSentinel, RESP_TYPES } from 'redis';
import { startApp } from '../support/app.js';
import { startRedis, type TestRedis } from '../support/redis.js';
import { describeWithBinary } from '../support/system.js';
import { CLIENTS, IOREDIS, through } from './clients.js';
import { openBackend, record } from './open-backend.js';
import { until } from './waiting.js';

const PASSWORD = 'hunter2/@%';
// Nothing in the first suite connects.
const url = 'redis://127.0.0.1:1';

describe('the options of redisBackend', () => {
  it.each<[string, any, string]>([
    ['none', undefined, '"redisBackend" must be an object'],
    ['a bare URL', 'redis://:hunter2@127.0.0.1', '"redisBackend" must be an object'],
    ['an unset URL', { url: undefined }, 'exactly one of'],
    ['a URL and a client', { url, client: createClient({ url }) }, 'exactly one of'],
    ['a misspelt name', { url, prefx: 'a:' }, 'Did you mean "prefix"?'],
    ['an empty prefix', { url, prefix: '' }, '"redisBackend.prefix" must be'],
    ['an empty URL', { url: '' }, '"redisBackend.url" must be'],
    ['another scheme', { url: 'http://:hunter2@127.0.0.1' }, 'must look like redis://'],
    ['no host', { url: 'redis://' }, 'must look like redis://'],
    ['a raw password', { url: `redis://:${PASSWORD}@127.0.0.1` }, 'Percent-encode'],
    ['a broken escape', { url: 'redis://:hunter2%@127.0.0.1' }, 'Percent-encode'],
    ['a query', { url: `${url}?password=hunter2` }, 'must look like redis://'],
    ['a named database', { url: `${url}/main` }, 'must look like redis://'],
    ['an ioredis cluster', { client: new Cluster([url], { lazyConnect: true }) }, 'Redis Cluster'],
    [
      'a sentinel of redis',
      {
        client: createSentinel({ name: 'a', sentinelRootNodes: [{ host: '127.0.0.1', port: 1 }] }),
      },
      'For Sentinel use ioredis',
    ],
    ['a pool', { client: createClientPool({ url }) }, 'give "url" instead'],
    ['a cluster', { client: createCluster({ rootNodes: [{ url }] }) }, 'Redis Cluster'],
  ])('refuse %s, and show no password', (_, options, message) => {
    let error: any;
    try {
      redisBackend(options);
    } catch (thrown) {
      error = thrown;
    }
    expect(error).toMatchObject({
      code: 'SHIRO_CONFIGURATION',
      message: expect.stringContaining(message),
    });
    expect(inspect(error)).not.toContain('hunter2');
  });

  it('do not show their password when they are printed', () => {
    const backend = redisBackend({ url: 'redis://:hunter2@127.0.0.1:1' });
    expect(inspect(backend, { depth: null, showHidden: true })).not.toContain('hunter2');
  });
});

describeWithBinary('redis-server')('connections to Redis', (binary) => {
  let redis: TestRedis;
  const named = async (name: string) =>
    (await redis.command('CLIENT', 'LIST')).split(`name=${name} `).length - 1;

  beforeAll(async () => void (redis = await startRedis({ binary, password: PASSWORD })));
  afterAll(() => redis.stop());

  it.each(CLIENTS)(
    'say why a password was refused, without the password, on %s',
    async (client) => {
      // A server that does not know a command repeats its arguments in the error.
      const echoing = await startRedis({ binary, args: ['--rename-command', 'AUTH', ''] });
      for (const [port, reason] of [
        [redis.port, 'WRONGPASS'],
        [echoing.port, 'unknown command'],
      ]) {
        const backend = await openBackend(
          through(client, { url: `redis://:hunter2@127.0.0.1:${port}` }),
        );
        const error = await backend.announce('alice').catch((thrown) => thrown);
        await backend.close();
        expect(backend.logs).toEqual([expect.stringContaining(String(reason))]);
        expect(inspect([backend.logs, error])).not.toContain('hunter2');
      }
      await echoing.stop();
    },
  );

  it("copy a given client's settings, close with the app, and leave that client open", async () => {
    const client = await createClient({ url: redis.url, name: 'own' }).connect();
    const app = await startApp({ shiro: { backend: redisBackend({ client }) } });
    await app.security.invalidate('alice');
    expect(await named('own')).toBe(3);
    await app.close();
    await until(async () => (await named('own')) === 1);
    expect(await client.ping()).toBe('PONG');
    client.destroy();
  });

  it('work from a client that is unconnected, and set up for other replies and keys', async () => {
    const client = createClient({
      url: redis.url,
      database: 2,
      RESP: 3,
      keyPrefix: 'own:',
      clientSideCache: { ttl: 0 },
      commandOptions: { typeMapping: { [RESP_TYPES.BLOB_STRING]: Buffer } },
    });
    const [given, plain] = [
      await openBackend({ client }),
      await openBackend({ url: `${redis.url}/2` }),
    ];
    const session = record('one', ['a']);
    await plain.sessions.create(session, 5);
    await plain.announce('alice');
    expect(await given.sessions.get('one')).toEqual(session);
    await until(() => given.forgotten.includes('alice'));
    await Promise.all([given.close(), plain.close()]);
    expect(client.isOpen).toBe(false);
  });

  it.each(['ioredis', 'ioredis5'] as const)('do all that with a client of %s', async (name) => {
    const client = new IOREDIS[name](redis.url, {
      db: 3,
      connectionName: name,
      keyPrefix: 'own:',
      stringNumbers: true,
      enableAutoPipelining: true,
      replyMapping: 'resp3',
    } as any);
    await client.ping();
    const [given, plain] = [
      await openBackend({ client }),
      await openBackend({ url: `${redis.url}/3` }),
    ];
    expect(await named(name)).toBe(3);
    const session = record(name, ['a']);
    await plain.sessions.create(session, 5);
    await plain.announce('alice');
    expect(await given.sessions.get(name)).toEqual(session);
    expect(await given.sessions.update(name, { fields: {} })).toBe(true);
    await until(() => given.forgotten.includes('alice'));
    await Promise.all([given.close(), plain.close()]);
    await until(async () => (await named(name)) === 1);
    expect(await client.quit()).toBe('OK');
  });

  it.each(CLIENTS)(
    'finish what is under way on close, refuse what comes later, and can be closed twice, on %s',
    async (client) => {
      const backend = await openBackend(through(client, { url: redis.url }));
      await Promise.all([backend.announce('alice'), backend.close(), backend.close()]);
      await expect(backend.sessions.get('one')).rejects.toThrow('closed');
      expect([backend.isTrusted(), backend.logs]).toEqual([false, []]);
    },
  );

  it.each(CLIENTS)(
    'leave no timer or socket behind, whether Redis is up, down or frozen, on %s',
    async (client) => {
      const [down, frozen] = [await startRedis({ binary }), await startRedis({ binary })];
      await down.crash();
      frozen.freeze();
      const path = (file: string) => fileURLToPath(new URL(file, import.meta.url));
      const args = ['--import', path('../../scripts/register.js'), path('closing.fixture.ts')];
      const urls = [redis.url, down.url, frozen.url];
      const { stdout } = await promisify(execFile)(process.execPath, [...args, client, ...urls], {
        timeout: 100_000,
      }).finally(() => Promise.all([down.stop(), frozen.stop()]));
      expect(JSON.parse(stdout)).toEqual({ trusted: [true, false, false], left: [] });
    },
  );
});
