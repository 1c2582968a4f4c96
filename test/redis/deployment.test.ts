import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterEach, expect, it } from '@jest/globals';
import { redisBackend } from 'nestjs-shiro/redis';
import { API, credentials, REMEMBER, startSite, whoIs } from '../sessions/site.js';
import { startRedis } from '../support/redis.js';
import { through } from './clients.js';
import { describeOnEachClient } from './on-each-client.js';
import { openBackend } from './open-backend.js';
import { until } from './waiting.js';

describeOnEachClient('the settings that docs/redis.md asks for', (binary, client) => {
  const toClose: (() => unknown)[] = [];
  afterEach(async () => {
    for (const close of toClose.splice(0).reverse()) await close();
  });
  async function start() {
    const redis = await startRedis({ binary });
    toClose.push(redis.stop);
    return redis;
  }

  it('are all the rights that the backend needs', async () => {
    const redis = await start();
    const page = readFileSync(new URL('../../docs/redis.md', import.meta.url), 'utf8');
    const command = /^ACL SETUSER [^`]+/m.exec(page)![0].trim().split(/\s+/);
    await redis.command(...command);
    const url = `redis://shop:a-long-password@127.0.0.1:${redis.port}/1`;
    const site = await startSite('express', {
      backend: redisBackend(through(client, { url, prefix: 'shop:' })),
      rememberMe: {},
      session: { maxPerPrincipal: 2 },
      throttle: { maxFailures: 1 },
    });
    toClose.push(site.close);

    const name = site.accounts.add();
    for (let count = 0; count < 3; count++) await site.loggedIn(name);
    const jar = (await site.loggedIn(name, { rememberMe: true })).copy(REMEMBER);
    expect(await whoIs(jar)).toBe(`${name} (remembered)`);
    for (const value of [1, undefined]) {
      const { status } = await site.run(jar, ({ session }) =>
        value ? session!.setAttribute('a', value) : session!.removeAttribute('a'),
      );
      expect(status).toBe(201);
    }
    await site.security.invalidateAll();
    await site.security.sessionsOf(name);
    await redis.command(
      'EVAL',
      "redis.call('SELECT', 1) for n = 1, 3000 do redis.call('SET', n, n) end",
      '0',
    );
    await site.security.listSessions();
    await redis.command(
      'EVAL',
      "redis.call('SELECT', 1) redis.call('PEXPIRE', 'shop:v1:position', 86400000)",
      '0',
    );
    await site.security.listSessions();
    await (await site.loggedIn(name)).send('/logout', { method: 'POST' });
    await site.security.logoutEverywhere(name);
    const wrong = { json: credentials(name, { password: 'wrong' }), headers: API };
    expect([await site.status('/login', wrong), await site.status('/login', wrong)]).toEqual([
      401, 429,
    ]);
    expect(await redis.command('ACL', 'LOG')).toEqual([]);
  });

  it('make an instance distrust a primary that has lost its replicas', async () => {
    const redis = await start();
    const backend = await openBackend(through(client, { url: redis.url }));
    toClose.push(() => backend.close());
    await until(backend.isTrusted);
    await redis.command('CONFIG', 'SET', 'min-replicas-to-write', '1');
    await until(() => !backend.isTrusted());
    // It goes on reconnecting, and none of those connections may count.
    for (let count = 0; count < 30; count++)
      expect(await sleep(50).then(backend.isTrusted)).toBe(false);
    await redis.command('CONFIG', 'SET', 'min-replicas-to-write', '0');
    await until(backend.isTrusted);
    expect(backend.logs.join('\n')).toContain('NOREPLICAS');
  });
});
