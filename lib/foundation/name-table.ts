import { hashText } from './hash-text.js';

const PAGE_BITS = 15;
const PAGE_MASK = 2 ** PAGE_BITS - 1;

/**
 * A hash table with open addressing. A `Map` would need each key cut out of its text first, and a
 * large one reads twice as many places in memory for a look-up.
 */
export class NameTable<Value> {
  /** Names and values in turn. In pages, since growing one long array would hold the event loop. */
  readonly pages: (string | Value)[][] = [[]];
  size = 0;
  /** Pairs of a hash and a place in the pages. A hash is odd, so 0 marks a free pair. */
  private slots = new Int32Array(32);
  /** Names can come from users, who must not be able to pick ones that collide. */
  private readonly seed = (Math.random() * 2 ** 30) | 0;

  /** The value under `text.slice(start, end)`. */
  get(text: string, start: number, end: number): Value | undefined {
    const at = this.find(hashText(this.seed, text, start, end) | 1, text, start, end);
    if (this.slots[at] === 0) return undefined;
    const place = this.slots[at + 1]!;
    return this.pages[place >> PAGE_BITS]![(place & PAGE_MASK) + 1] as Value;
  }

  set(name: string, value: Value): void {
    const { slots, pages } = this;
    const hash = hashText(this.seed, name, 0, name.length) | 1;
    const at = this.find(hash, name, 0, name.length);
    if (slots[at] !== 0) {
      const place = slots[at + 1]!;
      pages[place >> PAGE_BITS]![(place & PAGE_MASK) + 1] = value;
      return;
    }
    const place = 2 * this.size++;
    (pages[place >> PAGE_BITS] ??= []).push(name, value);
    slots[at] = hash;
    slots[at + 1] = place;
    // From a half to three quarters full, by the seed, so that the tables of "read" and "edit" do
    // not both grow for the same grant.
    if (2 * this.size > slots.length * (0.5 + this.seed / 2 ** 32)) this.grow();
  }

  /** The pair of that name, or else the free one where it would go. */
  private find(hash: number, text: string, start: number, end: number): number {
    const { slots, pages } = this;
    const mask = slots.length - 2;
    let at = hash & mask;
    for (; slots[at] !== 0; at = (at + 2) & mask) {
      if (slots[at] !== hash) continue;
      const place = slots[at + 1]!;
      if (isSlice(pages[place >> PAGE_BITS]![place & PAGE_MASK] as string, text, start, end)) break;
    }
    return at;
  }

  private grow(): void {
    const old = this.slots;
    const slots = (this.slots = new Int32Array(2 * old.length));
    const mask = slots.length - 2;
    for (let from = 0; from < old.length; from += 2) {
      if (old[from] === 0) continue;
      let at = old[from]! & mask;
      while (slots[at] !== 0) at = (at + 2) & mask;
      slots[at] = old[from]!;
      slots[at + 1] = old[from + 1]!;
    }
  }
}

/** Whether `name` is `text.slice(start, end)`. */
export function isSlice(name: string, text: string, start: number, end: number): boolean {
  if (name.length !== end - start) return false;
  if (name.length === text.length) return name === text;
  for (let index = 0; index < name.length; index++)
    if (text.charCodeAt(start + index) !== name.charCodeAt(index)) return false;
  return true;
}
