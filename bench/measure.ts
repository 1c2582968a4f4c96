import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

/** One line of the report. */
export interface Result {
  work: string;
  ours: string;
  beside?: string;
  /** Ours over theirs, or the figure itself where nothing stands beside it. */
  value?: number;
  target?: { atMost: number } | { atLeast: number };
}

export function median(values: readonly number[]): number {
  return values.toSorted((a, b) => a - b)[Math.floor(values.length / 2)]!;
}

/** The sides take turns, so that the machine's noise falls on all alike. The first round is a warm-up. */
export async function interleave<Side extends string, Sample>(
  rounds: number,
  sides: Record<Side, () => Sample | Promise<Sample>>,
): Promise<Record<Side, Sample[]>> {
  const names = Object.keys(sides) as Side[];
  const samples = Object.fromEntries(names.map((name) => [name, [] as Sample[]]));
  for (let round = -1; round < rounds; round++) {
    for (const name of round % 2 ? names : names.toReversed()) {
      const sample = await sides[name]();
      if (round >= 0) samples[name]!.push(sample);
    }
  }
  return samples as Record<Side, Sample[]>;
}

export async function medians<Side extends string>(
  rounds: number,
  sides: Record<Side, () => number | Promise<number>>,
): Promise<Record<Side, number>> {
  const samples = Object.entries<number[]>(await interleave(rounds, sides));
  return Object.fromEntries(samples.map(([name, each]) => [name, median(each)])) as Record<
    Side,
    number
  >;
}

/** Nanoseconds for each of `count` calls. `loop` checks every answer, and returns how many were right. */
export function timed(count: number, loop: (count: number) => number): () => number {
  return () => {
    const start = process.hrtime.bigint();
    const right = loop(count);
    const elapsed = Number(process.hrtime.bigint() - start);
    if (right !== count) throw new Error(`${count - right} of ${count} answers were wrong.`);
    return elapsed / count;
  };
}

export function heapAfterGc(): number {
  setFlagsFromString('--expose-gc');
  const gc = runInNewContext('gc') as () => void;
  gc();
  gc();
  // The tables of an index are typed arrays, which stand outside the heap proper.
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return heapUsed + arrayBuffers;
}

export const range = (length: number): number[] => Array.from({ length }, (_, index) => index);

export const ns = (time: number): string =>
  `${time < 100 ? time.toFixed(1) : Math.round(time).toLocaleString('en')} ns`;
export const mb = (bytes: number): string => `${(bytes / 1e6).toFixed(1)} MB`;
