import { Socket } from 'node:net';
import { afterAll, afterEach, beforeAll, describe, expect, it, jest } from '@jest/globals';
import { Controller, Post } from '@nestjs/common';
import { CurrentSubject, RequiresUser } from 'nestjs-shiro';
import { redisBackend } from 'nestjs-shiro/redis';
import { News, openStreams } from '../overload/broadcast.js';
import { from, stall } from '../overload/busy-site.js';
import { PASSWORD } from '../sessions/accounts.js';
import { bearer, credentials, startSite, whoIs } from '../sessions/site.js';
import { feed } from '../streams/streams.js';
import { ADAPTERS, type AdapterName } from '../support/app.js';
import { freePort } from '../support/free-port.js';
import { listOf } from '../support/heap.js';
import { startRedis, type TestRedis } from '../support/redis.js';
import { closingAfterEach } from '../support/short-lived.js';
import { through } from './clients.js';
import { describeOnEachClient, LATEST } from './on-each-client.js';
import { openBackend, record } from './open-backend.js';
import { until } from './waiting.js';

@Controller('api')
class Tokens {
  @Post('logout') @RequiresUser() logout(@CurrentSubject() subject) {
    return subject.logout();
  }
}

describeOnEachClient(
  'under load',
  (binary, client) => {
    let redis: TestRedis;
    beforeAll(async () => void (redis = await startRedis({ binary })));
    afterAll(() => redis.stop());
    const backendOptions = (url = redis.url) => through(client, { url });
    const start = closingAfterEach((adapter: AdapterName = 'fastify', options = {}, url?: string) =>
      startSite(
        adapter,
        {
          backend: redisBackend(backendOptions(url)),
          session: { header: true },
          authSchemes: ['basic'],
          ...options,
        },
        { controllers: [News, Tokens], trustProxy: true },
      ),
    );
    const open = closingAfterEach(() => openBackend(backendOptions()));
    afterEach(async () => {
      await redis.command('CONFIG', 'SET', 'maxmemory', '0');
      await redis.command('FLUSHALL');
      await until(() => !feed.observed);
    });
    const complaints = (logs: string[]) => logs.filter((line) => /Redis|session store/.test(line));

    describe('a process that is busy', () => {
      it.each(ADAPTERS)('during a broadcast cuts none of 300 streams, on %s', async (adapter) => {
        const site = await start(adapter);
        const { headers } = bearer(await site.tokenFor());
        const streams = await openStreams(site.port, 300, headers);
        feed.next('first');
        stall(1600);
        expect(await streams.receiving(1)).toBe(300);
        feed.next('second');
        await Promise.resolve();
        stall(2500);
        expect(await streams.receiving(2)).toBe(300);
        expect(complaints(site.logs)).toEqual([]);
      });

      it('checks no Basic password again, and keeps a runAs, after its heartbeat was late', async () => {
        const site = await start();
        const basic = `${site.accounts.add({}, 'ann')}:${PASSWORD}`;
        const authorization = `Basic ${Buffer.from(basic).toString('base64')}`;
        const plain = await openStreams(site.port, 1, { authorization });
        const asBob = await openStreams(site.port, 1, { authorization }, '/news/as-bob');
        const request = site.status('/basic', { basic });
        stall(2200);
        feed.next('news');
        expect([await plain.receiving(1), await asBob.receiving(1), await request]).toEqual([
          1, 1, 200,
        ]);
        expect(site.accounts.asked).toEqual(['ann']);
      });

      it('sends no event to a user whom another instance revoked meanwhile', async () => {
        const [site, other] = [await start(), await open()];
        const authorization = `Basic ${Buffer.from(`${site.accounts.add({}, 'ann')}:${PASSWORD}`).toString('base64')}`;
        const stream = await openStreams(site.port, 1, { authorization });
        site.accounts.add({ isLocked: true }, 'ann');
        const announced = other.announce('ann');
        await new Promise((resolve) => setImmediate(resolve));
        stall(2200);
        feed.next('secret');
        expect(await stream.receiving(1)).toBe(0);
        await announced;
      });

      it('still stores a session whose write it sent late', async () => {
        const { sessions, logs } = await open();
        await sessions.create(record('first', ['a']), 5);
        const created = sessions.create(record('late', ['a']), 5);
        stall(1700);
        await created;
        expect([(await sessions.get('late'))?.id, logs]).toEqual(['late', []]);
      });

      it('sends such a write again as often as it is late', async () => {
        const { sessions, logs } = await open();
        await sessions.create(record('first', ['a']), 5);
        const { write } = Socket.prototype;
        let stalls = 0;
        const slowed = jest.spyOn(Socket.prototype, 'write').mockImplementation(function (...args) {
          if (String(args[0]).includes('very-late') && stalls++ < 3) stall(1600);
          return write.apply(this, args);
        });
        await sessions.create(record('very-late', ['a']), 5).finally(() => slowed.mockRestore());
        expect(stalls).toBeGreaterThan(3);
        expect([(await sessions.get('very-late'))?.id, logs]).toEqual(['very-late', []]);
      });
    });

    it('a full Redis lets a user end a runAs', async () => {
      const site = await start();
      const sent = bearer(await site.tokenFor(site.accounts.add({}, 'ann')));
      await site.run(site.browser(), (subject) => subject.runAs('bob'), sent);
      await redis.command('CONFIG', 'SET', 'maxmemory', '1');
      expect(await whoIs(site.browser(), sent)).toMatch('bob');
      await site.run(site.browser(), (subject) => subject.releaseRunAs(), sent);
      expect(await whoIs(site.browser(), sent)).toMatch('ann');
    });

    it('refuses a command at once while 20 000 are unanswered, and begins no outage', async () => {
      const { sessions, logs } = await open();
      const reads = await Promise.allSettled(listOf(20_100, async () => sessions.get('none')));
      const refusals = reads.flatMap((read) =>
        read.status === 'rejected' ? read.reason.message : [],
      );
      const atOnce = refusals.filter(
        (text) => text === '20000 commands are waiting for Redis already.',
      );
      expect(atOnce.length).toBeGreaterThanOrEqual(100);
      expect(atOnce.length).toBeLessThan(110);
      expect([await sessions.get('none'), logs]).toEqual([undefined, []]);
    });

    it('sends few commands for many logins that look for notices at once', async () => {
      const backend = await open();
      await redis.command('CONFIG', 'RESETSTAT');
      await Promise.all(listOf(1000, () => backend.catchUp()));
      const stats: string = await redis.command('INFO', 'commandstats');
      expect(Number(/cmdstat_evalsha:calls=(\d+)/.exec(stats)?.[1] ?? 0)).toBeLessThan(50);
    });

    it.each(ADAPTERS)(
      'a full Redis lets a token log out, and takes nothing new, on %s',
      async (adapter) => {
        const site = await start(adapter);
        const name = site.accounts.add();
        const sent = bearer(await site.tokenFor(name));
        const [{ lastAccessedAt }] = await site.security.sessionsOf(name);
        await redis.command('CONFIG', 'SET', 'maxmemory', '1');
        // A session is extended once a second at most.
        await until(async () => {
          expect(await site.status('/private', sent)).toBe(200);
          return +(await site.security.sessionsOf(name))[0].lastAccessedAt > +lastAccessedAt;
        });
        const grow = (subject) =>
          subject.session.setAttribute('cart', [1]).catch(({ name }) => name);
        expect((await site.run(site.browser(), grow, sent)).body.result).toBe('UnavailableError');
        expect(await site.status('/token', { json: credentials(name) })).toBe(503);
        await new Promise((resolve) => setTimeout(resolve, 1100));
        expect(await site.status('/api/logout', { ...sent, method: 'POST' })).toBe(201);
        expect(await whoIs(site.browser(), sent)).toBe('guest');
      },
    );

    describe('a list of sessions', () => {
      async function bytesSentFor<T>(work: () => Promise<T>) {
        await redis.command('CONFIG', 'RESETSTAT');
        const result = await work();
        const stats: string = await redis.command('INFO', 'stats');
        return { result, bytes: Number(/total_net_output_bytes:(\d+)/.exec(stats)![1]) };
      }
      const large = 'x'.repeat(30_000);

      it('reads neither their attributes nor what came with their login', async () => {
        const site = await start();
        const name = site.accounts.add({ login: { attributes: { large } } });
        for (let n = 0; n < 20; n++) {
          const sent = bearer(await site.tokenFor(name));
          await site.run(site.browser(), ({ session }) => session.setAttribute('a', large), sent);
        }
        const page = await bytesSentFor(() => site.security.listSessions());
        const own = await bytesSentFor(() => site.security.sessionsOf(name));
        expect([page.result.sessions.length, own.result.length]).toEqual([20, 20]);
        expect(Math.max(page.bytes, own.bytes)).toBeLessThan(30_000);
      });

      it.each([
        ['attributes', { attributes: { large } }],
        ['grants', { permissions: [`doc:${'x'.repeat(2000)}`] }],
        ['a limit', { limitTo: { permissions: listOf(10_000, (n) => `doc:read:${n}`) } }],
        ['a limit and an expiry', { limitTo: { roles: [large] }, expiresAt: Date.now() + 1e9 }],
        ['nothing, under a runAs with a long name', {}],
      ])('names the real user and tenant of a login with %s', async (_, login) => {
        const odd = 'a"],"byRealm":[]},{"primary":"b\\';
        const site = await start('fastify', { tenant: () => odd });
        const sent = bearer(await site.tokenFor(site.accounts.add({ login }, odd)));
        const { body } = await site.run(
          site.browser(),
          async (subject) => {
            const { principals } = subject;
            await subject.runAs('b'.repeat(600));
            return [subject.session.id, await site.security.sessionsOf(principals)];
          },
          sent,
        );
        const [id, own] = body.result;
        const { sessions } = await site.security.listSessions({ tenant: odd });
        for (const list of [own, sessions])
          expect(list).toMatchObject([{ id, principal: odd, tenant: odd }]);
      });
    });

    it('instances share the count of an account, and know the same clients', async () => {
      const options = { throttle: { maxAccountFailures: 2 } };
      const sites = [await start('express', options), await start('fastify', options)];
      for (const site of sites) site.accounts.add({}, 'ann');
      const logIn = (client, password: string, address: string) =>
        client.status('/login', { json: { username: 'ann', password }, headers: from(address) });
      const browser = sites[0].browser();
      await logIn(browser, PASSWORD, '192.0.2.1');
      await until(async () => (await redis.command('KEYS', '*tag:known-client:*')).length === 2);
      for (const site of sites) expect(await logIn(site, 'guess', '192.0.2.9')).toBe(401);
      const elsewhere = sites[1].browser(Object.fromEntries(browser.cookies));
      expect(await logIn(sites[1], PASSWORD, '192.0.2.2')).toBe(429);
      expect(await logIn(sites[1], PASSWORD, '192.0.2.1')).toBe(204);
      expect(await logIn(elsewhere, PASSWORD, '192.0.2.3')).toBe(204);
      expect((await sites[0].security.listSessions()).sessions).toHaveLength(2);
    });

    it.each(['has all slots', 'has none'])(
      'names cluster mode, on a node that %s',
      async (slots) => {
        const node = await startRedis({
          binary,
          args: ['--cluster-enabled', 'yes', '--cluster-port', String(await freePort())],
        });
        try {
          if (slots === 'has all slots') {
            await node.command('CLUSTER', 'ADDSLOTSRANGE', '0', '16383');
            await until(async () => (await node.command('CLUSTER', 'INFO')).includes('state:ok'));
          }
          const site = await start('fastify', {}, node.url);
          expect(await site.status('/token', { json: credentials(site.accounts.add()) })).toBe(503);
          expect(site.logs.filter((line) => line.includes('cluster mode'))).toEqual([
            expect.stringMatching(/^error: .*a server with cluster mode disabled/),
          ]);
          expect(site.logs.join()).not.toContain('Until it is back');
        } finally {
          await node.stop();
        }
      },
    );
  },
  LATEST,
);
