import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, beforeEach, describe, expect, it } from '@jest/globals';
import { redisBackend } from 'nestjs-shiro/redis';
import { idsIn, itListsAndEnds, LISTING, pagesOf } from '../sessions/listing-suite.js';
import { startSite, type Site } from '../sessions/site.js';
import { startRedis, type TestRedis } from '../support/redis.js';
import { through } from './clients.js';
import { describeOnEachClient, LATEST } from './on-each-client.js';
import { storeReleasedSessions } from './released-sessions.js';
import { until } from './waiting.js';

// With characters that mean something in a pattern of SCAN.
const prefix = 'a[*]%\\:';
const INDEX = `${prefix}v1:index`;

describeOnEachClient(
  'listing sessions in Redis',
  (binary, client) => {
    let redis: TestRedis;
    const site = {} as Site;
    const isWhole = async () => (await redis.command('ZSCORE', INDEX, '~whole')) !== null;
    const principals = async (query = {}) =>
      (await pagesOf(site.security, query))
        .flat()
        .map(({ principal }) => principal)
        .sort();
    const olds = (count: number, step = 1) =>
      Array.from({ length: count }, (_, n) => `old${n * step}`).sort();
    /** A heartbeat of the first release. */
    const olderInstanceBeats = () => redis.command('PEXPIRE', `${prefix}v1:position`, '86400000');
    const hasBeaten = () =>
      until(async () => (await redis.command('PTTL', `${prefix}v1:position`)) > 0);
    const buildIndex = () => until(async () => (await site.security.listSessions(), isWhole()));
    async function callsDuring(work: () => Promise<unknown>) {
      await redis.command('CONFIG', 'RESETSTAT');
      await work();
      const stats: string = await redis.command('INFO', 'commandstats');
      return (name: string) => Number(stats.match(`cmdstat_${name}:calls=(\\d+)`)?.[1] ?? 0);
    }

    beforeAll(async () => {
      redis = await startRedis({ binary });
      const backend = redisBackend(through(client, { url: redis.url, prefix }));
      Object.assign(site, await startSite('fastify', { ...LISTING, backend }));
    });
    afterAll(async () => {
      await site.close();
      await redis.stop();
    });

    describe('in a small database', () => itListsAndEnds(site));

    describe('beside an instance of the first release, in a large one', () => {
      let timer: NodeJS.Timeout;
      beforeAll(async () => {
        await redis.command('FLUSHALL');
        await hasBeaten();
        await storeReleasedSessions(redis, { to: 600, prefix });
        await olderInstanceBeats();
        timer = setInterval(() => void olderInstanceBeats().catch(() => undefined), 500);
      });
      afterAll(() => clearInterval(timer));
      itListsAndEnds(site);
    });

    describe('with many that the first release stored', () => {
      beforeEach(async () => {
        await redis.command('FLUSHALL');
        await hasBeaten();
        await storeReleasedSessions(redis, { to: 3000, prefix });
      });

      it('lists and ends them from the first call on, in pages that keep to their limit', async () => {
        const pages = await pagesOf(site.security, { limit: 70 });
        expect(
          pages
            .flat()
            .map(({ principal }) => principal)
            .sort(),
        ).toEqual(olds(3000));
        expect(Math.max(...pages.map(({ length }) => length))).toBe(70);
        const [{ id, principal }] = pages[0];
        expect(await site.security.endSession(id)).toBe(true);
        expect(await site.security.sessionsOf(principal)).toEqual([]);
      });

      it("finds a tenant's own before the index is built, and after", async () => {
        expect(await principals({ tenant: 'tenant0', limit: 7 })).toEqual(olds(300, 10));
        await buildIndex();
        expect(await principals({ tenant: 'tenant0', limit: 7 })).toEqual(olds(300, 10));
        expect(await principals({ limit: 1000 })).toEqual(olds(3000));
      });

      it('then reads no more than a page, newest first, and scans nothing', async () => {
        await buildIndex();
        const name = site.accounts.add();
        await site.tokenFor(name);
        const calls = await callsDuring(async () => {
          const { sessions, cursor } = await site.security.listSessions({ limit: 10 });
          expect(sessions[0].principal).toBe(name);
          await site.security.listSessions({ limit: 10, cursor });
          await site.security.listSessions({ limit: 10, tenant: 'tenant3' });
        });
        expect(['scan', 'hgetall', 'hmget', 'hget'].map(calls)).toEqual([0, 0, 30, 33]);
      });

      it.each([
        ['an older instance has been there', olderInstanceBeats],
        ['the index was evicted', () => redis.command('DEL', INDEX)],
        ['no instance ran for long', () => redis.command('DEL', `${prefix}v1:position`)],
      ])('misses none after %s', async (_, happen) => {
        await buildIndex();
        await happen();
        await storeReleasedSessions(redis, { from: 3000, to: 3200, prefix });
        expect(await principals({ limit: 1000 })).toEqual(olds(3200));
      });

      it('does not trust an index that was built just after an older instance was heard', async () => {
        await olderInstanceBeats();
        await until(async () => (await redis.command('PTTL', `${prefix}v1:position`)) <= 3_600_000);
        await redis.command('PEXPIRE', `${prefix}v1:older`, '600000');
        await site.security.listSessions();
        expect(await redis.command('ZRANGEBYLEX', INDEX, '[~', '+')).toEqual([]);
      });

      it('does not trust an index that an older instance came by while it was built', async () => {
        await storeReleasedSessions(redis, { from: 3000, to: 30_000, prefix });
        await until(async () => {
          await site.security.listSessions({ limit: 1 });
          return (await redis.command('ZLEXCOUNT', INDEX, '[~', '+')) > 0;
        });
        await olderInstanceBeats();
        // Until the building has come to rest, one way or the other.
        await until(async () => (await callsDuring(() => sleep(500)))('scan') === 0);
        expect(await isWhole()).toBe(false);
      });

      it('leaves out by SCAN one that has ended, and is only waiting to expire', async () => {
        await redis.command('DEL', `${prefix}v1:tag:principal:old7`);
        expect(await principals({ limit: 1000 })).toEqual(
          olds(3000).filter((name) => name !== 'old7'),
        );
      });

      it.each([
        ['its index is evicted', buildIndex, () => redis.command('DEL', INDEX)],
        [
          'Redis restarts, and scans in another order',
          olderInstanceBeats,
          async () => {
            await redis.command('SAVE');
            await redis.crash();
            await redis.start();
            await until(() => site.security.sessionsOf('a').catch(() => false));
          },
        ],
      ])('misses none in a walk during which %s', async (_, prepare, happen) => {
        await prepare();
        let count = 0;
        const pages = await pagesOf(
          site.security,
          { limit: 1000 },
          () => count++ === 0 && happen(),
        );
        expect([...new Set(pages.flat().map(({ principal }) => principal))].sort()).toEqual(
          olds(3000),
        );
      });

      it('lists them on a server that is full', async () => {
        await redis.command('CONFIG', 'SET', 'maxmemory', '1');
        const listed = await principals({ limit: 1000 }).finally(() =>
          redis.command('CONFIG', 'SET', 'maxmemory', '0'),
        );
        expect(listed).toEqual(olds(3000));
      });

      it('passes over those that have expired, and drops them from the index', async () => {
        await buildIndex();
        const kept = await site.security.sessionsOf('old5');
        const drop = `for _, key in ipairs(redis.call('KEYS', '*session:*')) do
        if not string.find(key, ARGV[1], 1, true) then redis.call('DEL', key) end end`;
        await redis.command('EVAL', drop, '0', kept[0].id);
        const page = await site.security.listSessions();
        expect([idsIn(page.sessions), page.cursor]).toEqual([idsIn(kept), undefined]);
        expect(await redis.command('ZLEXCOUNT', INDEX, '[all:', '(all;')).toBe(1);
      });
    });

    it('keeps the index small, and lets it expire, where nobody lists', async () => {
      await redis.command('FLUSHALL');
      const name = site.accounts.add();
      for (let count = 0; count < 100; count++) {
        await site.tokenFor(name);
        await site.security.logoutEverywhere(name);
      }
      expect(await redis.command('ZCARD', INDEX)).toBeLessThan(20);
      expect(await redis.command('PTTL', INDEX)).toBeGreaterThan(0);
    });

    it('lists the others beside a damaged session', async () => {
      await redis.command('FLUSHALL');
      await storeReleasedSessions(redis, { to: 2, prefix });
      const [{ id }] = await site.security.sessionsOf('old1');
      await redis.command('HDEL', `${prefix}v1:session:${id}`, 'expiresAt');
      await redis.command('SET', `${prefix}v1:session:text`, 'garbage');
      expect(await principals()).toEqual(['old0']);
    });
  },
  LATEST,
);
