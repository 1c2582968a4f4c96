import { availableParallelism } from 'node:os';

const DEFAULT_POOL_SIZE = 4;

/**
 * How many passwords to hash at once. Files, DNS, compression and JWT checks need Node's thread pool
 * too, so one of its threads stays free. So does one core, for the event loop.
 */
export function hashesAtOnce(): number {
  const poolSize = parseInt(process.env.UV_THREADPOOL_SIZE ?? `${DEFAULT_POOL_SIZE}`, 10) || 1;
  return Math.max(1, Math.min(poolSize, availableParallelism()) - 1);
}
