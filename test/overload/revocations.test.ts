import { describe, expect, it, jest } from '@jest/globals';
import fc from 'fast-check';
import { LoginWatches } from '../../lib/authorization/login-watches.js';
import { Revocations } from '../../lib/authorization/revocations.js';
import { Principals } from '../../lib/identity/principals.js';
import { deferred } from '../authorization/support.js';
import { cheapHash, PASSWORD } from '../sessions/accounts.js';
import { ADAPTERS } from '../support/app.js';
import { expectUnder, listOf, MB, watchHeap } from '../support/heap.js';
import { closingAfterEach } from '../support/short-lived.js';
import { rawLogin, startBusySite, type BusySite } from './busy-site.js';

/** Ten Basic requests, each after an invalidation, while the check of the first is under way. */
async function requestsBetween(site: BusySite, invalidated: (n: number) => string) {
  const answer = deferred<void>();
  site.accounts.add({ duringLogin: () => answer.promise }, 'ann');
  const statuses = [];
  for (let n = 0; n < 10; n++) {
    await site.security.invalidate(invalidated(n));
    const sent = await site.arrive(1, () => site.status('/basic', { basic: `ann:${PASSWORD}` }));
    statuses.push(sent.answer);
  }
  return () => (answer.resolve(), Promise.all(statuses));
}

describe.each(ADAPTERS)('invalidations during logins, on %s', (adapter) => {
  const start = closingAfterEach(startBusySite);

  it("cost a Basic client no further check if they are other users'", async () => {
    const site = await start(adapter);
    const finish = await requestsBetween(site, (n) => `other${n}`);
    expect(await finish()).toEqual(Array(10).fill(200));
    expect(site.accounts.asked).toEqual(['ann']);
  });

  it('cost one further check if they are its own, which refuses a changed password', async () => {
    const site = await start(adapter);
    const finish = await requestsBetween(site, () => 'ann');
    site.accounts.add({ hash: cheapHash('new') }, 'ann');
    expect((await finish()).slice(1)).toEqual(Array(9).fill(401));
    expect(site.accounts.asked).toEqual(['ann', 'ann']);
  });

  it('do not give a later Basic request the refusal of an earlier one', async () => {
    const site = await start(adapter);
    const answer = deferred<void>();
    site.accounts.add({ hash: cheapHash('old'), duringLogin: () => answer.promise }, 'ann');
    const send = () => site.arrive(1, () => site.status('/basic', { basic: `ann:${PASSWORD}` }));
    const before = await send();
    site.accounts.add({}, 'ann');
    await site.security.invalidate('ann');
    const later = await send();
    answer.resolve();
    expect([await before.answer, await later.answer]).toEqual([401, 200]);
  });

  it('take memory once, and not for each of 500 logins that wait', async () => {
    const site = await start(adapter, { realmTimeout: 100_000 });
    site.holdHashes();
    for (const address of ['203.0.113.1', '203.0.113.2'])
      await site.pipeline(listOf(250, (n) => rawLogin(`name${n}`, address)));
    const grown = watchHeap();
    for (let n = 0; n < 4000; n++) await site.security.invalidate(`user${n}`);
    await expectUnder(grown, 5 * MB);
  });

  it('refuse a changed password although 10 000 others have been invalidated since', async () => {
    const site = await start(adapter, { realmTimeout: 100_000 });
    const answer = deferred<void>();
    site.accounts.add({ duringLogin: () => answer.promise }, 'ann');
    const login = await site.arrive(1, () => site.logIn('ann'));
    site.accounts.add({ hash: cheapHash('new') }, 'ann');
    await site.security.logoutEverywhere('ann');
    for (let n = 0; n < 10_001; n++) await site.security.invalidate(`user${n}`);
    answer.resolve();
    expect((await login.answer).status).toBe(401);
    expect(await site.security.sessionsOf('ann')).toEqual([]);
  });
});

it('the shared log tells each login what a log of its own would', () => {
  const USERS = ['a', 'b', 'c'];
  const step = fc.record({
    action: fc.constantFrom('start', 'end', 'revoke', 'revoke own'),
    login: fc.nat(),
    user: fc.constantFrom(...USERS, ...USERS, undefined),
  });
  const property = fc.property(fc.array(step, { maxLength: 40, size: 'max' }), (steps) => {
    const watches = new LoginWatches();
    const open = [];
    let mark = 0;
    for (const { action, login, user } of steps) {
      const chosen = open[login % open.length];
      if (action === 'start') open.push({ watch: watches.start(mark), heard: new Set() });
      else if (action === 'end') open.splice(login % open.length, 1)[0]?.watch.end();
      else {
        const own = action === 'revoke own' ? chosen : undefined;
        const revoke = () => watches.note(user, ++mark);
        if (own) own.watch.asOwn(revoke);
        else revoke();
        for (const each of open) if (each !== own) each.heard.add(user);
      }
      for (const { watch, heard } of open) {
        expect(USERS.map((name) => watch.wasOvertaken(new Principals(name)))).toEqual(
          USERS.map((name) => heard.has(name) || heard.has(undefined)),
        );
      }
    }
    for (const { watch } of open) watch.end();
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});

it('a login is overtaken by a revocation that the shared log has had to drop', () => {
  const watches = new LoginWatches();
  const watch = watches.start(0);
  watches.note('ann', 1);
  for (let n = 0; n < 10_000; n++) watches.note(`user${n}`, n + 2);
  expect(watch.wasOvertaken(new Principals('ann'))).toBe(true);
  watch.end();
});

it('heartbeats that are always too slow are waited for once', async () => {
  jest.useFakeTimers();
  const revocations = new Revocations();
  const late = () => revocations.trustUntil(performance.now() - 0.5);
  await jest.advanceTimersByTimeAsync(1000);
  late();
  const first = revocations.untilHeard();
  await jest.advanceTimersByTimeAsync(5001);
  late();
  const second = revocations.untilHeard();
  revocations.trustUntil(performance.now() + 1000);
  const { isComplete } = revocations;
  jest.useRealTimers();
  expect([first, second, isComplete]).toEqual([expect.any(Promise), undefined, true]);
});
