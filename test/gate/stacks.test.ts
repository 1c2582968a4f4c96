// A permitted request does not notice the module, and a guest's gets nowhere, whatever the app mounts.
import { expect, it } from '@jest/globals';
import { ADAPTERS } from '../support/app.js';
import { expectSameAnswers } from './stacks/compare.js';

it.each(ADAPTERS)(
  'random stacks of layers give the same answers as without the module, on %s',
  async (adapter) => {
    const { changed, large } = await expectSameAnswers(adapter, 'plain', 2, 150);
    expect(large).toBeGreaterThan(5);
    // Controllers did answer for a user who was kept, set, narrowed and cleared on the way.
    for (const outcome of ['x-user 200', 'x-token 200', 'x-user 403', 'x-user 401'])
      expect([outcome, changed[outcome] > 20]).toEqual([outcome, true]);
  },
);
