import { describe, expect, it } from '@jest/globals';
import { Controller, Get, Injectable } from '@nestjs/common';
import { createCache } from 'cache-manager';
import { RequiresPermissions, SqlRealm } from 'nestjs-shiro';
import { createSubject } from 'nestjs-shiro/testing';
import { ADAPTERS } from '../support/app.js';
import { listOf } from '../support/heap.js';
import { as, down, identify, realmOf, settle, startContext, startForTest } from './support.js';

const permissions = listOf(100_000, (id) => `doc:read,edit:${id}`);
const records = [{ name: 'doc', fields: { id: 'integer' } as const }];

@Injectable()
class Editor {
  @RequiresPermissions('doc:edit:99999')
  edit(): string {
    return 'edited';
  }
}

/** How often the event loop got its turn meanwhile. The benchmark has the times. */
async function turnsDuring(work: () => Promise<unknown>) {
  let turns = 0;
  let next = setImmediate(function count() {
    turns++;
    next = setImmediate(count);
  });
  await work().finally(() => clearImmediate(next));
  return turns;
}

describe('the event loop gets its turns', () => {
  const query = (sql: string) =>
    sql.includes('permission')
      ? permissions.map(() => ({ permission: 'doc:edit:99999' }))
      : [{ principal: 'alice', role: null }];
  const roles = listOf(100, String);

  it.each([
    ["a realm's list", { realms: [realmOf('db', { permissions })] }],
    ['it, with no cache', { realms: [realmOf('db', { permissions })], cache: false }],
    ['the rows of a SqlRealm', { realms: [new SqlRealm({ dialect: 'postgres', query })] }],
    [
      'many small roles that come at once',
      {
        realms: [realmOf('db', { roles })],
        rolePermissions: (role) => permissions.slice(1000 * role, 1000 * role + 1000),
      },
    ],
    [
      'thousands of roles that are looked up',
      {
        realms: [realmOf('db', { roles: listOf(6000, String) })],
        rolePermissions: (role) => (role === '5999' ? ['doc:edit'] : []),
      },
    ],
  ])('while loading %s', async (_, options: any) => {
    const { may } = await startContext(options);
    const work = async () => expect(await may('alice', 'doc:edit:99999')).toBe(true);
    expect(await turnsDuring(work)).toBeGreaterThan(8);
  });

  it('while the ids of a rule on records are read, once for all who wait', async () => {
    const { security } = await startContext({ realms: [realmOf('db', { permissions })], records });
    const subjects = [await security.subjectFor('alice'), await security.subjectFor('alice')];
    const work = async () => {
      for (const each of await Promise.all(subjects.map((it) => it.permittedRecords('doc:edit'))))
        expect(each.filter([{ id: 99_999 }, { id: 100_000 }])).toEqual([{ id: 99_999 }]);
    };
    expect(await turnsDuring(work)).toBeGreaterThan(8);
    expect(await turnsDuring(work)).toBe(0);
  });

  it('and the ids of a shared index are read once, also for different users', async () => {
    const { security } = await startContext({ realms: [realmOf('db', { permissions })], records });
    const subjects = await Promise.all(listOf(20, (user) => security.subjectFor(user)));
    const alone = await turnsDuring(() => subjects[0].permittedRecords('doc:read'));
    const all = () => Promise.all(subjects.map((each) => each.permittedRecords('doc:edit')));
    expect(await turnsDuring(all)).toBeLessThan(alone / 4);
  });

  it('and a grant with a long list of ids is read once, not once for each', async () => {
    const lists = listOf(10, (list) => `doc:read,edit:${listOf(500, (id) => 500 * list + id)}`);
    const realms = [realmOf('db', { permissions: lists })];
    const alice = await (await startContext({ realms, records })).security.subjectFor('alice');
    expect(await turnsDuring(() => alice.permittedRecords('doc:edit'))).toBe(0);
  });

  it('and a small role does not wait for a large one', async () => {
    const { may } = await startContext({
      realms: [realmOf('db', ({ primary }) => ({ roles: [primary] }))],
      rolePermissions: (role) => (role === 'big' ? permissions : ['doc:edit']),
    });
    const big = may('big', 'doc:edit:1');
    await settle();
    expect(await turnsDuring(() => may('small', 'doc:edit'))).toBeLessThan(4);
    expect(await big).toBe(true);
  });

  it('and a role that fails meanwhile fails the realm, not the process', async () => {
    const { may } = await startContext({
      realms: [realmOf('db', { roles: listOf(2000, String) })],
      rolePermissions: (role) => (role === '0' ? down() : []),
    });
    await expect(may('alice', 'doc:edit')).rejects.toThrow('failed to give grants');
  });

  it('for an async realm, also in an app with a method that cannot wait', async () => {
    const realms = [realmOf('db', async () => ({ permissions }))];
    const { may } = await startContext({ realms }, { providers: [Editor] });
    expect(await turnsDuring(() => may('alice', 'doc:edit:1'))).toBeGreaterThan(8);
  });

  it('but an ordinary subject does not wait for one', async () => {
    const realm = realmOf('db', { permissions: permissions.slice(0, 3000) });
    const { may } = await startContext({ realms: [realm] });
    expect(await turnsDuring(() => may('alice', 'doc:edit:1'))).toBe(0);
  });
});

describe('a subject whose index takes several turns', () => {
  it('is whole for one who comes to share it halfway', async () => {
    const { may } = await startContext({ realms: [realmOf('db', { permissions })] });
    const first = may('alice', 'doc:edit:99999');
    for (let turn = 0; turn < 4; turn++) await settle();
    expect([await may('bob', 'doc:edit:99999'), await first]).toEqual([true, true]);
  });

  it('is not kept if it is invalidated halfway', async () => {
    const realm = realmOf('db', { permissions });
    const { may, security } = await startContext({ realms: [realm] });
    const first = may('alice', 'doc:edit:1');
    await settle();
    realm.answer = {};
    await security.invalidate('alice');
    await first;
    expect(await may('alice', 'doc:edit:1')).toBe(false);
  });

  it('comes at once from createSubject', () => {
    expect(createSubject({ permissions }).isPermitted('doc:edit:99999')).toBe(true);
  });

  it.each(['a realm', 'the login'])(
    'comes at once from %s that gives it at once, where a method cannot wait',
    async (from) => {
      const app = await startForTest({
        providers: [Editor],
        shiro:
          from === 'a realm'
            ? { identify, realms: [realmOf('db', { permissions })] }
            : { identify: () => ({ principal: 'alice', permissions }) },
        prepare: (nest) => nest.use((_, response) => response.end(nest.get(Editor).edit())),
      });
      expect((await app.send('/', as('alice'))).text).toBe('edited');
    },
  );

  it('is left out of cache.store', async () => {
    const store = createCache();
    const realm = realmOf('db', ({ primary }) => ({
      permissions: primary === 'big' ? permissions : ['doc:edit'],
    }));
    for (const _ of ['one instance', 'another']) {
      const { may } = await startContext({ realms: [realm], cache: { store } });
      for (const user of ['big', 'small']) expect(await may(user, 'doc:edit:1')).toBe(true);
      await settle();
    }
    expect(realm.asked).toEqual(['big', 'small', 'big']);
  });

  it('has its nearest grants explained, though they come last', async () => {
    const last = ['doc:share:7:title', 'user:add:bob'];
    const realm = realmOf('db', { permissions: [...permissions, ...last] });
    const alice = await (await startContext({ realms: [realm] })).security.subjectFor('alice');
    const nearest = (text: string) => alice.explain(text).nearest.map(({ grant }) => grant);
    expect(nearest('doc:share:7')[0]).toBe('doc:share:7:title');
    expect(nearest('user:remove')).toEqual(['user:add:bob']);
    expect(nearest('doc:Edit:99999')[0]).toBe('doc:read,edit:99999');
    expect(nearest('doc:delete:99999')[0]).toBe('doc:read,edit:99999');
    expect(nearest('doc:delete:7')).toHaveLength(5);
  });

  it.each(ADAPTERS)('passes and is refused on a route, on %s', async (adapter) => {
    @Controller()
    class Docs {
      @Get(':id')
      @RequiresPermissions('doc:edit:{id}')
      edit() {}
    }
    const shiro = { identify, realms: [realmOf('db', { permissions })] };
    const app = await startForTest({ adapter, controllers: [Docs], shiro });
    const statuses = ['/99999', '/100000'].map((path) => app.status(path, as('alice')));
    expect(await Promise.all(statuses)).toEqual([200, 403]);
  });
});
