/** The first `count` items. It reads no further, so the iterable may be endless. */
export function take(iterable: Iterable<unknown>, count: number): unknown[] {
  const items: unknown[] = [];
  for (const item of iterable) if (items.push(item) === count) break;
  return items;
}
