import { BusyError } from '../errors.js';
import { startTimeout } from './deadline.js';
import { isPending, type MaybePromise } from '../foundation/maybe-promise.js';

/** One that is left out is no limit. */
export interface QueueLimits {
  /** How many tasks run at once. */
  readonly active?: number;
  readonly activePerKey?: number;
  /** How many more may wait. */
  readonly waiting?: number;
  readonly waitingPerKey?: number;
  /** For how many milliseconds. */
  readonly timeout?: number;
}

interface Waiter {
  readonly hasLeft: (() => boolean) | undefined;
  /** Without an error, the task may start. */
  wake(error?: Error): void;
}

/** The tasks of one key. */
interface Line {
  readonly key: string;
  active: number;
  /** The oldest comes first. */
  readonly waiters: Set<Waiter>;
}

/**
 * Limits how many tasks run at once. Each task has a key, such as its client's address. Tasks of one
 * key start in order, and the keys take turns, so a key with many tasks does not hold up the others.
 */
export class FairQueue {
  private readonly limits: Required<QueueLimits>;
  private readonly lines = new Map<string, Line>();
  /** The lines whose next task could start if there were room. The first is served next. */
  private readonly ready = new Set<Line>();
  private active = 0;
  private waiting = 0;

  /** `what` names the tasks in an error, in the plural. `onOverload` hears of each that a limit refuses. */
  constructor(
    private readonly what: string,
    limits: QueueLimits,
    private readonly onOverload?: (error: BusyError, key: string) => void,
  ) {
    this.limits = {
      active: Infinity,
      activePerKey: Infinity,
      waiting: Infinity,
      waitingPerKey: Infinity,
      timeout: Infinity,
      ...limits,
    };
  }

  /**
   * Fails with a `BusyError` if the task does not get to start. A task that starts at once and gives
   * no promise is done at once. `hasLeft` is asked just before the start.
   */
  run<T>(
    key: string,
    task: () => MaybePromise<T>,
    hasLeft?: () => boolean,
    timeout = this.limits.timeout,
  ): MaybePromise<T> {
    if (hasLeft?.()) throw clientHasLeft();
    const line = this.lines.get(key) ?? { key, active: 0, waiters: new Set() };
    if (this.active >= this.limits.active || line.active >= this.limits.activePerKey)
      return this.wait(line, hasLeft, timeout).then(() => this.runInPlace(line, task));
    this.takePlace(line);
    return this.runInPlace(line, task);
  }

  /** Fails the tasks of this key that have not started. */
  refuse(key: string, error: Error): void {
    for (const waiter of this.lines.get(key)?.waiters ?? []) waiter.wake(error);
  }

  private runInPlace<T>(line: Line, task: () => MaybePromise<T>): MaybePromise<T> {
    let result: MaybePromise<T> | undefined;
    try {
      result = task();
      return isPending(result)
        ? Promise.resolve(result).finally(() => this.freePlace(line))
        : result;
    } finally {
      if (!isPending(result)) this.freePlace(line);
    }
  }

  private wait(line: Line, hasLeft: Waiter['hasLeft'], timeout: number): Promise<void> {
    const { waiting, waitingPerKey } = this.limits;
    if (line.waiters.size >= waitingPerKey) throw this.overload(line, waitingPerKey);
    if (this.waiting >= waiting) this.makeRoomFor(line);
    return new Promise((resolve, reject) => {
      const cancel = startTimeout(timeout, () =>
        waiter.wake(this.report(line, `One of the ${this.what} has waited for ${timeout} ms.`)),
      );
      const waiter: Waiter = {
        hasLeft,
        wake: (error) => {
          cancel();
          line.waiters.delete(waiter);
          this.waiting--;
          this.update(line);
          if (error) reject(error);
          else resolve();
        },
      };
      line.waiters.add(waiter);
      this.waiting++;
      this.update(line);
    });
  }

  /** The key with the most waiting loses its oldest task. If that is the newcomer's key, it gets no place. */
  private makeRoomFor(newcomer: Line): void {
    let longest = newcomer;
    for (const line of this.lines.values())
      if (line.waiters.size > longest.waiters.size) longest = line;
    const { waiting } = this.limits;
    if (longest.waiters.size <= newcomer.waiters.size + 1) throw this.overload(newcomer, waiting);
    const [oldest] = longest.waiters;
    oldest!.wake(this.overload(longest, waiting));
  }

  private takePlace(line: Line): void {
    this.active++;
    line.active++;
    // It has had its turn, and goes to the back.
    this.ready.delete(line);
    this.update(line);
  }

  private freePlace(freed: Line): void {
    this.active--;
    freed.active--;
    this.update(freed);
    for (const line of this.ready) {
      if (this.active >= this.limits.active) return;
      for (const waiter of line.waiters) {
        if (waiter.hasLeft?.()) {
          waiter.wake(clientHasLeft());
          continue;
        }
        this.takePlace(line);
        waiter.wake();
        break;
      }
    }
  }

  private update(line: Line): void {
    if (line.waiters.size > 0 && line.active < this.limits.activePerKey) this.ready.add(line);
    else this.ready.delete(line);
    if (line.waiters.size + line.active > 0) this.lines.set(line.key, line);
    else this.lines.delete(line.key);
  }

  private overload(line: Line, limit: number): BusyError {
    const state =
      limit > 0 ? `${limit} ${this.what} are waiting` : `${line.active} ${this.what} are under way`;
    return this.report(line, `${state} already.`);
  }

  private report({ key }: Line, message: string): BusyError {
    const error = new BusyError(message);
    this.onOverload?.(error, key);
    return error;
  }
}

function clientHasLeft(): BusyError {
  return new BusyError('The client has hung up.');
}
