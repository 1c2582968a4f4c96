import { messageOf } from '../errors.js';
import { bytesOfText } from '../foundation/bytes-of-text.js';
import type { Log } from '../foundation/reporter.js';
import { PermissionIndex } from '../permissions/permission-index.js';
import { eachOf, type Steps } from '../realms/pacer.js';

/** Sorting more than this would hold the event loop. */
const MAX_SORTED = 20_000;
const SLOT_BYTES = 8;

/** The permissions that a realm, login or role gave, with their index. */
export class IndexedList {
  readonly index: PermissionIndex;
  private added = 0;
  private malformedBytes = 0;
  private firstProblem: string | undefined = undefined;

  constructor(
    private readonly permissions: readonly string[],
    caseSensitive: boolean,
  ) {
    this.index = new PermissionIndex(caseSensitive);
  }

  /** An estimate of its memory, once it is built. */
  get bytes(): number {
    return this.index.bytes + this.malformedBytes + SLOT_BYTES * this.permissions.length;
  }

  /** The index is whole when this ends. Loads that run it side by side share the work. */
  *build(): Steps<void> {
    const { permissions, index } = this;
    while (this.added < permissions.length) {
      const text = permissions[this.added++]!;
      const before = index.bytes;
      try {
        index.add(text);
      } catch (error) {
        // One bad row in a database must not take a user's other grants with it.
        this.firstProblem ??= messageOf(error);
        this.malformedBytes += bytesOfText(text);
        yield 20;
      }
      yield (index.bytes - before) / 200 + text.length / 20;
    }
  }

  /** Whether `others` are the very same texts. A query need not give its rows in one order. */
  *equals(others: readonly string[]): Steps<boolean> {
    const { permissions } = this;
    if (others.length !== permissions.length) return false;
    if (yield* areSame(permissions, others)) return true;
    if (others.length > MAX_SORTED) return false;
    yield others.length;
    return yield* areSame(permissions.toSorted(), others.toSorted());
  }

  warnOfMalformed(source: string, log: Log): void {
    if (this.firstProblem === undefined) return;
    const skipped = this.permissions.length - this.index.size;
    log.warn(
      `${source} gave ${skipped} malformed permission(s), now skipped. ${this.firstProblem}`,
    );
  }
}

function* areSame(a: readonly string[], b: readonly string[]): Steps<boolean> {
  let place = 0;
  let same = true;
  yield* eachOf(a, (text) => (same &&= text === b[place++]));
  return same;
}
