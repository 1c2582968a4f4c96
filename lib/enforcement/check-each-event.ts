import { Observable } from 'rxjs';
import { after, type MaybePromise } from '../foundation/maybe-promise.js';

/** Whether the client may still be sent an event. It never fails, and may give up once the stream `isFull`. */
type MayContinue = (isFull?: () => boolean) => MaybePromise<boolean>;

const MAX_WAITING_VALUES = 10_000;

/**
 * Ends a gateway's Observable at the first value that its client may no longer see. A plain result
 * looks like a value with the end right behind it. That is the answer to a message that has passed.
 */
export function checkEachValue<T>(source: Observable<T>, mayContinue: MayContinue): Observable<T> {
  return new Observable((subscriber) => {
    const waiting: T[] = [];
    const isFull = (): boolean => waiting.length > MAX_WAITING_VALUES;
    let isFirst = true;
    let isChecking = false;
    let finish: (() => void) | undefined;

    function send(): void {
      if (isChecking) return;
      if (waiting.length === 0) return finish?.();
      const isPlainResult = isFirst && waiting.length === 1 && finish !== undefined;
      const values = waiting.splice(0);
      isFirst = false;
      isChecking = true;
      void after(isPlainResult || mayContinue(isFull), (passes) => {
        if (!passes) return subscriber.complete();
        for (const value of values) subscriber.next(value);
        isChecking = false;
        send();
      });
    }

    return source.subscribe({
      next: (value) => (waiting.push(value), isFirst ? queueMicrotask(send) : send()),
      error: (error: unknown) => ((finish = () => subscriber.error(error)), send()),
      complete: () => ((finish = () => subscriber.complete()), send()),
    });
  });
}

/** Ends a GraphQL subscription at the first event that its subscriber may no longer see. */
export function checkEachItem<T>(
  source: AsyncIterable<T>,
  mayContinue: MayContinue,
  onEnd: () => void,
): AsyncIterableIterator<T> {
  const events = source[Symbol.asyncIterator]();
  const end = async (): Promise<IteratorResult<T>> => {
    onEnd();
    await events.return?.();
    return { done: true, value: undefined };
  };
  const checked: AsyncIterableIterator<T> = {
    [Symbol.asyncIterator]: () => checked,
    return: end,
    next: async () => {
      const event = await events.next();
      if (event.done) onEnd();
      return event.done || (await mayContinue()) ? event : end();
    },
  };
  return checked;
}
