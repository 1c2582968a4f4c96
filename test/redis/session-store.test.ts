import { afterAll, beforeAll, beforeEach, expect, it } from '@jest/globals';
import fc from 'fast-check';
import { MemorySessionStore } from '../../lib/sessions/memory-session-store.js';
import { startRedis, type TestRedis } from '../support/redis.js';
import { through } from './clients.js';
import { describeOnEachClient } from './on-each-client.js';
import { openBackend, record, type OpenBackend } from './open-backend.js';
import { startRelay } from './relay.js';
import { until } from './waiting.js';

const TAGS = ['a', 'a\nb', 'b', '"\\', '\ud800', '\ufffd', 'é*'];
const tag = fc.constantFrom(...TAGS);
const id = fc.nat(7).map(String);
const name = fc.constantFrom('tags', 'expiresAt', 'f:x', 'x', 'ü');
const value = fc.string({ unit: 'binary' });
const operation = fc.oneof(
  {
    weight: 4,
    arbitrary: fc.record({
      tags: fc.uniqueArray(tag, { minLength: 1, maxLength: 3 }),
      limit: fc.integer({ min: 1, max: 3 }),
      fields: fc.dictionary(name, value),
    }),
  },
  fc.tuple(fc.constantFrom('get', 'delete'), id),
  fc.tuple(fc.constant('deleteAll'), tag),
  fc.tuple(
    fc.constant('update'),
    id,
    fc.record(
      {
        fields: fc.dictionary(name, fc.option(value)),
        expiresAt: fc.integer({ min: 1, max: 9 }).map((hours) => Date.now() + hours * 3_600_000),
      },
      { requiredKeys: ['fields'] },
    ),
  ),
);

describeOnEachClient('sessions in Redis', (binary, client) => {
  let redis: TestRedis;
  let backend: OpenBackend;
  let store: OpenBackend['sessions'];
  const ids = async (tag: string) => (await store.list(tag)).map(({ id }) => id).sort();
  const keys = async () => (await redis.command('KEYS', 'shiro:v1:[st]*')).sort();

  beforeAll(async () => {
    redis = await startRedis({ binary });
    // The backend has to work with neither of these.
    await redis.command(
      'ACL',
      'SETUSER',
      'app',
      'on',
      '>pw',
      '~*',
      '&*',
      '+@all',
      '-keys',
      '-scan',
    );
    backend = await openBackend(through(client, { url: redis.url.replace('//', '//app:pw@') }));
    store = backend.sessions;
  });
  beforeEach(() => redis.command('FLUSHALL'));
  afterAll(async () => {
    await backend.close();
    await redis.stop();
  });

  it('behave as those in memory do, whatever their tags and fields hold', async () => {
    const byId = (found) => [...found].sort((a, b) => a.id.localeCompare(b.id));
    const property = fc.asyncProperty(
      fc.array(operation, { minLength: 15 }),
      async (operations) => {
        const model = new MemorySessionStore();
        let created = 0;
        for (const each of operations) {
          const [method, ...args] = Array.isArray(each)
            ? each
            : [
                'create',
                { ...record(String(created++), each.tags), fields: each.fields },
                each.limit,
              ];
          expect(await store[method](...args)).toEqual(model[method](...args));
        }
        for (const tag of TAGS) expect(byId(await store.list(tag))).toEqual(byId(model.list(tag)));
        for (const tag of TAGS) await store.deleteAll(tag);
      },
    );
    await fc.assert(property, { seed: 5, numRuns: 40, endOnFailure: true });
    expect(await keys()).toEqual([]);
  });

  it('leave no key behind when they expire', async () => {
    await store.create(record('short', ['a', 'b'], 100), 5);
    await until(async () => (await keys()).length === 0);
    expect(await store.update('short', { fields: { x: '1' } })).toBe(false);
    expect(await keys()).toEqual([]);
  });

  it('keep a tag for as long as its last record, also when that is extended', async () => {
    const lifetimeOf = (key: string) => redis.command('PTTL', `shiro:v1:${key}`);
    await store.create(record('long', ['a'], 600_000), 5);
    await store.create(record('short', ['a'], 60_000), 5);
    expect(await lifetimeOf('tag:a')).toBeGreaterThan(500_000);
    await store.update('short', { expiresAt: Date.now() + 6_000_000, fields: {} });
    expect(await lifetimeOf('tag:a')).toBeGreaterThan(5_000_000);
    expect(await lifetimeOf('session:short')).toBeGreaterThan(5_000_000);
  });

  it('do not pile up in a tag that stays in use, nor count against the limit, once expired', async () => {
    await store.create(record('old', ['user', 'all']), 2);
    for (let i = 0; i < 20; i++) await store.create(record(`gone-${i}`, ['other', 'all'], 20), 99);
    await store.create(record('gone', ['user', 'all'], 20), 2);
    await until(async () => (await ids('all')).length === 1);
    await store.create(record('new', ['user', 'all']), 2);
    expect(await redis.command('ZRANGE', 'shiro:v1:tag:all', '0', '-1')).toEqual(['old', 'new']);
  });

  it('all end in one step, however many share the tag', async () => {
    for (let batch = 0; batch < 90; batch++) {
      const names = Array.from({ length: 100 }, (_, i) => `${batch}-${i}`);
      await Promise.all(names.map((id) => store.create(record(id, [`user-${batch}`, 'all']), 100)));
    }
    expect(await redis.command('ZCARD', 'shiro:v1:tag:all')).toBe(9000);
    await store.deleteAll('all');
    for (let batch = 0; batch < 90; batch++) expect(await ids(`user-${batch}`)).toEqual([]);

    // This one is among those left to expire. Nothing brings it back.
    expect(await redis.command('EXISTS', 'shiro:v1:session:0-0')).toBe(1);
    await store.create(record('fresh', ['user-0', 'all']), 100);
    expect(await store.update('0-0', { expiresAt: Date.now() + 9000, fields: {} })).toBe(false);
    expect(await store.get('0-0')).toBeUndefined();
    expect(await ids('user-0')).toEqual(['fresh']);
  });

  it('end, rather than escape a logout, when Redis evicts one of their tags', async () => {
    await store.create(record('one', ['counted', 'principal:alice']), 5);
    await redis.command('DEL', 'shiro:v1:tag:principal:alice');
    expect(await store.get('one')).toBeUndefined();
  });

  it('are an outage, and not a logout, when they cannot be read', async () => {
    await redis.command('SET', 'shiro:v1:session:text', 'garbage');
    await store.create(record('damaged', ['a']), 5);
    await redis.command('HDEL', 'shiro:v1:session:damaged', 'createdAt');
    for (const id of ['text', 'damaged']) {
      await expect(store.get(id)).rejects.toMatchObject({ code: 'SHIRO_UNAVAILABLE' });
    }
  });

  it('are not changed by a write that arrives after its sender gave up', async () => {
    const relay = await startRelay(redis.port);
    const slow = await openBackend(through(client, { url: relay.url }));
    await store.create(record('one', ['a']), 1);
    await store.update('one', { fields: { x: 'first' } });
    relay.silence();
    const outcomes = await Promise.allSettled([
      slow.sessions.update('one', { fields: { x: 'late' } }),
      slow.sessions.create(record('late', ['a']), 1),
    ]);
    await store.update('one', { fields: { x: 'newer' } });
    await new Promise((resolve) => setTimeout(resolve, 50));
    const replies = await relay.deliverLate();
    await slow.close();
    await relay.stop();

    expect(outcomes.map(({ status }) => status)).toEqual(['rejected', 'rejected']);
    expect(replies.match(/-LATE/g)).toHaveLength(2);
    expect(await store.list('a')).toMatchObject([{ id: 'one', fields: { x: 'newer' } }]);
  });

  it('are kept apart by prefix', async () => {
    const shop = await openBackend(through(client, { url: redis.url, prefix: 'shop:' }));
    await shop.sessions.create(record('one', ['a']), 5);
    await shop.close();
    expect(await store.get('one')).toBeUndefined();
    expect(await redis.command('EXISTS', 'shop:v1:session:one', 'shop:v1:tag:a')).toBe(2);
  });
});
