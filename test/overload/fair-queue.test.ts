import { availableParallelism } from 'node:os';
import { afterEach, describe, expect, it, jest } from '@jest/globals';
import fc from 'fast-check';
import { PasswordService, UnavailableError } from 'nestjs-shiro';
import { FairQueue } from '../../lib/overload/fair-queue.js';
import { hashesAtOnce } from '../../lib/passwords/hash-threads.js';
import { deferred, settle } from '../authorization/support.js';
import { startApp } from '../support/app.js';
import { listOf } from '../support/heap.js';

afterEach(() => void jest.useRealTimers());

function track(queue: FairQueue, key: string) {
  const end = deferred<void>();
  const task = { key, state: 'waiting', hasLeft: false, end: end.resolve, leftBeforeStart: false };
  const work = () => {
    task.state = 'active';
    task.leftBeforeStart = task.hasLeft;
    return end.promise;
  };
  void (async () => queue.run(key, work, () => task.hasLeft))().then(
    () => (task.state = 'done'),
    () => (task.state = 'refused'),
  );
  return task;
}

describe('a fair queue', () => {
  it('keeps its limits and its order, leaves no place idle, and loses no task', async () => {
    const small = fc.integer({ min: 1, max: 4 });
    const limits = fc.record({
      active: small,
      activePerKey: small,
      waiting: small.map((n) => 2 * n),
      waitingPerKey: small,
    });
    const step = fc.record({
      action: fc.constantFrom('add', 'add', 'add', 'end', 'leave'),
      key: fc.constantFrom('a', 'a', 'b', 'c'),
      which: fc.nat(),
    });
    const steps = fc.array(step, { maxLength: 50, size: 'max' });
    const property = fc.asyncProperty(limits, steps, async (limit, steps) => {
      const queue = new FairQueue('tasks', limit);
      const tasks: ReturnType<typeof track>[] = [];
      const all = (state: string, key?: string) =>
        tasks.filter((task) => task.state === state && task.key === (key ?? task.key));
      for (const { action, key, which } of steps) {
        const hadRoom =
          all('waiting').length < limit.waiting && all('waiting', key).length < limit.waitingPerKey;
        const pick = (state: string) => all(state)[which % all(state).length];
        const refusedBefore = all('refused').length;
        if (action === 'add') tasks.push(track(queue, key));
        else if (action === 'end') pick('active')?.end();
        else Object.assign(pick('waiting') ?? {}, { hasLeft: true });
        await settle();

        if (action === 'add' && hadRoom) expect(all('refused')).toHaveLength(refusedBefore);
        expect(all('active').length).toBeLessThanOrEqual(limit.active);
        expect(all('waiting').length).toBeLessThanOrEqual(limit.waiting);
        for (const each of ['a', 'b', 'c']) {
          const [active, waiting] = [all('active', each), all('waiting', each)];
          expect(active.length).toBeLessThanOrEqual(limit.activePerKey);
          expect(waiting.length).toBeLessThanOrEqual(limit.waitingPerKey);
          if (waiting.length === 0) continue;
          const isFull = all('active').length === limit.active;
          expect(isFull || active.length === limit.activePerKey).toBe(true);
          expect(tasks.indexOf(active.at(-1))).toBeLessThan(tasks.indexOf(waiting[0]));
        }
      }
      while (all('active').length > 0) await (all('active')[0].end(), settle());
      expect(all('waiting')).toEqual([]);
      expect(tasks.filter((task) => task.leftBeforeStart)).toEqual([]);
    });
    await fc.assert(property, { seed: 1, numRuns: 150 });
  });

  it('makes room for a newcomer at the cost of the longest line', async () => {
    const queue = new FairQueue('tasks', { active: 1, waiting: 3 });
    const tasks = [...'aaaabbc'].map((key) => track(queue, key));
    await settle();
    expect(tasks.map(({ key, state }) => `${key} ${state}`)).toEqual([
      ...['a active', 'a refused', 'a refused', 'a waiting'],
      ...['b waiting', 'b refused', 'c waiting'],
    ]);
  });

  it('frees the place of a task that throws or rejects', async () => {
    const queue = new FairQueue('tasks', { active: 1, waiting: 0 });
    expect(() => queue.run('a', () => JSON.parse(''))).toThrow(SyntaxError);
    await expect(queue.run('a', async () => JSON.parse(''))).rejects.toThrow(SyntaxError);
    expect(queue.run('a', () => 'ran')).toBe('ran');
  });

  it('refuses a task that has waited for its time-out', async () => {
    jest.useFakeTimers();
    const queue = new FairQueue('tasks', { active: 1, timeout: 1000 });
    const [first, second] = [track(queue, 'a'), track(queue, 'a')];
    await jest.advanceTimersByTimeAsync(999);
    expect(second.state).toBe('waiting');
    await jest.advanceTimersByTimeAsync(2);
    expect([first.state, second.state]).toEqual(['active', 'refused']);
  });
});

describe('hashes', () => {
  it.each([undefined, '1', '2', '0', 'many', '64'])(
    'leave a thread and a core free, with a pool of %s',
    (size) => {
      const cores = availableParallelism();
      if (size) process.env.UV_THREADPOOL_SIZE = size;
      else delete process.env.UV_THREADPOOL_SIZE;
      const threads = size === undefined ? 4 : Number(size) || 1;
      expect(hashesAtOnce()).toBeGreaterThanOrEqual(1);
      expect(hashesAtOnce()).toBeLessThan(Math.max(2, threads));
      expect(hashesAtOnce()).toBeLessThan(Math.max(2, cores));
    },
  );

  const passwords = { legacyDigest: { algorithm: 'MD5' as const } };
  const verifyMany = (service: PasswordService) =>
    Promise.allSettled(listOf(100_005, () => service.verify('a', '0'.repeat(32))));

  it("of an app's own wait up to a limit, and take turns with logins", async () => {
    process.env.UV_THREADPOOL_SIZE = '2';
    const app = await startApp({ shiro: { passwords } });
    try {
      const service = app.app.get(PasswordService);
      const many = verifyMany(service);
      const login = service.forLogin(() => service.verify('a', '0'.repeat(32)));
      expect(await Promise.race([many, login])).toBe(false);
      const refused = (await many).filter(({ status }) => status === 'rejected');
      expect(refused).toEqual(
        Array(4).fill({ status: 'rejected', reason: expect.any(UnavailableError) }),
      );
    } finally {
      await app.close();
    }
  });

  it('that an app verifies wait for 30 s at most, and those that it makes for any time', async () => {
    process.env.UV_THREADPOOL_SIZE = '2';
    const app = await startApp({ shiro: { passwords } });
    try {
      const service = app.app.get(PasswordService);
      jest.useFakeTimers();
      const calls = [service.hash('a'), service.hash('b'), service.verify('a', '0'.repeat(32))];
      jest.advanceTimersByTime(31_000);
      jest.useRealTimers();
      expect(await Promise.allSettled(calls)).toMatchObject([
        { status: 'fulfilled' },
        { status: 'fulfilled' },
        { reason: expect.any(UnavailableError) },
      ]);
    } finally {
      await app.close();
    }
  });

  it('of a script have no such limit', async () => {
    const results = await verifyMany(new PasswordService(passwords));
    expect(results.filter(({ status }) => status === 'rejected')).toEqual([]);
  });
});
