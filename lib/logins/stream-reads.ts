import type { FairQueue } from '../overload/fair-queue.js';
import type { Log } from '../foundation/reporter.js';
import { queueOfStreams } from '../overload/stream-check.js';

/** One queue for each store, so that a slow one does not hold up the other. */
export type StreamReads = Record<'session' | 'key', FairQueue>;

/**
 * For looking up the sessions and keys of streams and sockets. A broadcast needs all of them at the
 * same moment. Sent at once, the last would miss their deadline, and ordinary requests would wait
 * behind them. A task's key tells whose login it is, so a socket with many messages delays only itself.
 */
export function createStreamReads(log: Log): StreamReads {
  const limits = { active: 256, activePerKey: 64, waiting: 100_000 };
  return {
    session: queueOfStreams(limits, log),
    key: queueOfStreams(limits, log),
  };
}
