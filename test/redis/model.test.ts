import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, expect, it } from '@jest/globals';
import fc from 'fast-check';
import { startFleet, type Fleet } from './fleet.js';
import { describeOnEachClient, LATEST } from './on-each-client.js';
import { BOUND, HUNG, steadyTraffic, type Sample } from './waiting.js';

const SEED = Number(process.env.SEED ?? 20261);
const USERS = Array.from({ length: 10 }, (_, i) => `user-${i}`);
const FAULTS = ['crash', 'freeze', 'flush', 'cut', 'silence', 'lose-notices'] as const;

const side = fc.constantFrom(0, 1);
const step = fc.record({
  user: fc.constantFrom(...USERS),
  side,
  session: fc.constantFrom('login', 'login', 'logout', 'logoutEverywhere'),
  pause: fc.integer({ min: 0, max: 250 }),
});
/** Each fault twice, in a random order, with a few steps while it lasts. */
const plan = fc.tuple(
  fc.shuffledSubarray([...FAULTS, ...FAULTS], { minLength: 2 * FAULTS.length }),
  fc.array(fc.record({ side, steps: fc.array(step, { minLength: 2, maxLength: 3 }) }), {
    minLength: 2 * FAULTS.length,
    maxLength: 2 * FAULTS.length,
  }),
);

/** A user's grant from `madeAt` on. Each instance has to obey it from its own time in `dueAt`. */
interface Change {
  isGranted: boolean;
  madeAt: number;
  dueAt: number[];
}

/** The model: an answer must fit the last change that was due, or a later one that was made. */
function allowedStatuses(changes: Change[], side: number, { sentAt, doneAt }: Sample) {
  const due = changes.findLastIndex(({ dueAt }) => dueAt[side] < sentAt);
  const possible = changes.slice(due).filter(({ madeAt }) => madeAt < doneAt);
  return new Set(possible.map(({ isGranted }) => (isGranted ? 200 : 403)));
}

describeOnEachClient(
  'random grants, revocations and faults',
  (binary, client) => {
    let fleet: Fleet;
    beforeAll(async () => void (fleet = await startFleet(binary, client)));
    afterAll(() => fleet.stop());

    const history = new Map<string, Change[]>();
    /** A cookie is in neither while a call that failed leaves its fate open. */
    const live = new Map<string, string>();
    const ended = new Set<string>();

    async function inflict(fault: (typeof FAULTS)[number], side: number) {
      const { redis, instances } = fleet;
      if (fault === 'freeze') redis.freeze();
      if (fault === 'cut') instances[side].relay.cut();
      if (fault === 'silence') instances[side].relay.silence();
      if (fault === 'lose-notices') instances[side].relay.loseNotices();
      if (fault === 'crash' || fault === 'flush') {
        await (fault === 'crash' ? redis.crash() : redis.command('FLUSHALL'));
        for (const cookie of live.values()) ended.add(cookie);
        live.clear();
      }
    }

    async function flipGrant(user: string, side: number): Promise<Change> {
      const changes = history.get(user)!;
      const isGranted = !changes.at(-1)!.isGranted;
      const change = { isGranted, madeAt: performance.now(), dueAt: [Infinity, Infinity] };
      changes.push(change);
      fleet.setReadable(user, isGranted ? [1] : []);
      const { error, tookOver2s } = await fleet.instances[side].security('invalidate', user);
      expect(tookOver2s).toBeUndefined();
      change.dueAt[side] = performance.now();
      if (!error) change.dueAt[1 - side] = performance.now() + BOUND;
      return change;
    }

    async function changeSession(action: string, user: string, side: number) {
      const instance = fleet.instances[side];
      const cookie = live.get(user);
      live.delete(user);
      if (action === 'login' || !cookie) {
        const fresh = await instance.login(user).catch(() => undefined);
        if (fresh) live.set(user, fresh);
      } else if (action === 'logout') {
        if ((await instance.logout(cookie)) === 204) ended.add(cookie);
      } else if (!(await instance.security(action, user)).error) ended.add(cookie);
    }

    it(`give no answer that the model forbids (seed ${SEED})`, async () => {
      for (const user of USERS) {
        history.set(user, [{ isGranted: true, madeAt: 0, dueAt: [0, 0] }]);
        fleet.setReadable(user, [1]);
        live.set(user, await fleet.instances[0].login(user));
      }
      const streams = USERS.flatMap((user) =>
        fleet.instances.map((each, side) => ({
          user,
          side,
          traffic: steadyTraffic(() => each.read(user), 300),
        })),
      );

      const [[faults, episodes]] = fc.sample(plan, { seed: SEED, numRuns: 1, unbiased: true });
      for (const [index, { side, steps }] of episodes.entries()) {
        await inflict(faults[index], side);
        const changes: Change[] = [];
        for (const step of steps) {
          changes.push(await flipGrant(step.user, step.side));
          await changeSession(step.session, step.user, step.side);
          await sleep(step.pause);
        }
        await fleet.heal();
        // What could not be announced has been by now.
        const latest = performance.now() + BOUND;
        for (const change of changes) change.dueAt = change.dueAt.map((at) => Math.min(at, latest));

        for (const each of fleet.instances) {
          for (const cookie of live.values())
            expect([200, 503]).toContain(await each.visit(cookie));
          for (const cookie of ended) expect([401, 503]).toContain(await each.visit(cookie));
        }
      }
      await streams[0].traffic.passes(performance.now() + BOUND);

      const wrong: object[] = [];
      const certain = { 200: 0, 403: 0 };
      const results = await Promise.all(streams.map(({ traffic }) => traffic.stop()));
      for (const [index, { user, side }] of streams.entries()) {
        for (const sample of results[index]) {
          const allowed: Set<number> = allowedStatuses(history.get(user)!, side, sample);
          const isHung = sample.doneAt - sample.sentAt > HUNG;
          if (isHung || !allowed.has(sample.status)) wrong.push({ user, side, ...sample });
          else if (allowed.size === 1) certain[sample.status]++;
        }
      }
      expect(wrong).toEqual([]);
      // The model must have ruled out something, in both directions.
      expect(Math.min(certain[200], certain[403])).toBeGreaterThan(50);
      expect(ended.size).toBeGreaterThan(5);
    });
  },
  LATEST,
);
