import { FairQueue } from '../overload/fair-queue.js';
import type { Log } from '../foundation/reporter.js';
import { STREAM_TIMEOUT } from '../overload/stream-check.js';

/**
 * For looking up the sessions and keys of streams and sockets. A broadcast needs all of them at the
 * same moment. Sent at once, the last would miss their deadline, and ordinary requests would wait
 * behind them in the store. The key of a task names the store that it asks.
 */
export function createStreamReads(log: Log): FairQueue {
  const limits = { activePerKey: 256, waitingPerKey: 100_000, timeout: STREAM_TIMEOUT };
  return new FairQueue('checks of streams and sockets', limits, ({ message }) =>
    log.warn(`A stream was ended, or a socket's message got 503. ${message}`),
  );
}
