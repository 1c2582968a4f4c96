import { isSlice, NameTable } from './name-table.js';

const MAX_COMPARED = 6;
const NONE: readonly never[] = [];

/**
 * A map for the nodes of a trie, whose keys are looked up where they stand in a longer text.
 * Comparing a key with a few others is quicker than hashing it, and most nodes have only a few.
 */
export class NameMap<Value> {
  /** Names and values in turn, since a second array would double the size of most nodes. */
  private few: readonly (string | Value)[] = NONE;
  private many: NameTable<Value> | undefined = undefined;

  get size(): number {
    return this.many?.size ?? this.few.length / 2;
  }

  /** The value under `text.slice(start, end)`. */
  get(text: string, start = 0, end = text.length): Value | undefined {
    const { few, many } = this;
    if (many !== undefined) return many.get(text, start, end);
    for (let place = 0; place < few.length; place += 2)
      if (isSlice(few[place] as string, text, start, end)) return few[place + 1] as Value;
    return undefined;
  }

  set(name: string, value: Value): void {
    if (this.many !== undefined) return this.many.set(name, value);
    const place = this.few.findIndex((each, at) => at % 2 === 0 && each === name);
    // `push` would set aside room for sixteen more.
    const few = place === -1 ? this.few.concat([name, value]) : this.few.with(place + 1, value);
    if (few.length <= 2 * MAX_COMPARED) return void (this.few = few);
    this.few = NONE;
    this.many = new NameTable();
    for (let at = 0; at < few.length; at += 2)
      this.many.set(few[at] as string, few[at + 1] as Value);
  }

  /** The value under the name, made if there is none yet. */
  ensure(name: string, make: () => Value): Value {
    let value = this.get(name);
    if (value === undefined) this.set(name, (value = make()));
    return value;
  }

  /** In the order in which their names were first set. */
  *values(): Iterable<Value> {
    for (const page of this.many?.pages ?? [this.few])
      for (let place = 1; place < page.length; place += 2) yield page[place] as Value;
  }
}
