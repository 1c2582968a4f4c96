import { afterAll, afterEach, beforeAll, expect, it } from '@jest/globals';
import { startRedis, type TestRedis } from '../support/redis.js';
import { through } from './clients.js';
import { describeOnEachClient, LATEST } from './on-each-client.js';
import { openBackend, record, type OpenBackend } from './open-backend.js';
import { startRelay } from './relay.js';
import { BOUND, until } from './waiting.js';

describeOnEachClient(
  'notices',
  (binary, client) => {
    let redis: TestRedis;
    const opened: OpenBackend[] = [];

    async function open(url = redis.url, prefix?: string) {
      const backend = await openBackend(through(client, { url, prefix }));
      opened.push(backend);
      await until(backend.isTrusted);
      backend.forgotten.length = 0;
      return backend;
    }

    async function heartbeats({ trust }: OpenBackend, count: number) {
      const enough = trust.length + count;
      await until(() => trust.length >= enough);
    }

    beforeAll(async () => void (redis = await startRedis({ binary })));
    afterEach(() => Promise.all(opened.splice(0).map((each) => each.close())));
    afterAll(() => redis.stop());

    it('name exactly the principals announced, also while heartbeats cross them', async () => {
      const [sender, receiver] = [await open(), await open()];
      const sent = ['', 'null', 'a "b"\n%s', '\ud800', '😀', undefined];
      for (const principal of sent) await sender.announce(principal);
      for (const enough = receiver.trust.length + 2; receiver.trust.length < enough;) {
        const batch = Array.from({ length: 10 }, (_, i) => `user-${sent.length + i}`);
        sent.push(...batch);
        await Promise.all(batch.map((principal) => sender.announce(principal)));
      }
      await until(() => receiver.forgotten.length >= sent.length);
      expect(receiver.forgotten).toEqual(sent);
    });

    it('tell an instance which are its own', async () => {
      const [sender, receiver] = [await open(), await open()];
      await sender.announce('alice');
      await until(() => sender.forgotten.length > 0 && receiver.forgotten.length > 0);
      expect([sender.own, receiver.own]).toEqual([['alice'], []]);
    });

    it('make an instance forget everyone when one is skipped, or cannot be read', async () => {
      const receiver = await open();
      await redis.command('HINCRBY', 'shiro:v1:position', 'sequence', '1');
      await receiver.announce('alice');
      await until(() => receiver.forgotten.length > 0);
      expect(receiver.forgotten[0]).toBeUndefined();

      await heartbeats(receiver, 2);
      receiver.forgotten.length = 0;
      await redis.command('PUBLISH', 'shiro:v1:notices:0', 'garbage');
      await until(() => receiver.forgotten.length > 0);
      expect(receiver.forgotten[0]).toBeUndefined();
    });

    it('make an instance forget everyone when the count goes back', async () => {
      const receiver = await open();
      await redis.command('HINCRBY', 'shiro:v1:position', 'sequence', '-1');
      await heartbeats(receiver, 2);
      expect(receiver.forgotten).toEqual([undefined]);
    });

    it('stay within their prefix and database', async () => {
      const others = [await open(`${redis.url}/1`), await open(redis.url, 'shop:')];
      await (await open()).announce('alice');
      await heartbeats(others[1], 2);
      expect(others.map(({ forgotten }) => forgotten)).toEqual([[], []]);
    });

    it('are vouched for from when a heartbeat was sent, not from when it was answered', async () => {
      const receiver = await open();
      await heartbeats(receiver, 1);
      redis.freeze();
      const seen = receiver.trust.length;
      // This timer is set after the next heartbeat's, so that has been sent when it fires.
      await new Promise((resolve) => setTimeout(resolve, 600));
      const thawedAt = performance.now();
      redis.thaw();
      await until(() => receiver.trust.length > seen);
      expect(receiver.trust[0]).toBe(0);
      expect(receiver.trust[seen]).toBeLessThan(thawedAt + BOUND);
    });

    it('that failed are made up for with one about everyone', async () => {
      const relay = await startRelay(redis.port);
      const [sender, receiver] = [await open(relay.url), await open()];
      relay.cut();
      for (const principal of ['alice', 'bob']) {
        await expect(sender.announce(principal)).rejects.toMatchObject({
          code: 'SHIRO_UNAVAILABLE',
        });
      }
      relay.heal();
      await until(sender.isTrusted);
      await heartbeats(sender, 2);
      await relay.stop();
      expect(receiver.forgotten).toEqual([undefined]);
    });

    it('and logouts get through a Redis that is too full for a login', async () => {
      const backend = await open();
      await backend.sessions.create(record('one', ['a']), 5);
      await redis.command('CONFIG', 'SET', 'maxmemory', '1');
      try {
        await expect(backend.sessions.create(record('two', ['a']), 5)).rejects.toThrow('OOM');
        await backend.announce('alice');
        await backend.sessions.deleteAll('a');
        await heartbeats(backend, 1);
        expect(backend.forgotten).toEqual(['alice']);
        expect(await backend.sessions.get('one')).toBeUndefined();
      } finally {
        await redis.command('CONFIG', 'SET', 'maxmemory', '0');
      }
    });

    it('are not vouched for by a server that has become a replica', async () => {
      const primary = await startRedis({ binary });
      const backend = await open();
      await primary.crash();
      await redis.command('REPLICAOF', '127.0.0.1', String(primary.port));
      await until(() => backend.logs.length > 0);
      expect(backend.isTrusted()).toBe(false);
      expect(backend.logs[0]).toContain('READONLY');
      await redis.command('REPLICAOF', 'NO', 'ONE');
      await until(backend.isTrusted);
      await primary.stop();
    });

    it('are not given up on because this process was busy', async () => {
      const backend = await open();
      await backend.announce('first');
      const announced = backend.announce('second');
      await new Promise((resolve) => setImmediate(resolve));
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1600);
      await expect(announced).resolves.toBeUndefined();
    });
  },
  LATEST,
);
