import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, expect, it } from '@jest/globals';
import { BrowserJar } from '../support/browser-jar.js';
import { describeWithPostgres } from '../support/system.js';
import { startRedis, type TestRedis } from '../support/redis.js';
import { describeWithBinary } from '../support/system.js';
import { saveRole } from './role-forms.js';
import { serverStorage, startSample, type Sample, type Storage } from './sample.js';

describeWithPostgres('two instances of the sample app on Postgres', () => {
  describeWithBinary('redis-server')('and Redis', (binary) => {
    let storage: Storage;
    let redis: TestRedis;
    let first: Sample;
    let second: Sample;
    beforeAll(async () => {
      storage = await serverStorage();
      redis = await startRedis({ binary });
      const start = () => startSample({ ...storage.env, REDIS_URL: redis.url });
      await Promise.all([
        start().then((app) => (first = app)),
        start().then((app) => (second = app)),
      ]);
    });
    afterAll(async () => {
      await Promise.all([first?.stop(), second?.stop()]);
      await Promise.all([redis?.stop(), storage?.remove()]);
    });

    /** Waits far less than the cache's minute, so that only a notice can explain a change. */
    async function settlesOn(status: number, ask: () => Promise<number>) {
      const deadline = Date.now() + 10_000;
      while ((await ask()) !== status && Date.now() < deadline) await sleep(20);
      expect(await ask()).toBe(status);
    }

    it('seed once, though they start together', async () => {
      expect((await second.call('alice', 'GET /api/documents')).body).toHaveLength(7);
    });

    it('share a login and a logout', async () => {
      const onFirst = await first.logIn('bob');
      const onSecond = new BrowserJar(second, onFirst.cookies);
      expect(await onSecond.status('/documents')).toBe(200);

      await onSecond.copy().send('/logout', { method: 'POST' });
      for (const jar of [onFirst, onSecond]) {
        expect((await jar.send('/documents')).headers.location).toBe('/login');
      }
    });

    it("share a token, its end on the account page, and a key's revocation", async () => {
      const json = { username: 'erin', password: 'erin-demo' };
      const { token } = (await first.send('/api/login', { json })).body;
      const { id, key } = await first.key('erin', 'read');
      const clients = [
        second.client({ authorization: `Bearer ${token}` }),
        second.client({ 'x-api-key': key }),
      ];
      const read = () => Promise.all(clients.map((each) => each.status('GET /api/documents')));
      expect(await read()).toEqual([200, 200]);

      const jar = await first.logIn('erin');
      const [endOldest] = /\/account\/logins\/[\w-]+\/end/.exec((await jar.send('/account')).text)!;
      await jar.send(endOldest, { method: 'POST' });
      await jar.send(`/account/keys/${id}/revoke`, { method: 'POST' });
      expect(await read()).toEqual([401, 401]);
    });

    it("share a change of a role's grants", async () => {
      const read = () => second.status('erin', 'GET /api/documents/2');
      expect(await read()).toBe(403);
      await saveRole(await first.logIn('alice'), 'lead', 'doc:read');
      await settlesOn(200, read);
    });

    it('share a revocation and a new grant', async () => {
      const read = () => second.status('carol', 'GET /api/documents/2');
      expect(await read()).toBe(200);
      await first.setRoles('carol', []);
      await settlesOn(403, read);
      await first.call('alice', 'PUT /api/documents/2/shares/carol', { access: 'read' });
      await settlesOn(200, read);
    });
  });
});
