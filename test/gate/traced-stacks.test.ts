// The random stacks of stacks.test.ts, with every function renamed or wrapped by a tracer.
import { describe, it } from '@jest/globals';
import { ADAPTERS } from '../support/app.js';
import { expectSameAnswers } from './stacks/compare.js';

describe.each(ADAPTERS)('random stacks of layers, on %s', (adapter) => {
  it.each([
    ['renamed', 3, 100],
    ['opentelemetry', 4, 30],
    ['sentry', 5, 30],
  ])('give the same answers as without the module (%s)', async (mode, seed, count) => {
    await expectSameAnswers(adapter, mode, seed, count);
  });
});
