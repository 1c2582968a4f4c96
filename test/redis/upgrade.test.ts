import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, it } from '@jest/globals';
import { redisBackend } from 'nestjs-shiro/redis';
import { remove } from '../package/install.js';
import { pagesOf } from '../sessions/listing-suite.js';
import { API, bearer, REMEMBER, SID, startSite, whoIs, type Site } from '../sessions/site.js';
import { send } from '../support/app.js';
import { startRedis, type TestRedis } from '../support/redis.js';
import { spawnFixture, type Fixture } from '../support/spawn-fixture.js';
import { describeWithBinary } from '../support/system.js';
import { checkOut, describeWithCommit } from './released-code.js';
import { storeReleasedSessions } from './released-sessions.js';
import { until } from './waiting.js';

const FIRST_RELEASE = 'e59e1a1';
const NAME = 'an instance of the first release beside one of this';

describeWithCommit(FIRST_RELEASE)('an upgrade', () =>
  describeWithBinary('redis-server')(NAME, (binary) => {
    let folder: string, redis: TestRedis, old: Fixture, site: Site;
    const onOld = (path: string, headers = {}) =>
      send(old.port, path, { headers: { ...API, ...headers } });
    const oldSecurity = async (method: string, principal: string) =>
      (await send(old.port, '/control/security', { json: { method, principal } })).body;
    async function loginOnOld(username: string) {
      const json = { username, password: 'secret', rememberMe: true };
      const { headers } = await send(old.port, '/login', { json, headers: API });
      return headers['set-cookie']!.map((each) => each.split(';')[0]).join('; ');
    }

    beforeAll(async () => {
      folder = checkOut(FIRST_RELEASE);
      writeFileSync(join(folder, 'grants.json'), '{}');
      redis = await startRedis({ binary });
      // Too many for a list to look through in one step.
      await storeReleasedSessions(redis, { to: 1500 });
      site = await startSite('fastify', {
        backend: redisBackend({ url: redis.url }),
        session: { header: true },
      });
      await until(async () => {
        await site.security.listSessions();
        return redis.command('ZSCORE', 'shiro:v1:index', '~whole');
      });
      old = await spawnFixture(join(folder, 'test/redis/instance.fixture.ts'), {
        cwd: folder,
        args: ['express', redis.url, join(folder, 'grants.json')],
        execArgv: ['--import', join(folder, 'scripts/register.js')],
      });
      await until(async () => !(await oldSecurity('sessionsOf', 'nobody')).error);
    });
    afterAll(async () => {
      await Promise.all([old?.stop(), site?.close()]);
      await redis.stop();
      remove(folder);
    });

    it("lists and ends the old one's sessions, with their remember-me tokens", async () => {
      const names = ['anna', 'ben', 'cleo', 'dirk', 'emil'];
      const [cookie] = await Promise.all(names.map(loginOnOld));
      expect(await whoIs(site.browser(), { headers: { cookie } })).toBe('anna');
      const listed = (await pagesOf(site.security, { limit: 1000 })).flat();
      const found = listed.filter(({ principal }) => names.includes(principal));
      expect(found.map(({ principal }) => principal).sort()).toEqual(names);
      expect(
        await site.security.endSession(found.find(({ principal }) => principal === 'anna')!.id),
      ).toBe(true);
      expect((await onOld('/remembered', { cookie })).status).toBe(401);
    });

    it("lets the old one use, list and end the new one's", async () => {
      const name = site.accounts.add();
      const [jar, token] = [await site.loggedIn(name), await site.tokenFor(name)];
      const cookie = `${SID}=${jar.cookies.get(SID)}`;
      expect((await onOld('/me', { cookie })).body).toEqual({ principal: name });
      expect((await onOld('/me', { cookie: `${SID}=${token.slice(-43)}` })).status).toBe(401);
      expect((await oldSecurity('sessionsOf', name)).value).toHaveLength(2);
      await oldSecurity('logoutEverywhere', name);
      expect([await whoIs(jar), await whoIs(site.browser(), bearer(token))]).toEqual([
        'guest',
        'guest',
      ]);
    });

    it("has the old one drop its cache for one tenant's invalidation", async () => {
      const grant = (permissions: string[]) =>
        writeFileSync(join(folder, 'grants.json'), JSON.stringify({ tess: permissions }));
      const read = async () => (await send(old.port, '/docs/1', { basic: 'tess:secret' })).status;
      grant(['doc:read:1']);
      expect(await read()).toBe(200);
      grant([]);
      expect(await read()).toBe(200);
      await site.security.invalidateAll({ tenant: 'acme' });
      await until(async () => (await read()) === 403);
    });

    it('has the old one refuse a limited login, which it can still end', async () => {
      const name = site.accounts.add({ login: { limitTo: { permissions: ['doc:read'] } } });
      const jar = await site.loggedIn(name, { rememberMe: true });
      for (const each of [SID, REMEMBER])
        expect(
          (await onOld('/remembered', { cookie: `${each}=${jar.cookies.get(each)}` })).status,
        ).toBe(503);
      expect(await whoIs(jar)).toBe(name);
      await oldSecurity('logoutEverywhere', name);
      expect(await whoIs(jar)).toBe('guest');
    });
  }),
);
