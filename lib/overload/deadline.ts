import { UnavailableError } from '../errors.js';
import { isPending, type MaybePromise } from '../foundation/maybe-promise.js';

export const DEFAULT_REALM_TIMEOUT = 5000;

const STEPS = 5;

/**
 * A timer for giving up on someone else. While this process is busy it can neither send a question
 * nor read the answer, and that time must not count against the other side. So the wait is made of
 * several timers in a row, and a busy spell of any length uses up only one. Gives a function that cancels it.
 */
export function startTimeout(milliseconds: number, giveUp: () => void): () => void {
  let left = milliseconds;
  let isCancelled = false;
  let timer: ReturnType<typeof setTimeout> | undefined;
  const wait = (): void => {
    const step = Math.min(left, Math.ceil(milliseconds / STEPS));
    left -= step;
    // An answer that is waiting on a socket is read before an immediate runs.
    const end = (): unknown => setImmediate(() => isCancelled || giveUp());
    timer = setTimeout(left > 0 ? wait : end, step);
  };
  if (milliseconds !== Infinity) wait();
  return () => {
    isCancelled = true;
    clearTimeout(timer);
  };
}

/** Rejects with an `UnavailableError` that names `what` if the work takes over `milliseconds`. */
export function withDeadline<T>(
  work: MaybePromise<T>,
  milliseconds: number,
  what: string,
): MaybePromise<T> {
  if (!isPending(work)) return work;
  let cancel: () => void;
  const deadline = new Promise<never>((_, reject) => {
    cancel = startTimeout(milliseconds, () =>
      reject(new UnavailableError(`${what} gave no answer within ${milliseconds} ms.`)),
    );
  });
  return Promise.race([work, deadline]).finally(() => cancel());
}
