import { RateLimiterRedis, type RateLimiterAbstract } from 'rate-limiter-flexible';
import type { LoginLimiter, ThrottleSettings } from '../authentication/login-limiter.js';
import type { Keys } from './keys.js';
import type { Link } from './link.js';

/**
 * Counts each attempt in Redis and in `local`, and refuses it if either does. So logins go on
 * without Redis, and losing Redis or its data gives nobody a fresh allowance on this instance.
 */
export function createSharedLimiter(
  link: Link,
  keys: Keys,
  { maxFailures, window }: ThrottleSettings,
  local: LoginLimiter,
): LoginLimiter {
  const send = (...command: string[]): Promise<unknown> =>
    link.use((connection) => connection.send(command));
  const shared = adaptLimiter(
    new RateLimiterRedis({
      points: maxFailures,
      duration: Math.ceil(window / 1000),
      // The library adds a colon of its own.
      keyPrefix: keys.throttle.slice(0, -1),
      useRedisPackage: true,
      // The two commands that it needs, with the link's time-out in place of none.
      storeClient: {
        eval: (source: string, call: { keys: string[]; arguments: string[] }): Promise<unknown> =>
          send('EVAL', source, String(call.keys.length), ...call.keys, ...call.arguments),
        del: (key: string): Promise<unknown> => send('DEL', key),
      },
    }),
  );
  const giveBackShared = (key: string): Promise<void> =>
    shared.giveBack(key).catch(() => undefined);

  return {
    async take(key): Promise<number> {
      const sharedWait = await shared.take(key).catch(() => undefined);
      const wait = sharedWait || (await local.take(key));
      // Good logins on many instances at once can pass the limit for a moment. If the refused ones
      // stayed counted, they would add up to a lockout with no wrong password in it.
      if (wait > 0 && sharedWait !== undefined) await giveBackShared(key);
      return wait;
    },
    async giveBack(key): Promise<void> {
      await Promise.all([local.giveBack(key), giveBackShared(key)]);
    },
  };
}

/** At the limit, rate-limiter-flexible rejects with something that is no `Error`. */
function adaptLimiter(limiter: RateLimiterAbstract): LoginLimiter {
  return {
    async take(key) {
      try {
        await limiter.consume(key);
        return 0;
      } catch (refusal) {
        const wait = (refusal as { msBeforeNext?: unknown } | undefined)?.msBeforeNext;
        if (typeof wait !== 'number') throw refusal;
        return Math.max(wait, 1);
      }
    },
    async giveBack(key) {
      // With nothing left to count, the window must not stay open; nor may a count go below zero.
      if ((await limiter.reward(key)).consumedPoints <= 0) await limiter.delete(key);
    },
  };
}
