// What the backend costs Redis, in the server's own memory and CPU time. Needs redis-server.
//
//     node --import ./scripts/register.js bench/redis-capacity.ts
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { redisBackend } from 'nestjs-shiro/redis';
import { bareLogin } from '../lib/identity/login.js';
import { Principals } from '../lib/identity/principals.js';
import { PrincipalPrefixes } from '../lib/realms/principal-prefixes.js';
import { RememberMe } from '../lib/sessions/remember-me.js';
import { newSecret } from '../lib/sessions/session-format.js';
import { Sessions } from '../lib/sessions/sessions.js';
import { startRedis } from '../test/support/redis.js';

const RECORDS = 20_000;
const CALLS = 2000;
const INSTANCES = 100;
const HOUR = 3_600_000;

const redis = await startRedis();
const backend = redisBackend({ url: redis.url });
const host = { log: console, forget() {}, trustCacheUntil() {} };
const connections = [await backend.open(host)];
const [first] = connections;
const store = first.sessions;
const settings = { idleTimeout: HOUR, absoluteTimeout: HOUR, maxPerPrincipal: 100 };
const prefixes = new PrincipalPrefixes(() => []);
const sessions = new Sessions(store, settings, prefixes);
const rememberMe = new RememberMe(store, HOUR, 100, prefixes, console);

const loginOf = (id: string = randomUUID()) =>
  bareLogin(new Principals(id, undefined, [['users', id]]));
const client = { address: '203.0.113.7', headers: { 'user-agent': 'x'.repeat(110) } };
const start = (login = loginOf()) =>
  sessions.start(newSecret(), { login, needs: [] }, { kind: 'authenticated', client });

async function stats() {
  const info: string = await redis.command('INFO');
  const read = (name: string) => Number(info.match(`\\n${name}:([\\d.]+)`)![1]);
  const cpu = (read('used_cpu_sys') + read('used_cpu_user')) * 1e6;
  return { cpu, memory: read('used_memory') };
}

async function memoryOf(name: string, create: () => Promise<unknown>) {
  await redis.command('FLUSHALL');
  const before = await stats();
  for (let i = 0; i < RECORDS; i += 50) await Promise.all(Array.from({ length: 50 }, create));
  console.log(`${name}: ${Math.round(((await stats()).memory - before.memory) / RECORDS)} bytes`);
}

/** One call at a time, since many instances cannot pipeline with each other. */
async function cpuOf(name: string, times: number, call: (i: number) => Promise<unknown>) {
  const before = await stats();
  for (let i = 0; i < times; i++) await call(i);
  console.log(`${name}: ${Math.round(((await stats()).cpu - before.cpu) / times)} µs`);
}

try {
  await memoryOf('remember-me token, one a user', () => rememberMe.issue(loginOf()));
  await memoryOf('session, one a user', () => start());

  const ids: string[] = [];
  await cpuOf('start a session', CALLS, async () =>
    ids.push((await start()).login.session!.recordId),
  );
  await cpuOf('read a session', CALLS, async (i) => store.get(ids[i]));
  await cpuOf('extend a session', CALLS, async (i) =>
    store.update(ids[i], { expiresAt: Date.now() + HOUR, fields: { seenAt: String(Date.now()) } }),
  );
  await cpuOf('end a session', CALLS, async (i) => store.delete(ids[i]));
  const busy = loginOf();
  for (let i = 0; i < settings.maxPerPrincipal; i++) await start(busy);
  await cpuOf('start a session at the limit of 100', 200, () => start(busy));
  const uncounted = { take: async () => 0, giveBack: async () => undefined };
  const limiter = first.createLimiter({ maxFailures: 20, window: HOUR }, uncounted);
  await cpuOf('throttle a good login', CALLS, async (i) => {
    await limiter.take(ids[i]);
    await limiter.giveBack(ids[i]);
  });
  await cpuOf("a login's two looks for notices", CALLS, async () => {
    await first.catchUp();
    await first.catchUp();
  });

  while (connections.length < INSTANCES) connections.push(await backend.open(host));
  await cpuOf(`one second of ${INSTANCES} idle instances`, 5, () => sleep(1000));
  await cpuOf(`notice to ${INSTANCES} instances`, 300, () => first.announce(randomUUID()));
} finally {
  await Promise.all(connections.map((each) => each.close()));
  await redis.stop();
}
