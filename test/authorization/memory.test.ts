import { afterEach, describe, expect, it } from '@jest/globals';
import { Controller, Get } from '@nestjs/common';
import { RequiresPermissions, type SecurityManager, type ShiroOptions } from 'nestjs-shiro';
import { hashText } from '../../lib/foundation/hash-text.js';
import { ADAPTERS } from '../support/app.js';
import { expectUnder, fresh, listOf, MB, watchHeap } from '../support/heap.js';
import {
  deferred,
  down,
  freezeClock,
  granting,
  realmOf,
  settle,
  startContext as startAny,
  startForTest,
} from './support.js';

/** About 130 bytes each, once they are indexed. */
const shares = (count: number, owner: unknown = '') =>
  fresh(listOf(count, (id) => `doc:read,edit:${owner}-${id}`));

const managers: SecurityManager[] = [];

// A closed app can be collected in the middle of the next test, whose figures it would lower.
afterEach(() => Promise.all(managers.splice(0).map((security) => security.invalidateAll())));

async function startContext(options: ShiroOptions) {
  const context = await startAny(options);
  managers.push(context.security);
  return context;
}

async function start(permissionsOf: (user: string) => string[], options: ShiroOptions = {}) {
  const realm = realmOf('db', async ({ primary }) => ({ permissions: permissionsOf(primary) }));
  return { realm, ...(await startContext({ realms: [realm], ...options })) };
}

describe('subjects with equal grants', () => {
  const users = listOf(100, (id) => `user${id}`);

  it.each([
    ['in turn', 2000, false, false],
    ['at the same moment', 2000, true, false],
    ['at the same moment, with so many grants that it takes several turns', 15_000, true, false],
    ['with their rows in different orders', 2000, false, true],
  ])('share one index when they are loaded %s', async (_, count, isAtOnce, isShuffled) => {
    const { may } = await start((user) => {
      const list = shares(count);
      return isShuffled ? [...list.splice(users.indexOf(user)), ...list] : list;
    });
    const grown = watchHeap();
    const reads = (user: string) => may(user, `doc:read:-${count - 1}`);
    const answers = isAtOnce ? await Promise.all(users.map(reads)) : [];
    for (const user of users) answers.push(await reads(user));
    expect(new Set(answers)).toEqual(new Set([true]));
    await expectUnder(grown, 5 * MB);
  });

  it('are not those whose grants merely have the same hash', async () => {
    const byHash = new Map<number, string>();
    let pair: string[] | undefined;
    for (let id = 1e6; !pair; id++) {
      const text = `doc:read:${id.toString(36)}${(id * 7919) % 1000}`;
      const hash = hashText(1, text, 0, text.length);
      if (byHash.has(hash)) pair = [byHash.get(hash)!, text];
      byHash.set(hash, text);
    }
    for (const others of [[], shares(3), shares(25_000)]) {
      const { may } = await start((user) => [...others, user]);
      const [a, b] = pair;
      const answers = [await may(a, a), await may(b, b), await may(a, b), await may(b, a)];
      expect(answers).toEqual([true, true, false, false]);
    }
  });

  it('are not those who hold more, behind a list whose hash is the same', async () => {
    // The hash of an empty text is the seed, so this many of them change a sum by that much.
    const sum = (text: string) => hashText(1, text, 0, text.length);
    let id = 0;
    while (sum(`extra:${id}`) >= 0 || sum(`extra:${id}`) < -10_000) id++;
    const more = [`extra:${id}`, ...listOf(-sum(`extra:${id}`), () => '')];
    const { may } = await start((user) => ['doc:read', ...(user === 'more' ? more : [])]);
    expect([await may('less', more[0]), await may('more', more[0])]).toEqual([false, true]);
  });

  it('keep their own roles', async () => {
    const realm = realmOf('db', ({ primary }) => ({ roles: [primary], permissions: ['doc:read'] }));
    const rolePermissions = { admin: ['user:add'] };
    const { may, authorizer } = await startContext({ realms: [realm], rolePermissions });
    expect([await may('admin', 'user:add'), await may('bob', 'user:add')]).toEqual([true, false]);
    expect(await authorizer.hasRole('bob', 'admin')).toBe(false);
  });

  it('are left alone when one of them is invalidated', async () => {
    const grants = { alice: ['doc:read'], bob: ['doc:read'] };
    const { may, security, realm } = await start((user) => grants[user]);
    await Promise.all([may('alice', 'doc:read'), may('bob', 'doc:read')]);
    grants.alice = ['doc:edit'];
    await security.invalidate('alice');
    expect([await may('alice', 'doc:read'), await may('alice', 'doc:edit')]).toEqual([false, true]);
    expect([await may('bob', 'doc:read'), await may('bob', 'doc:edit')]).toEqual([true, false]);
    expect(realm.asked).toEqual(['alice', 'bob', 'alice']);
  });
});

describe('a shared index is freed with its last user, who', () => {
  async function startWithTwo(options?: ShiroOptions) {
    const clock = freezeClock();
    const context = await start((user) => (user.startsWith('big') ? shares(50_000) : []), options);
    const grown = watchHeap();
    await context.may('big1', 'doc:read');
    clock.advance(30_000);
    await context.may('big2', 'doc:read');
    return { ...context, clock, grown };
  }

  it('is invalidated', async () => {
    const { security, grown } = await startWithTwo();
    await security.invalidate('big1');
    expect(grown()).toBeGreaterThan(4 * MB);
    await security.invalidate('big2');
    await expectUnder(grown, 4 * MB);
  });

  it('is invalidated with everyone', async () => {
    const { security, grown } = await startWithTwo();
    expect(grown()).toBeGreaterThan(4 * MB);
    await security.invalidateAll();
    await expectUnder(grown, 4 * MB);
  });

  it('is evicted', async () => {
    const { may, grown } = await startWithTwo({ cache: { max: 2 } });
    await may('alice', 'doc:read');
    expect(grown()).toBeGreaterThan(4 * MB);
    await may('bob', 'doc:read');
    await expectUnder(grown, 4 * MB);
  });

  it('has expired by the time that someone else is loaded', async () => {
    const { may, clock, grown } = await startWithTwo();
    clock.advance(30_000);
    await may('alice', 'doc:read');
    expect(grown()).toBeGreaterThan(4 * MB);
    clock.advance(30_000);
    await may('bob', 'doc:read');
    await expectUnder(grown, 4 * MB);
  });

  it.each([
    ['other grants', granting('doc:edit')],
    ['no answer', null],
    ['a failure', down],
  ])('is loaded again, and gets %s', async (_, answer) => {
    const { security, clock, realm, grown } = await startWithTwo();
    clock.advance(60_000);
    realm.answer = answer;
    await security.subjectFor('big2');
    await expectUnder(grown, 4 * MB);
  });

  it('was invalidated while being loaded', async () => {
    const release = deferred();
    const realm = realmOf('db', () =>
      release.promise.then(() => ({ permissions: shares(50_000) })),
    );
    const { may, security } = await startContext({ realms: [realm] });
    const grown = watchHeap();
    const asking = may('alice', 'doc:read:-1');
    await security.invalidateAll();
    release.resolve(undefined);
    expect(await asking).toBe(true);
    await expectUnder(grown, 3 * MB);
  });
});

describe('the index of a role that was looked up is freed', () => {
  it.each(['by invalidateAll', 'once it has long expired'])('%s', async (how) => {
    const clock = freezeClock();
    const { may, security } = await startContext({
      realms: [realmOf('db', ({ primary }) => ({ roles: [primary] }))],
      rolePermissions: (role) => shares(role === 'big' ? 50_000 : 1),
    });
    const grown = watchHeap();
    await may('big', 'doc:read');
    expect(grown()).toBeGreaterThan(4 * MB);
    if (how === 'by invalidateAll') await security.invalidateAll();
    else clock.advance(120_000);
    await may('small', 'doc:read');
    await expectUnder(grown, 3 * MB);
  });
});

it('one subject with 100 000 grants such as doc:read,edit:7 takes under 20 MB', async () => {
  const { may } = await start(() => shares(100_000));
  const grown = watchHeap();
  expect(await may('alice', 'doc:edit:-99999')).toBe(true);
  await expectUnder(grown, 20 * MB);
});

describe('cache.maxBytes', () => {
  const maxBytes = 10 * MB;
  const shapes: [string, (id: string) => string][] = [
    ['ids', (id) => `doc:read:${id}`],
    ['ids with a list of actions', (id) => `doc:read,edit,share:${id}`],
    ['ids in the middle', (id) => `project:${id}:read,edit`],
    ['lists of ids', (id) => `doc:read:${listOf(10, (each) => `${id}.${each}`)}`],
    ['several long lists', (id) => `${id},b,c,d,e:f,g,h,i,j:k,l,m,n,o`],
    ['long ids beyond Latin-1', (id) => `doc:read:${id.padEnd(500, '密')}`],
    ['malformed texts', (id) => `doc::${id.padEnd(500, 'x')}`],
  ];

  it.each(shapes)('bounds the memory of %s, and fills much of it', async (_, grantOf) => {
    const { may, logs, security } = await start(
      (user) => fresh(listOf(500, (i) => grantOf(`${user}-${i}`))),
      {
        cache: { maxBytes },
      },
    );
    const grown = watchHeap();
    for (let user = 0; user < 400; user++) await may(user, 'doc:read');
    logs.length = 0;
    await expectUnder(grown, 1.2 * maxBytes);
    // By what emptying it frees, which leaves out the code that V8 has compiled meanwhile.
    const changed = watchHeap();
    await security.invalidateAll();
    await expectUnder(changed, -0.5 * maxBytes);
  });

  it.each([
    ['roles', (user) => ({ roles: fresh(listOf(1000, (i) => `member-of-${user}-${i}`)) })],
    ['a role whose permissions are looked up', (user) => ({ roles: [`own-${user}`] })],
    ['a long name', () => null],
  ])('counts %s', async (what, answerFor) => {
    const { may } = await startContext({
      realms: [{ getAuthorizationInfo: ({ primary }) => answerFor(primary) }],
      rolePermissions: what === 'roles' ? {} : (role) => shares(1000, role),
      cache: { maxBytes },
    });
    const grown = watchHeap();
    for (let user = 0; user < 400; user++)
      await may(String(user).padEnd(what === 'a long name' ? 100_000 : 0, 'x'), 'doc:read');
    await expectUnder(grown, 1.2 * maxBytes);
  });

  it('drops the least recently used, and counts a shared index once', async () => {
    const { may, realm } = await start((user) => shares(2000, user[0]), {
      cache: { maxBytes: 1 * MB },
    });
    const visits = ['a1', 'a2', 'a3', 'a4', 'b1', 'a1', 'c1', 'a1', 'b1'];
    for (const user of visits) expect(await may(user, `doc:read:${user[0]}-1`)).toBe(true);
    expect(realm.asked).toEqual(['a1', 'a2', 'a3', 'a4', 'b1', 'c1', 'b1']);
  });

  it('has as much room after thousands of reloads and invalidations as before', async () => {
    const clock = freezeClock();
    const { may, realm, security } = await start((user) => shares(10, user), {
      cache: { maxBytes: 20_000 },
    });
    for (let round = 0; round < 2000; round++) {
      await may(round % 3, 'doc:read');
      if (round % 7 === 0) await security.invalidate(round % 3);
      if (round % 5 === 0) clock.advance(60_000);
    }
    realm.asked.length = 0;
    for (const user of [...'abcabcdefga']) await may(user, 'doc:read');
    expect(realm.asked.join('')).toBe('abcdefga');
  });

  it('serves a subject that is larger, warns once, and keeps the others', async () => {
    const { may, realm, logs } = await start((user) => shares(user === 'big' ? 10_000 : 1), {
      cache: { maxBytes: 1 * MB },
    });
    await may('alice', 'doc:read');
    const answers = [await may('big', 'doc:read:-9999'), await may('big', 'doc:read:-10000')];
    expect(answers).toEqual([true, false]);
    await may('alice', 'doc:read');
    expect(realm.asked).toEqual(['alice', 'big', 'big']);
    expect(logs.filter((line) => /^warn.*"big".*cache\.maxBytes/.test(line))).toHaveLength(1);
  });

  it('serves everyone when it is 1', async () => {
    const realms = [realmOf('db', { roles: ['editor'], permissions: ['doc:read'] })];
    const rolePermissions = () => ['doc:edit'];
    const { may } = await startContext({ realms, rolePermissions, cache: { maxBytes: 1 } });
    const answers = ['doc:read', 'doc:edit', 'doc:delete'].map((text) => may('alice', text));
    expect(await Promise.all(answers)).toEqual([true, true, false]);
  });

  it('keeps the default options under 256 MB', async () => {
    const { may } = await start((user) => shares(1000, user));
    const grown = watchHeap();
    for (let user = 0; user < 2200; user++) await may(user, 'doc:read');
    await expectUnder(grown, 256 * MB);
  });

  it.each([0, -1, 1.5, '200mb'])('stops start-up if it is %p', async (value: any) => {
    await expect(start(() => [], { cache: { maxBytes: value } })).rejects.toThrow('cache.maxBytes');
  });
});

describe.each(ADAPTERS)('the permissions of a login, on %s', (adapter) => {
  @Controller()
  class Docs {
    @Get('edit')
    @RequiresPermissions('doc:edit')
    edit() {}
  }

  it('keep their index from one request to the next, until the user is invalidated', async () => {
    const identify = () => ({ principal: 'alice', permissions: [...shares(80_000), 'doc:edit'] });
    const app = await startForTest({ adapter, controllers: [Docs], shiro: { identify } });
    expect(await app.status('/edit')).toBe(200);
    await settle();
    const grown = watchHeap();
    await app.security.invalidate('alice');
    await expectUnder(grown, -4 * MB);
  });

  it("are never those of the user's other login, or of the realm's cache", async () => {
    const identify = ({ headers }) => ({ principal: 'alice', permissions: [headers['x-holds']] });
    const shiro = { identify, realms: [realmOf('db', granting('doc:list'))] };
    const app = await startForTest({ adapter, controllers: [Docs], shiro });
    const statuses = [];
    for (const holds of ['doc:edit', 'doc:read', 'doc:edit', 'doc:read'])
      statuses.push(await app.status('/edit', { headers: { 'x-holds': holds } }));
    expect(statuses).toEqual([200, 403, 200, 403]);
    const alice = await app.security.subjectFor('alice');
    expect(alice.listGrants().permissions).toEqual(['doc:list']);
  });
});
