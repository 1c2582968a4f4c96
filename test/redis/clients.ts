import { Redis } from 'ioredis';
import { Redis as Redis5 } from 'ioredis5';
import type { RedisBackendOptions } from 'nestjs-shiro/redis';

export const CLIENTS = ['redis', 'ioredis', 'ioredis5'] as const;
export type ClientName = (typeof CLIENTS)[number];

export const IOREDIS = { ioredis: Redis, ioredis5: Redis5 as unknown as typeof Redis };

/** The same options, with the URL given through a client of that library. */
export function through(
  name: ClientName,
  { url, ...rest }: RedisBackendOptions,
): RedisBackendOptions {
  if (name === 'redis') return { url, ...rest };
  return { client: new IOREDIS[name](url!, { lazyConnect: true }), ...rest };
}
