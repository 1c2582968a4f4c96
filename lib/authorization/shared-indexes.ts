import { hashText } from '../foundation/hash-text.js';
import type { Steps } from '../realms/pacer.js';
import type { IndexedList } from './indexed-list.js';

/** The lists that cached subjects hold. Equal ones are one, which goes with its last user. */
export class SharedIndexes {
  /** Of all that are held, each counted once. */
  bytes = 0;
  private readonly users = new Map<IndexedList, number>();
  /** One list for each hash, so that no choice of grants can make a look-up slow. */
  private readonly byHash = new Map<number, IndexedList>();
  private readonly hashes = new WeakMap<IndexedList, number>();

  /**
   * An equal list, or else what `create` gives, which other loads can find from now on.
   * The caller must go on to `hold` the result, and in the end to `release` it.
   */
  *listOf(permissions: readonly string[], create: () => IndexedList): Steps<IndexedList> {
    const hash = yield* hashOf(permissions);
    const known = this.byHash.get(hash);
    if (known && (yield* known.equals(permissions))) return known;
    const list = create();
    this.hashes.set(list, hash);
    this.offer(list);
    return list;
  }

  hold(list: IndexedList): void {
    const users = this.users.get(list) ?? 0;
    this.users.set(list, users + 1);
    if (users > 0) return;
    this.bytes += list.bytes;
    this.offer(list);
  }

  release(list: IndexedList): void {
    const users = this.users.get(list)! - 1;
    if (users > 0) return void this.users.set(list, users);
    this.users.delete(list);
    this.bytes -= list.bytes;
    const hash = this.hashes.get(list);
    if (hash !== undefined && this.byHash.get(hash) === list) this.byHash.delete(hash);
  }

  private offer(list: IndexedList): void {
    const hash = this.hashes.get(list);
    if (hash !== undefined && !this.byHash.has(hash)) this.byHash.set(hash, list);
  }
}

/** It only picks the list to compare with. A sum, so that the order does not matter. */
function* hashOf(permissions: readonly string[]): Steps<number> {
  let sum = 0;
  let characters = 0;
  for (let place = 0; place < permissions.length; place++) {
    const text = permissions[place]!;
    sum = (sum + hashText(1, text, 0, text.length)) | 0;
    if ((characters += text.length + 16) < 25_600) continue;
    yield characters / 256;
    characters = 0;
  }
  return sum;
}
