import type { Backend, BackendConnection, BackendHost } from '../subject/backend.js';
import type { Driver } from './driver.js';
import { ioRedisDriver, isIoRedis } from './ioredis-driver.js';
import { keysFor } from './keys.js';
import { Link } from './link.js';
import { nodeRedisDriver, nodeRedisFor, type NodeRedis } from './node-redis-driver.js';
import { Notices } from './notices.js';
import { checkRedisOptions, type RedisBackendOptions } from './options.js';
import { RedisSessionStore } from './redis-session-store.js';
import { createSharedLimiter } from './shared-limiter.js';

/** For the `backend` option: sessions, login throttling and invalidation shared through Redis. */
export function redisBackend(options: RedisBackendOptions): Backend {
  checkRedisOptions(options);
  const { url, client, prefix = 'shiro:' } = options;

  async function open(host: BackendHost): Promise<BackendConnection> {
    host.trustCacheUntil(0);
    const driver = await driverFor(url, client);
    const keys = keysFor(prefix, driver.database);
    const notices = new Notices(host, keys);
    const link = new Link(driver, notices, host.log);
    await link.start();
    return {
      sessions: new RedisSessionStore(link, keys),
      createLimiter: (settings, local) => createSharedLimiter(link, keys, settings, local),
      announce: (revoked) => notices.announce(link, revoked),
      catchUp: shareNextRun(() => link.use((connection) => notices.catchUp(connection))),
      close: () => link.close(),
    };
  }

  return { kind: 'shiro-backend', open };
}

/** Calls that come while `work` runs share one further run, so a flood of logins sends few commands. */
function shareNextRun(work: () => Promise<void>): () => Promise<void> {
  let running: Promise<void> | undefined;
  let next: Promise<void> | undefined;
  const start = (): Promise<void> => {
    next = undefined;
    return (running = work().finally(() => (running = undefined)));
  };
  return () => next ?? (running ? (next = running.then(start, start)) : start());
}

async function driverFor(url: string | undefined, client: unknown): Promise<Driver> {
  if (isIoRedis(client)) return ioRedisDriver(client);
  return nodeRedisDriver(url === undefined ? (client as NodeRedis) : await nodeRedisFor(url));
}
