import { afterEach, expect, it } from '@jest/globals';
import { redisBackend } from 'nestjs-shiro/redis';
import { bearer, startSite } from '../sessions/site.js';
import { ADAPTERS } from '../support/app.js';
import { startRedis } from '../support/redis.js';
import { IOREDIS } from './clients.js';
import { describeOnEachClient } from './on-each-client.js';
import { openBackend } from './open-backend.js';
import { NAME, startWatchedPair } from './sentinel.js';
import { until } from './waiting.js';

describeOnEachClient(
  'Sentinel',
  (binary, client) => {
    const toClose: (() => unknown)[] = [];
    afterEach(async () => {
      for (const close of toClose.splice(0).reverse()) await close();
    });
    const clientFor = (ports: number[], more = {}) =>
      new IOREDIS[client]({
        name: NAME,
        sentinels: ports.map((port) => ({ host: '127.0.0.1', port })),
        lazyConnect: true,
        ...more,
      });
    async function startPair() {
      const pair = await startWatchedPair(binary);
      toClose.push(pair.stop);
      return pair;
    }

    it('keeps sessions, logouts and invalidations through the death of the primary', async () => {
      const pair = await startPair();
      const start = async (adapter) => {
        const backend = redisBackend({ client: clientFor([pair.port]) });
        const site = await startSite(adapter, { backend, session: { header: true } });
        toClose.push(site.close);
        site.accounts.add({ roles: ['admin'] }, 'alice');
        await until(() => site.security.sessionsOf('alice').catch(() => false));
        return site;
      };
      const [a, b] = [await start(ADAPTERS[0]), await start(ADAPTERS[1])];
      const [kept, ended] = [await a.tokenFor('alice'), await a.tokenFor('alice')];
      expect(await b.status('/admin', bearer(kept))).toBe(200);
      await b.send('/logout', { method: 'POST', ...bearer(ended) });
      await pair.replicated();

      await pair.primary.crash();
      const statuses = new Set<number>();
      for (const site of [a, b]) {
        await until(
          async () =>
            statuses.add(await site.status('/admin', bearer(kept))) &&
            (await site.status('/admin', bearer(kept))) === 200,
        );
      }
      expect([...statuses].filter((status) => status !== 200)).toEqual([503]);
      expect(await pair.replica.command('ROLE')).toContain('master');
      expect(await a.status('/admin', bearer(ended))).toBe(401);

      b.accounts.add({}, 'alice');
      await a.security.invalidate('alice');
      await until(async () => (await b.status('/admin', bearer(kept))) === 403);
      const { sessions } = await a.security.listSessions();
      expect(await a.security.endSession(sessions[0].id)).toBe(true);
      expect(await b.status('/admin', bearer(kept))).toBe(401);
    });

    it('leaves a live primary as soon as another is named, and closes all its connections', async () => {
      const pair = await startPair();
      const backend = await openBackend({ client: clientFor([pair.port]) });
      toClose.push(() => backend.close());
      const listeners = async (ask) =>
        (await ask('CLIENT', 'LIST', 'TYPE', 'pubsub'))
          .split('\n')
          .filter((line) => / sub=1 /.test(line) && !line.includes('name=sentinel')).length;
      await until(async () => (await listeners(pair.ask)) === 2);
      // The old primary is never told, as if the sentinel could no longer reach it.
      await pair.primary.command(
        'ACL',
        'SETUSER',
        'default',
        '-slaveof',
        '-replicaof',
        '-client|kill',
      );
      await until(() => pair.ask('SENTINEL', 'FAILOVER', NAME).catch(() => false));
      // The sentinel drops the replica's clients as it promotes it.
      await until(async () => (await listeners(pair.replica.command).catch(() => 0)) === 1);
      expect(await pair.primary.command('ROLE')).toContain('master');
      await backend.close();
      await until(async () => (await listeners(pair.ask)) === 0);
    });

    it('gets past a frozen sentinel, and uses the primary whatever role the client has', async () => {
      const [pair, frozen] = [await startPair(), await startRedis({ binary })];
      toClose.push(frozen.stop);
      frozen.freeze();
      const backend = await openBackend({
        client: clientFor([frozen.port, pair.port], { role: 'slave' }),
      });
      toClose.push(() => backend.close());
      await until(backend.isTrusted);
      await expect(backend.announce('alice')).resolves.toBeUndefined();
    });
  },
  ['ioredis', 'ioredis5'],
);
