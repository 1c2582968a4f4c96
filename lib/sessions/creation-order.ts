interface Entry {
  readonly id: string;
  readonly serial: number;
}

/** Numbers ids as they come, so that a page can begin behind one that has gone since. */
export class CreationOrder {
  private entries: Entry[] = [];
  private count = 0;

  constructor(private readonly present: { readonly size: number; has(id: string): boolean }) {}

  add(id: string): void {
    if (this.entries.length > 1.25 * this.present.size + 100)
      this.entries = this.entries.filter((entry) => this.present.has(entry.id));
    this.entries.push({ id, serial: this.count++ });
  }

  /** Those with a lower number, the latest first. Some may have gone. */
  *before(serial: number): Iterable<Entry> {
    const { entries } = this;
    let [low, high] = [0, entries.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (entries[middle]!.serial < serial) low = middle + 1;
      else high = middle;
    }
    while (low > 0) yield entries[--low]!;
  }
}
