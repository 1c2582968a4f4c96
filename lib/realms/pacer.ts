import { setImmediate as nextTurn } from 'node:timers/promises';
import type { MaybePromise } from '../foundation/maybe-promise.js';

/** Work that can be paused. At each point where it can, it yields about how many µs it has taken. */
export type Steps<Result> = Generator<number, Result, undefined>;

/** Counted and not timed, so that work which is done at once on one machine is on any. */
const WORK_PER_TURN = 10_000;

/** Keeps long work from holding the event loop. All that one pacer runs shares its time. */
export class Pacer {
  private done = 0;
  private pause: Promise<void> | undefined = undefined;

  /** Short work is done at once, with no promise. */
  run<Result>(steps: Steps<Result>): MaybePromise<Result> {
    const before = this.done;
    while (this.done < WORK_PER_TURN) {
      const step = steps.next();
      if (step.done) return step.value;
      this.done += step.value;
    }
    this.pause ??= nextTurn().then(() => {
      this.done = 0;
      this.pause = undefined;
    });
    // Work that has had its time wakes one step later, behind that which has not.
    return (this.done > before ? this.pause.then() : this.pause).then(() => this.run(steps));
  }
}

export function paced<Result>(steps: Steps<Result>): MaybePromise<Result> {
  return new Pacer().run(steps);
}

/** For callers that cannot wait. */
export function atOnce<Result>(steps: Steps<Result>): Result {
  for (;;) {
    const step = steps.next();
    if (step.done) return step.value;
  }
}

/** For work that several may need at once. Each takes it further, and all get its one result. */
export function jointly<Result>(steps: Steps<Result>): () => Steps<Result> {
  let last: IteratorResult<number, Result> | undefined;
  return function* () {
    while (!last?.done) {
      last = steps.next();
      if (!last.done) yield last.value;
    }
    return last.value;
  };
}

const ITEMS_PER_STEP = 256;

/** A loop whose items take well under a µs each, which is less than a step itself does. */
export function* eachOf<Item>(items: readonly Item[], visit: (item: Item) => void): Steps<void> {
  for (let start = 0; start < items.length; start += ITEMS_PER_STEP) {
    const end = Math.min(start + ITEMS_PER_STEP, items.length);
    for (let place = start; place < end; place++) visit(items[place]!);
    yield (end - start) / 2;
  }
}
