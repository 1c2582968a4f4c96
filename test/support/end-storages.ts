// An AsyncLocalStorage stays on until it is disabled, and a worker runs many suites. Each one that is
// on makes every promise and timer of the later suites slower and larger.
import { AsyncLocalStorage } from 'node:async_hooks';
import { afterAll, beforeAll } from '@jest/globals';

const { prototype } = AsyncLocalStorage;
const { run } = prototype;
const used = new Set<AsyncLocalStorage<unknown>>();

beforeAll(() => {
  prototype.run = function (...args: unknown[]) {
    used.add(this);
    return Reflect.apply(run, this, args);
  };
});

afterAll(() => {
  prototype.run = run;
  for (const storage of used) storage.disable();
});
