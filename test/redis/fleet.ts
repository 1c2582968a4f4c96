import { mkdtempSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { ADAPTERS, send, type Sent } from '../support/app.js';
import { startRedis } from '../support/redis.js';
import { spawnFixture } from '../support/spawn-fixture.js';
import type { ClientName } from './clients.js';
import { startRelay } from './relay.js';
import { until } from './waiting.js';

export type Fleet = Awaited<ReturnType<typeof startFleet>>;
export type Instance = Awaited<ReturnType<typeof startInstance>>;

/** A Redis and two app processes, one on each adapter, each behind a relay of its own. */
export async function startFleet(binary: string, client: ClientName, { isRedisDown = false } = {}) {
  const redis = await startRedis({ binary });
  if (isRedisDown) await redis.crash();
  const folder = mkdtempSync(join(tmpdir(), 'shiro-grants-'));
  const file = join(folder, 'grants.json');
  const grants: Record<string, string[]> = {};
  writeFileSync(file, '{}');
  const instances = await Promise.all(
    ADAPTERS.map((each) => startInstance(each, client, redis.port, file)),
  );

  return {
    redis,
    instances,
    /** Changes the realm's data, and tells no instance. */
    setReadable(user: string, docs: number[]) {
      grants[user] = docs.map((doc) => `doc:read:${doc}`);
      writeFileSync(`${file}.new`, JSON.stringify(grants));
      renameSync(`${file}.new`, file);
    },
    /** Ends every fault, and waits for both instances to be connected. */
    async heal() {
      await redis.start();
      redis.thaw();
      for (const { relay } of instances) relay.heal();
      for (const each of instances) {
        await until(async () => !(await each.security('sessionsOf', 'nobody')).error);
      }
    },
    async stop() {
      await Promise.all(instances.map((each) => each.stop()));
      await redis.stop();
      rmSync(folder, { recursive: true });
    },
  };
}

async function startInstance(
  adapter: string,
  client: ClientName,
  redisPort: number,
  grantsFile: string,
) {
  const relay = await startRelay(redisPort);
  const fixture = await spawnFixture(new URL('instance.fixture.ts', import.meta.url), {
    args: [adapter, client, relay.url, grantsFile],
  });
  const call = (target: string, sent: Sent = {}) =>
    send(fixture.port, target, {
      ...sent,
      headers: { accept: 'application/json', ...sent.headers },
    });
  const state = async () => (await call('/control/state')).body;
  const postLogin = (username: string, password = 'secret', rememberMe = false) =>
    call('/login', { json: { username, password, rememberMe } });

  return {
    relay,
    call,
    postLogin,
    /** Resolves to the cookies, as a request header. */
    async login(username: string, rememberMe = false) {
      const { status, headers } = await postLogin(username, 'secret', rememberMe);
      if (status !== 204) throw new Error(`The login gave ${status}.`);
      return headers['set-cookie']!.map((each) => each.split(';')[0]).join('; ');
    },
    logout: async (cookie: string) =>
      (await call('/logout', { method: 'POST', headers: { cookie } })).status,
    visit: async (cookie: string, target = '/me') =>
      (await call(target, { headers: { cookie } })).status,
    /** By Basic, which needs no session. */
    read: async (user: string, doc = 1) =>
      (await call(`/docs/${doc}`, { basic: `${user}:secret` })).status,
    /** Calls the `SecurityManager`. Resolves to `{ value }` or `{ error }`, and says if it was slow. */
    security: async (method: string, principal?: string) =>
      (await call('/control/security', { json: { method, principal } })).body,
    loadsOf: async (user: string): Promise<number> => (await state()).loads[user] ?? 0,
    redisLogs: async (): Promise<string[]> =>
      (await state()).logs.filter((line: string) => /^\w+: Redis/.test(line)),
    async stop() {
      await fixture.stop();
      await relay.stop();
    },
  };
}
