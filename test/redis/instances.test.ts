import { afterAll, beforeAll, expect, it } from '@jest/globals';
import { startFleet, type Fleet, type Instance } from './fleet.js';
import { describeOnEachClient, LATEST } from './on-each-client.js';
import { until } from './waiting.js';

describeOnEachClient(
  'two processes that share a Redis',
  (binary, client) => {
    let fleet: Fleet;
    let a: Instance, b: Instance;
    const onBoth = <T>(ask: (instance: Instance) => Promise<T>) =>
      Promise.all(fleet.instances.map(ask));

    beforeAll(async () => {
      fleet = await startFleet(binary, client, { isRedisDown: true });
      [a, b] = fleet.instances;
    });
    afterAll(() => fleet.stop());

    it('start while Redis is down, say so once, and recover by themselves', async () => {
      fleet.setReadable('early', [1]);
      expect(await onBoth((each) => each.read('early'))).toEqual([200, 200]);
      expect((await a.postLogin('early')).status).toBe(503);
      fleet.setReadable('early', []);
      expect(await onBoth((each) => each.read('early'))).toEqual([403, 403]);

      await fleet.heal();
      expect(await b.visit(await a.login('early'))).toBe(200);
      expect(await a.redisLogs()).toEqual([
        expect.stringMatching(/^warn: Redis failed: .* get 503/),
        'log: Redis is available again.',
      ]);
    });

    it('both accept a login made on one, and both refuse it after a logout on the other', async () => {
      await fleet.heal();
      const cookie = await a.login('alice');
      expect((await b.call('/me', { headers: { cookie } })).body).toEqual({ principal: 'alice' });
      expect(await a.visit(cookie)).toBe(200);
      expect(await b.logout(cookie)).toBe(204);
      expect(await onBoth((each) => each.visit(cookie))).toEqual([401, 401]);
    });

    it("end all of one user's sessions and remember-me tokens on logoutEverywhere", async () => {
      const remembered = await a.login('bob', true);
      const token = remembered.split('; ').find((each) => each.startsWith('shiro.remember='))!;
      const [second, other] = [await b.login('bob'), await b.login('carol')];
      expect(await b.visit(token, '/remembered')).toBe(200);
      expect((await a.security('sessionsOf', 'bob')).value).toHaveLength(3);

      expect(await a.security('logoutEverywhere', 'bob')).toEqual({});
      for (const cookie of [remembered, token, second]) {
        expect(await onBoth((each) => each.visit(cookie, '/remembered'))).toEqual([401, 401]);
      }
      expect(await a.visit(other)).toBe(200);
    });

    it('keep to maxPerPrincipal when logins arrive on both at once', async () => {
      const burst = Array.from({ length: 8 }, () => onBoth((each) => each.login('dave')));
      const cookies = (await Promise.all(burst)).flat();
      const statuses = await Promise.all(cookies.map((cookie) => a.visit(cookie)));
      expect(statuses.sort()).toEqual([...Array(3).fill(200), ...Array(13).fill(401)]);
    });

    it('count failed logins together, and do not count good ones', async () => {
      for (let i = 0; i < 5; i++) await onBoth((each) => each.login('erin'));
      for (const each of [a, b, a, b])
        expect((await each.postLogin('erin', 'no')).status).toBe(401);
      const refusals = await onBoth((each) => each.postLogin('erin'));
      expect(refusals.map(({ status }) => status)).toEqual([429, 429]);
      expect(Number(refusals[0].headers['retry-after'])).toBeGreaterThan(800);
    });

    it('keep throttling, with the failures so far, when Redis goes away', async () => {
      for (let i = 0; i < 3; i++) await a.postLogin('frank', 'no');
      a.relay.cut();
      expect(await a.read('frank')).toBe(403);
      expect((await a.call('/docs/1', { basic: 'frank:no' })).status).toBe(401);
      expect(await a.read('frank')).toBe(429);
      await fleet.heal();
    });

    it('serve a cache hit without Redis or the realm', async () => {
      fleet.setReadable('grace', [1]);
      expect(await b.read('grace')).toBe(200);
      await fleet.redis.command('CONFIG', 'RESETSTAT');
      for (let i = 0; i < 30; i++) expect(await b.read('grace')).toBe(200);
      const stats: string = await fleet.redis.command('INFO', 'commandstats');
      const calls = (name: string) => Number(stats.match(`_${name}:calls=(\\d+)`)?.[1] ?? 0);
      // Each heartbeat is one script and one TIME, and two of them can be under way.
      expect(calls('eval') + calls('evalsha')).toBeLessThanOrEqual(calls('time') + 2);
      expect(await b.loadsOf('grace')).toBe(1);
    });

    it('drop one principal on invalidate, and everyone on invalidateAll', async () => {
      for (const user of ['heidi', 'ivan']) {
        fleet.setReadable(user, [1]);
        expect(await b.read(user)).toBe(200);
        fleet.setReadable(user, []);
        expect(await b.read(user)).toBe(200);
      }
      expect(await a.security('invalidate', 'heidi')).toEqual({});
      await until(async () => (await b.read('heidi')) === 403);
      expect(await b.read('ivan')).toBe(200);
      expect(await a.security('invalidateAll')).toEqual({});
      await until(async () => (await b.read('ivan')) === 403);
    });

    it('let an invalidation win over a load under way on the other', async () => {
      fleet.setReadable('judy', [1]);
      await b.call('/control/hold-next-load', { method: 'POST' });
      const slow = b.read('judy');
      await until(async () => (await b.loadsOf('judy')) === 1);
      fleet.setReadable('judy', []);
      await a.security('invalidate', 'judy');
      // Notices keep their order, so once the second has had its effect the first has arrived.
      fleet.setReadable('marker', [1]);
      expect(await b.read('marker')).toBe(200);
      fleet.setReadable('marker', []);
      await a.security('invalidate', 'marker');
      await until(async () => (await b.read('marker')) === 403);

      await b.call('/control/release-load', { method: 'POST' });
      await slow;
      expect(await b.read('judy')).toBe(403);
    });

    it('end sessions that hold grants of their own on invalidate, and no others', async () => {
      const [first, second] = [await a.login('carrier-1'), await a.login('carrier-2')];
      const plain = await a.login('mallory');
      expect(await b.visit(first, '/docs/1')).toBe(200);
      await a.security('invalidate', 'carrier-1');
      expect([await b.visit(first), await b.visit(second)]).toEqual([401, 200]);
      await a.security('invalidateAll');
      expect([await b.visit(second), await b.visit(plain)]).toEqual([401, 200]);
    });

    it('keep such a session when invalidate rejects, until it is called again', async () => {
      const cookie = await a.login('carrier-3');
      a.relay.cut();
      expect(await a.security('invalidate', 'carrier-3')).toEqual({ error: 'SHIRO_UNAVAILABLE' });
      await fleet.heal();
      expect(await b.visit(cookie, '/docs/1')).toBe(200);
      await a.security('invalidate', 'carrier-3');
      expect(await b.visit(cookie, '/docs/1')).toBe(401);
    });
  },
  LATEST,
);
