import {
  Observable,
  Subject as Broadcast,
  type Observer,
  type Operator,
  type Subscription,
} from 'rxjs';
import { messageOf, quote } from '../errors.js';
import { limitLog } from '../overload/limited-log.js';
import { attempt } from '../foundation/maybe-promise.js';
import type { Log, Reporter, SecurityEvent } from '../foundation/reporter.js';

export class EventStream implements Reporter {
  private readonly broadcast = new Broadcast<SecurityEvent>();
  readonly events: Observable<SecurityEvent>;
  /** For lines that requests cause, of which a flood must not fill the log. */
  readonly log: Log;

  constructor(readonly startUpLog: Log) {
    const log = (this.log = limitLog(startUpLog));
    this.events = contain(this.broadcast.asObservable(), (error) =>
      log.error(`A listener to SecurityManager.events failed: ${quote(messageOf(error))}`),
    );
  }

  emit(event: SecurityEvent): void {
    this.broadcast.next(event);
  }

  complete(): void {
    this.broadcast.complete();
  }
}

type Listener<T> = Partial<Observer<T>> | ((value: T) => unknown) | null;

/**
 * rxjs throws a listener's error again from a timer, which ends the process. Anyone can cause an
 * event, so that is caught here, on this observable and on all that are piped from it.
 */
function contain<T>(source: Observable<T>, report: (error: unknown) => void): Observable<T> {
  const subscribe = source.subscribe.bind(source) as (
    observer: Partial<Observer<T>>,
  ) => Subscription;
  const lift = source.lift.bind(source);
  return Object.assign(source, {
    lift: <R>(operator?: Operator<T, R>): Observable<R> => contain(lift(operator), report),
    subscribe(
      listener?: Listener<T>,
      error?: Observer<T>['error'],
      complete?: () => void,
    ): Subscription {
      const observer: Partial<Observer<T>> =
        typeof listener === 'object' && listener !== null
          ? listener
          : { next: listener ?? undefined, error, complete };
      // An operator's own subscriber must stay as it is, to keep unsubscribing and error routing.
      if ('closed' in observer) return subscribe(observer);
      return subscribe({
        next: (value) => void attempt<unknown>(() => observer.next?.(value), report),
        error: (error: unknown) => (observer.error ? observer.error(error) : report(error)),
        complete: () => observer.complete?.(),
      });
    },
  });
}
