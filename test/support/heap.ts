import { heapAfterGc } from '../../bench/measure.js';

export const MB = 1_000_000;

/** Gives a function that tells how much more memory is in use than now. */
export function watchHeap() {
  const before = heapAfterGc();
  return () => heapAfterGc() - before;
}

/** Copies that share no memory with the originals, as the rows of a database driver are. */
export const fresh = (texts: string[]): string[] => JSON.parse(JSON.stringify(texts));

export const listOf = <T>(length: number, itemAt: (index: number) => T) =>
  Array.from({ length }, (_, index) => itemAt(index));
