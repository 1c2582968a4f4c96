import { LRUCache } from 'lru-cache';

export interface ThrottleSettings {
  /** Failed logins allowed under one key. */
  readonly maxFailures: number;
  /** Milliseconds, from the first of them. */
  readonly window: number;
}

/** Counts login attempts by key. An attempt is counted first, and given back unless it fails. */
export interface LoginLimiter {
  /** Resolves to 0 if the attempt may go ahead, else to the milliseconds to wait. */
  take(key: string): Promise<number>;
  giveBack(key: string): Promise<void>;
}

interface Count {
  readonly failures: number;
  readonly endsAt: number;
}

const MAX_COUNTS = 50_000;

/**
 * Memory is limited, so old counts must make room for new ones. But one guess at each of many names
 * must not push out the count of an account that is under attack. So there are three tables, and a
 * count competes only with those that took about as many failures to make.
 */
export function createMemoryLimiter({ maxFailures, window }: ThrottleSettings): LoginLimiter {
  const tables = [newTable(), newTable(), newTable()] as const;
  const [single, several, throttled] = tables;

  function remove(key: string): Count | undefined {
    const table = tables.find((each) => each.has(key));
    const count = table?.peek(key);
    table?.delete(key);
    return count && Date.now() < count.endsAt ? count : undefined;
  }

  function put(key: string, failures: number, endsAt: number): void {
    if (failures === 0) return;
    const table = failures >= maxFailures ? throttled : failures > 1 ? several : single;
    table.set(key, { failures, endsAt });
  }

  return {
    take(key) {
      const { failures, endsAt } = remove(key) ?? { failures: 0, endsAt: Date.now() + window };
      put(key, Math.min(failures + 1, maxFailures), endsAt);
      return Promise.resolve(failures < maxFailures ? 0 : Math.max(1, endsAt - Date.now()));
    },
    giveBack(key) {
      const count = remove(key);
      if (count) put(key, count.failures - 1, count.endsAt);
      return Promise.resolve();
    },
  };
}

function newTable(): LRUCache<string, Count> {
  // `max` would allocate all of its slots at start-up.
  return new LRUCache({ maxSize: MAX_COUNTS, sizeCalculation: () => 1 });
}
