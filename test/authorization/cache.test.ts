import { describe, expect, it } from '@jest/globals';
import { UnavailableError, type ShiroOptions } from 'nestjs-shiro';
import { deferred, down, freezeClock, granting, realmOf, startContext } from './support.js';

async function start(cache?: ShiroOptions['cache'], answer: unknown = granting('doc:read')) {
  const realm = realmOf('db', answer);
  const context = await startContext({ realms: [realm], cache });
  return { ...context, realm, reads: (who: unknown = 'alice') => context.may(who, 'doc:read') };
}

describe('the grant cache', () => {
  it.each([
    [undefined, 60_000],
    [{ ttl: 500 }, 500],
  ])('with %j keeps an answer for %i ms, however often it is used', async (cache, ttl) => {
    const clock = freezeClock();
    const { realm, reads } = await start(cache);
    await reads();
    realm.answer = granting();
    clock.advance(ttl - 1);
    expect(await reads()).toBe(true);
    clock.advance(1);
    expect(await reads()).toBe(false);
  });

  it('counts the ttl from the start of a slow load', async () => {
    const clock = freezeClock();
    const { realm, reads } = await start({ ttl: 1000 }, async () => {
      clock.advance(900);
      return granting('doc:read');
    });
    await reads();
    realm.answer = granting();
    clock.advance(100);
    expect(await reads()).toBe(false);
  });

  it('drops an answer when the clock is set back', async () => {
    const clock = freezeClock();
    const { realm, reads } = await start();
    await reads();
    realm.answer = granting();
    clock.advance(-3_600_000);
    expect(await reads()).toBe(false);
  });

  it('asks the realm every time when it is off', async () => {
    const { realm, reads } = await start(false);
    await reads();
    realm.answer = granting();
    expect(await reads()).toBe(false);
  });

  it('drops the least recently used subject past max', async () => {
    const { realm, reads } = await start({ max: 2 });
    for (const who of ['a', 'b', 'a', 'c', 'a', 'b']) await reads(who);
    expect(realm.asked).toEqual(['a', 'b', 'c', 'b']);
  });

  it('makes one load for concurrent misses', async () => {
    const load = deferred();
    const { realm, reads } = await start(undefined, load.promise);
    const answers = Promise.all(Array.from({ length: 50 }, () => reads()));
    load.resolve(granting('doc:read'));
    expect(new Set(await answers)).toEqual(new Set([true]));
    expect(realm.asked).toEqual(['alice']);
  });

  it.each([[null], [{}], [async () => undefined]])('keeps the empty answer %p', async (answer) => {
    const { realm, reads } = await start(undefined, answer);
    expect([await reads(), await reads()]).toEqual([false, false]);
    expect(realm.asked).toEqual(['alice']);
  });

  it('shares a failure among those who wait for it, and does not keep it', async () => {
    const { realm, reads } = await start(undefined, down);
    const results = await Promise.allSettled([reads(), reads()]);
    expect(results.map(({ status }) => status)).toEqual(['rejected', 'rejected']);
    expect(realm.asked).toHaveLength(1);
    realm.answer = granting('doc:read');
    expect(await reads()).toBe(true);
  });

  it('does not fall back on an expired answer when the realm is down', async () => {
    const clock = freezeClock();
    const { realm, reads } = await start();
    await reads();
    realm.answer = down;
    clock.advance(60_000);
    await expect(reads()).rejects.toThrow(UnavailableError);
  });

  it('keeps apart principals and tenants whose texts run together', async () => {
    const { security } = await start(undefined, ({ primary, tenant }) => ({
      roles: [JSON.stringify([primary, tenant])],
    }));
    for (const [who, tenant] of [['a', 'bc'], ['ab', 'c'], ['a'], ['a@2:bc'], ['A', 'bc']]) {
      const subject = await security.subjectFor(who, { tenant });
      expect(subject.listGrants().roles).toEqual([JSON.stringify([who, tenant])]);
    }
  });
});

describe('invalidation', () => {
  it('forgets one principal in every tenant, and nobody else', async () => {
    const { realm, reads, security } = await start();
    const inTenant = async () =>
      (await security.subjectFor('7', { tenant: 'acme' })).isPermitted('doc:read');
    await Promise.all([reads('7'), inTenant(), reads('8')]);
    realm.answer = granting();
    await security.invalidate(7);
    expect([await reads('7'), await inTenant(), await reads('8')]).toEqual([false, false, true]);
    await security.invalidateAll();
    expect(await reads('8')).toBe(false);
  });

  describe.each(['invalidate', 'invalidateAll'] as const)('by %s', (method) => {
    it('wins over a load under way', async () => {
      const stale = deferred();
      const { realm, reads, security } = await start(undefined, stale.promise);
      const before = reads();
      realm.answer = granting();
      await security[method]('alice');
      stale.resolve(granting('doc:read'));
      expect(await before).toBe(true);
      expect(await reads()).toBe(false);
    });

    it('keeps a later check from joining that load, or being overwritten by it', async () => {
      const stale = deferred();
      const { realm, reads, security } = await start(undefined, stale.promise);
      const before = reads();
      realm.answer = granting();
      await security[method]('alice');
      expect(await reads()).toBe(false);
      stale.resolve(granting('doc:read'));
      await before;
      expect(await reads()).toBe(false);
    });
  });

  it('of everyone is not hidden by an earlier one of the principal', async () => {
    const { realm, reads, security } = await start();
    await security.invalidate('alice');
    expect(await reads()).toBe(true);
    realm.answer = granting();
    await security.invalidateAll();
    expect(await reads()).toBe(false);
  });

  it("of one principal is not hidden by an earlier one of the subject's other", async () => {
    const { realm, may, security } = await start();
    const both = { primary: 'alice', tenant: undefined, fromRealm: () => '7' };
    await security.invalidate('7');
    expect(await may(both, 'doc:read')).toBe(true);
    realm.answer = granting();
    await security.invalidate('alice');
    expect(await may(both, 'doc:read')).toBe(false);
  });

  it('is not forgotten behind ten thousand later ones', async () => {
    const { realm, reads, security } = await start();
    await reads();
    realm.answer = granting();
    await security.invalidate('alice');
    for (let id = 0; id < 10_050; id++) await security.invalidate(id);
    expect(await reads()).toBe(false);
  });

  it('rejects a missing principal, and does not take it for everyone', async () => {
    const { realm, reads, security } = await start();
    await reads();
    await expect(security.invalidate(undefined as any)).rejects.toThrow(/as a principal/);
    await reads();
    expect(realm.asked).toHaveLength(1);
  });
});
