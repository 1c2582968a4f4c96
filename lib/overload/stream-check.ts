import { startTimeout } from './deadline.js';
import { FairQueue, type QueueLimits } from './fair-queue.js';
import { attempt, isPending, type MaybePromise } from '../foundation/maybe-promise.js';
import type { Log } from '../foundation/reporter.js';

const SECOND = 1000;
/** Long, since a broadcast makes every stream ask at the same moment, and a late event beats a cut. */
const STREAM_TIMEOUT = 60 * SECOND;

/** For the checks of streams and sockets, which may wait far longer than a request. */
export function queueOfStreams(limits: QueueLimits, log: Log): FairQueue {
  return new FairQueue(
    'checks of streams and sockets',
    { ...limits, timeout: STREAM_TIMEOUT },
    ({ message }) => log.warn(`A stream was ended, or a socket's message got 503. ${message}`),
  );
}

/**
 * Asks whether a stream may go on. A failure counts as no, and so does an answer that takes too long.
 * Events pile up meanwhile, so after each second of waiting it also gives up if the stream `isFull`.
 */
export function checkStream(
  mayContinue: () => MaybePromise<boolean>,
  log: Log,
  isFull?: () => boolean,
): MaybePromise<boolean> {
  const answer = attempt(mayContinue, () => false);
  if (!isPending(answer)) return answer;
  return new Promise((resolve) => {
    let waited = 0;
    const look = (): void => {
      waited += SECOND;
      if (waited < STREAM_TIMEOUT && !isFull?.()) return void (cancel = startTimeout(SECOND, look));
      const why = waited < STREAM_TIMEOUT ? ', and too many of its events were waiting' : '';
      log.warn(`A stream was ended, since its check had given no answer in ${waited} ms${why}.`);
      resolve(false);
    };
    let cancel = startTimeout(SECOND, look);
    void answer.then((passes) => {
      cancel();
      resolve(passes);
    });
  });
}
