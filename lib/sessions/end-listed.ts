import type { MaybePromise } from '../foundation/maybe-promise.js';
import type { StoredSession } from './session-store.js';

/** How many sessions are ended at a time. */
const BATCH = 100;
const MAX_ROUNDS = 5;

/**
 * Ends the records of a list that are due. A `verify` may move one of them to a new id in the meantime,
 * so it looks again for records that began at the same moment as one that it has just ended.
 */
export async function endListed(
  list: () => MaybePromise<readonly StoredSession[]>,
  isDue: (record: StoredSession) => boolean,
  end: (record: StoredSession) => Promise<void>,
): Promise<void> {
  let due = (await list()).filter(isDue);
  for (let round = 1; due.length > 0; round++) {
    for (let start = 0; start < due.length; start += BATCH)
      await Promise.all(due.slice(start, start + BATCH).map(end));
    if (round === MAX_ROUNDS) return;
    const begun = new Set(due.map(({ createdAt }) => createdAt));
    due = (await list()).filter((record) => begun.has(record.createdAt) && isDue(record));
  }
}
