// A permitted request does not notice the module, and a guest's gets nowhere, whatever the app mounts.
import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { describe, expect, it } from '@jest/globals';
import { ADAPTERS } from '../support/app.js';

const REGISTER = new URL('../../scripts/register.js', import.meta.url).href;
const FIXTURE = fileURLToPath(new URL('./stacks/compare.fixture.ts', import.meta.url));

async function compare(adapter: string, mode: string, seed: number, count: number) {
  const args = ['--import', REGISTER, FIXTURE, adapter, mode, String(seed), String(count)];
  const { stdout } = await promisify(execFile)(process.execPath, args, { maxBuffer: 2 ** 28 });
  return JSON.parse(stdout.trimEnd().split('\n').at(-1)!);
}

describe.each(ADAPTERS)('random stacks of layers, on %s', (adapter) => {
  it.each([
    ['plain', 2, 150],
    ['renamed', 3, 100],
    ['opentelemetry', 4, 30],
    ['sentry', 5, 30],
  ])('give the same answers as without the module (%s)', async (mode, seed, count) => {
    const { problems, permitted, refused, answers, changed, large, spans } = await compare(
      adapter,
      mode,
      seed,
      count,
    );
    expect(problems.slice(0, 2)).toEqual([]);
    // The stacks did serve, refuse and vary, and the tracer did wrap their layers.
    expect(permitted).toBeGreaterThan(count * 3);
    expect(refused).toBeGreaterThan(count * 15);
    expect(answers.length).toBeGreaterThan(20);
    if (mode === 'plain') {
      expect(large).toBeGreaterThan(5);
      // Controllers did answer for a user who was kept, set, narrowed and cleared on the way.
      for (const outcome of ['x-user 200', 'x-token 200', 'x-user 403', 'x-user 401'])
        expect([outcome, changed[outcome] > 20]).toEqual([outcome, true]);
    }
    const isTraced = spans.some((name) => /jsonParser|middie/i.test(name));
    expect(isTraced).toBe(mode === 'opentelemetry' || mode === 'sentry');
  });
});
