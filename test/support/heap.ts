import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from '@jest/globals';
import { heapAfterGc } from '../../bench/measure.js';

export const MB = 1_000_000;

/** Gives a function that tells how much more memory is in use than now. */
export function watchHeap() {
  const before = heapAfterGc();
  return () => heapAfterGc() - before;
}

/** It waits a while, since V8 keeps what a function has worked on until it has compiled it. */
export async function expectUnder(grown: () => number, limit: number) {
  let bytes = grown();
  for (let tries = 0; bytes >= limit && tries < 20; tries++) {
    await sleep(250);
    bytes = grown();
  }
  expect(bytes).toBeLessThan(limit);
}

/** Copies that share no memory with the originals, as the rows of a database driver are. */
export const fresh = (texts: string[]): string[] => JSON.parse(JSON.stringify(texts));

export const listOf = <T>(length: number, itemAt: (index: number) => T) =>
  Array.from({ length }, (_, index) => itemAt(index));
