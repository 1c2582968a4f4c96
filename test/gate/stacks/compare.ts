import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { expect } from '@jest/globals';
import { REGISTER } from '../../support/spawn-fixture.js';

const FIXTURE = fileURLToPath(new URL('./compare.fixture.ts', import.meta.url));

/** Runs that many stacks with and without the module, and fails if they differ. Gives the report. */
export async function expectSameAnswers(
  adapter: string,
  mode: string,
  seed: number,
  count: number,
) {
  const args = ['--import', REGISTER, FIXTURE, adapter, mode, String(seed), String(count)];
  const { stdout } = await promisify(execFile)(process.execPath, args, { maxBuffer: 2 ** 28 });
  const report = JSON.parse(stdout.trimEnd().split('\n').at(-1)!);
  expect(report.problems.slice(0, 2)).toEqual([]);
  // The stacks did serve, refuse and vary, and a tracer did wrap their layers.
  expect(report.permitted).toBeGreaterThan(count * 3);
  expect(report.refused).toBeGreaterThan(count * 15);
  expect(report.answers.length).toBeGreaterThan(20);
  const isTraced = report.spans.some((name) => /jsonParser|middie/i.test(name));
  expect(isTraced).toBe(mode === 'opentelemetry' || mode === 'sentry');
  return report;
}
