import { afterAll, afterEach, beforeAll, beforeEach, expect, it } from '@jest/globals';
import { startFleet, type Fleet, type Instance } from './fleet.js';
import { describeOnEachClient, LATEST } from './on-each-client.js';
import { BOUND, HUNG, statusesAfter, steadyTraffic, until } from './waiting.js';

const REJECTED = { error: 'SHIRO_UNAVAILABLE' };

// In each case A revokes a grant that both have cached, while requests for it keep coming.
// A bound is checked on when a request was sent, so a slow machine cannot break it.
describeOnEachClient(
  'faults under steady traffic',
  (binary, client) => {
    let fleet: Fleet;
    let a: Instance, b: Instance;
    let user: string, cookie: string;
    let traffic: Record<'onA' | 'onB' | 'session' | 'bystander', ReturnType<typeof steadyTraffic>>;
    let cases = 0;

    beforeAll(async () => {
      fleet = await startFleet(binary, client);
      [a, b] = fleet.instances;
      fleet.setReadable('bystander', [1]);
    });
    afterAll(() => fleet.stop());

    beforeEach(async () => {
      await fleet.heal();
      user = `user-${++cases}`;
      fleet.setReadable(user, [1]);
      cookie = await a.login(user);
      for (const each of [a, b]) await until(() => isCached(each));
      traffic = {
        onA: steadyTraffic(() => a.read(user)),
        onB: steadyTraffic(() => b.read(user)),
        session: steadyTraffic(() => b.visit(cookie)),
        bystander: steadyTraffic(() => b.read('bystander')),
      };
      await traffic.session.passes(0);
    });
    afterEach(() => Object.values(traffic).forEach((each) => void each.stop()));

    async function isCached(instance: Instance) {
      await instance.read(user);
      const loads = await instance.loadsOf(user);
      await instance.read(user);
      return loads === (await instance.loadsOf(user));
    }

    async function revoke() {
      fleet.setReadable(user, []);
      const outcome = await a.security('invalidate', user);
      return { outcome, revokedAt: performance.now() };
    }

    /** Heals, lets the traffic go on, and checks what all cases share. Gives the session's statuses. */
    async function finish(deniedOnA: number, deniedOnB: number) {
      await traffic.onB.passes(deniedOnB);
      await fleet.heal();
      for (const each of [a, b]) await until(() => isCached(each));
      await traffic.session.passes(performance.now());
      const [onA, onB, session, bystander] = await Promise.all(
        Object.values(traffic).map((each) => each.stop()),
      );
      expect([onA[0].status, onB[0].status]).toEqual([200, 200]);
      expect(statusesAfter(deniedOnA, onA)).toEqual([403]);
      expect(statusesAfter(deniedOnB, onB)).toEqual([403]);
      expect(statusesAfter(0, bystander)).toEqual([200]);
      const all = [...onA, ...onB, ...session, ...bystander];
      expect(all.filter(({ sentAt, doneAt }) => doneAt - sentAt > HUNG)).toEqual([]);
      // The statuses in order of their first appearance, and then the last one.
      return [...new Set(session.map(({ status }) => status)), session.at(-1)!.status];
    }

    it('Redis is down, and comes back with its data', async () => {
      await fleet.redis.command('SAVE');
      await fleet.redis.crash();
      const downAt = performance.now();
      const { outcome, revokedAt } = await revoke();
      expect(outcome).toEqual(REJECTED);
      expect(await b.logout(cookie)).toBe(503);
      expect(await finish(revokedAt, Math.max(revokedAt, downAt + BOUND))).toEqual([200, 503, 200]);
    });

    it('Redis is frozen', async () => {
      fleet.redis.freeze();
      const frozenAt = performance.now();
      const { outcome, revokedAt } = await revoke();
      expect(outcome).toEqual(REJECTED);

      await until(async () => (await b.visit(cookie)) === 503);
      const start = performance.now();
      for (let i = 0; i < 10; i++) {
        expect([await b.visit(cookie), await b.read('bystander')]).toEqual([503, 200]);
      }
      // These twenty would take 30 s if each waited for the time-out.
      expect(performance.now() - start).toBeLessThan(HUNG);
      expect(await finish(revokedAt, Math.max(revokedAt, frozenAt + BOUND))).toEqual([
        200, 503, 200,
      ]);
    });

    it('Redis restarts from a snapshot that is older than a notice B missed', async () => {
      await fleet.redis.command('SAVE');
      b.relay.silence();
      const { outcome, revokedAt } = await revoke();
      expect(outcome).toEqual({});
      // The count of notices is now back at the very number that B last heard.
      await fleet.redis.crash();
      await fleet.redis.start();
      expect(await finish(revokedAt, revokedAt + BOUND)).toEqual([200, 503, 200]);
    });

    it('Redis is flushed after a notice that B missed', async () => {
      b.relay.loseNotices();
      const { outcome, revokedAt } = await revoke();
      await fleet.redis.command('FLUSHALL');
      expect(outcome).toEqual({});
      expect(await finish(revokedAt, revokedAt + BOUND)).toEqual([200, 401, 401]);
    });

    it('a notice is lost', async () => {
      const lostBefore = b.relay.lostNotices;
      b.relay.loseNotices();
      const { outcome, revokedAt } = await revoke();
      expect(outcome).toEqual({});
      expect(await finish(revokedAt, revokedAt + BOUND)).toEqual([200, 200]);
      expect(b.relay.lostNotices).toBe(lostBefore + 1);
    });

    it("B's subscription goes silent without closing", async () => {
      b.relay.silence('subscriber');
      const { outcome, revokedAt } = await revoke();
      expect(outcome).toEqual({});
      expect(await finish(revokedAt, revokedAt + BOUND)).not.toContain(401);
    });

    it('only A is cut off, and tells B once it is back', async () => {
      a.relay.cut();
      const { outcome, revokedAt } = await revoke();
      expect(outcome).toEqual(REJECTED);
      await fleet.heal();
      expect(await finish(revokedAt, performance.now() + BOUND)).toEqual([200, 200]);
    });
  },
  LATEST,
);
