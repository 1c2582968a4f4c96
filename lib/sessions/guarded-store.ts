import { messageOf, quote, UnavailableError } from '../errors.js';
import { withDeadline } from '../overload/deadline.js';
import { attempt, type MaybePromise } from '../foundation/maybe-promise.js';
import type { Log } from '../foundation/reporter.js';
import type { SessionStore } from './session-store.js';

const LOG_INTERVAL = 5000;

/** Makes a store that throws or hangs an `UnavailableError`, which is a 503 and not a logout. */
export function guardStore(store: SessionStore, timeout: number, log: Log): SessionStore {
  let quietUntil = 0;

  function fail(error: unknown): never {
    if (performance.now() >= quietUntil) {
      quietUntil = performance.now() + LOG_INTERVAL;
      const message = messageOf(error).replace(/[\w-]{43,}/g, '[hidden]');
      log.error(`The session store failed: ${quote(message)}`);
    }
    throw new UnavailableError('The session store failed.');
  }

  function call<T>(work: () => MaybePromise<T>): MaybePromise<T> {
    return attempt(() => withDeadline(work(), timeout, 'The session store'), fail);
  }

  return {
    create: (session, limit) => call(() => store.create(session, limit)),
    get: (id) => call(() => store.get(id)),
    update: (id, changes) => call(() => store.update(id, changes)),
    delete: (id) => call(() => store.delete(id)),
    list: (tag) => call(() => store.list(tag)),
    listSummaries: (tag) => call(() => store.listSummaries?.(tag) ?? store.list(tag)),
    deleteAll: (tag) => call(() => store.deleteAll(tag)),
    ...(store.listPage && { listPage: (query) => call(() => store.listPage!(query)) }),
  };
}
