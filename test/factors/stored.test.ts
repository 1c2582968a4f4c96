import { readFileSync } from 'node:fs';
import { describe, expect, it } from '@jest/globals';
import type { StoredSession } from 'nestjs-shiro';
import { MemorySessionStore } from '../../lib/sessions/memory-session-store.js';
import { bearer, credentials, REMEMBER, SID, whoIs } from '../sessions/site.js';
import { closingAfterEach } from '../support/short-lived.js';
import { GUEST, pass, PENDING, startFactorSite } from './site.js';

const start = closingAfterEach(startFactorSite);
const STORED = JSON.parse(readFileSync(new URL('./factors-1.json', import.meta.url), 'utf8'));

async function startWith(kind: 'pending' | 'whole', changes: object = {}) {
  const { cookie, record } = STORED[kind];
  pass(record.createdAt + 1000 - Date.now());
  const store = new MemorySessionStore();
  // A store need not drop what has expired.
  store.create({ ...record, expiresAt: Infinity, fields: { ...record.fields, ...changes } }, 10);
  const site = await start('express', { session: { store } });
  site.codes.enrol('ann');
  return { site, jar: site.browser({ [SID]: cookie }) };
}

describe('format 1', () => {
  it('of a pending login opens, with its wish to be remembered', async () => {
    const { site, jar } = await startWith('pending');
    expect(await site.stateOf(jar)).toEqual(PENDING);
    await site.verify(jar, { code: site.codes.of('ann') });
    expect([await jar.status('/needs/both'), jar.cookies.has(REMEMBER)]).toEqual([200, true]);
  });

  it('of a pending login ends after five minutes, whatever the store keeps', async () => {
    const { site, jar } = await startWith('pending');
    pass(5 * 60_000);
    expect(await site.stateOf(jar)).toEqual(GUEST);
  });

  it('is missing from a limited session of an earlier release, which takes no proof', async () => {
    const logins = [{ primary: 'ann', byRealm: [], limits: [{ roles: [], permissions: [] }] }];
    const { site, jar } = await startWith('whole', {
      version: '2',
      logins: JSON.stringify(logins),
      factors: '',
    });
    expect((await site.verify(jar, { code: site.codes.of('ann') })).status).toBe(403);
  });

  it('of the factors opens', async () => {
    const { site, jar } = await startWith('whole');
    const time = STORED.whole.record.createdAt;
    expect((await site.stateOf(jar)).factors).toEqual({ password: time, totp: time });
  });
});

it.each([
  '{',
  'null',
  '{"version":2,"needs":[["totp"]]}',
  '{"version":1,"needs":[]}',
  '{"version":1,"needs":[[]]}',
])('a pending login stored as %s is a guest that nothing makes whole', async (pending) => {
  const { site, jar } = await startWith('pending', { pending });
  expect(await site.stateOf(jar)).toEqual(GUEST);
  expect((await site.verify(jar, { code: site.codes.of('ann') })).status).toBe(401);
});

it.each(['{', '{"version":2,"times":{"totp":1}}', '{"version":1,"times":{"totp":null}}'])(
  'factors stored as %s prove nothing',
  async (factors) => {
    const { site, jar } = await startWith('whole', { factors });
    expect(await site.stateOf(jar)).toEqual({ ...GUEST, principal: 'ann' });
  },
);

describe("a store of the app's", () => {
  async function pendingIn(tagsOf: (tags: readonly string[]) => any) {
    const memory = new MemorySessionStore();
    const names = ['create', 'update', 'delete', 'list', 'deleteAll'];
    const store: any = Object.fromEntries(names.map((name) => [name, memory[name].bind(memory)]));
    store.get = (id: string) =>
      memory.get(id) && { ...memory.get(id), tags: tagsOf(memory.get(id)!.tags) };
    const site = await start('express', { session: { store } });
    const { name } = site.enrolled({ requiresFactor: 'totp', roles: ['admin'] });
    const jar = await site.afterPassword(name);
    return { site, jar, status: (await site.verify(jar, { code: site.codes.of(name) })).status };
  }

  it('may give the tags in any order', async () => {
    const { site, jar, status } = await pendingIn((tags) => tags.toSorted());
    await site.security.invalidateAll();
    expect([status, await whoIs(jar)]).toEqual([201, 'guest']);
  });

  it.each([[[]], [undefined]])(
    'that gives %j as tags fails a proof, and still logs out',
    async (tags) => {
      const { site, jar, status } = await pendingIn(() => tags);
      await jar.copy().send('/logout', { method: 'POST' });
      expect([status, await site.stateOf(jar)]).toEqual([500, GUEST]);
    },
  );
});

describe('a proof does not bring back a session that is ended', () => {
  class RacingStore extends MemorySessionStore {
    afterCreate: (() => unknown) | undefined;
    afterList: (() => unknown) | undefined;
    beforeDelete: (() => unknown) | undefined;
    records: StoredSession[] = [];

    async create(session, limit): Promise<any> {
      super.create(session, limit);
      this.records.push(session);
      if (session.fields.kind === 'authenticated') await this.once('afterCreate');
    }

    delete(id): any {
      const action = this.once('beforeDelete');
      return action ? Promise.resolve(action).then(() => super.delete(id)) : super.delete(id);
    }

    async listSummaries(tag) {
      const listed = this.list(tag);
      await this.once('afterList');
      return listed;
    }

    private once(hook: 'afterCreate' | 'afterList' | 'beforeDelete') {
      const action = this[hook];
      this[hook] = undefined;
      return action?.();
    }
  }

  it.each([true, false])('by a logout while it moves (remember-me: %s)', async (rememberMe) => {
    const store = new RacingStore();
    const site = await start('express', { session: { store } });
    const { name } = site.enrolled();
    const jar = await site.afterPassword(name, { rememberMe });
    store.afterCreate = () => jar.copy().send('/logout', { method: 'POST' });
    expect((await site.verify(jar, { code: site.codes.of(name) })).status).toBe(401);
    expect(store.records.filter(({ id }) => store.get(id))).toEqual([]);
  });

  describe.each(['cookie', 'token'])('by a logout that was sent with an earlier %s', (kind) => {
    it.each([
      ['its first', 0, false],
      ['its first, with remember-me', 0, true],
      ['the one before the latest proof', 2, false],
    ])('%s', async (_, which, rememberMe) => {
      const store = new MemorySessionStore();
      const site = await start('express', { session: { store, header: true } });
      const name = site.accounts.add();
      const jar =
        kind === 'cookie' ? await site.afterPassword(name, { rememberMe }) : site.browser();
      let sent = kind === 'cookie' ? {} : bearer(await site.tokenFor(name));
      const earlier: [typeof jar, object][] = [];
      const tagCounts = new Set<number>();
      for (let proofs = 0; proofs < 3; proofs++) {
        earlier.push([jar.copy(), sent]);
        const { body } = await site.verify(jar, credentials(name), sent);
        if (body.token) sent = bearer(body.token);
        tagCounts.add(store.list(`principal:${name}`).at(-1)!.tags.length);
      }
      expect([await whoIs(jar, sent), tagCounts.size]).toEqual([name, 1]);
      const [late, lateSent] = earlier[which];
      await late.send('/logout', { ...lateSent, method: 'POST' });
      expect(await whoIs(jar, sent)).toBe('guest');
      expect(site.events.filter(({ type }) => type === 'logout')).toMatchObject([
        { principal: name },
      ]);
    });
  });

  it.each(['cookie', 'token'])('by a logout that has read it under an earlier %s', async (kind) => {
    const store = new RacingStore();
    const site = await start('express', { session: { store, header: true } });
    const name = site.accounts.add();
    const jar = kind === 'cookie' ? await site.afterPassword(name) : site.browser();
    let sent = kind === 'cookie' ? {} : bearer(await site.tokenFor(name));
    async function move() {
      const { status, body } = await site.verify(jar, credentials(name), sent);
      expect(status).toBe(201);
      if (body.token) sent = bearer(body.token);
    }
    await move();
    const get = store.get.bind(store);
    store.get = (id): any => {
      store.get = get;
      const record = get(id);
      store.update = () => true;
      return move().then(() => record);
    };
    await jar.copy().send('/logout', { ...sent, method: 'POST' });
    expect(await whoIs(jar, sent)).toBe('guest');
  });

  it('by an admin while both its ids are in the store', async () => {
    const store = new RacingStore();
    const site = await start('express', { session: { store } });
    const name = site.accounts.add();
    const jar = await site.afterPassword(name);
    const [{ id }] = await site.security.sessionsOf(name);
    store.beforeDelete = () => site.security.endSession(id);
    await site.verify(jar, credentials(name));
    expect([store.beforeDelete, await whoIs(jar)]).toEqual([undefined, 'guest']);
  });

  it.each([{}, { requiresFactor: 'totp' }])(
    'by a revocation that has listed it under its old id: %j',
    async (more) => {
      const store = new RacingStore();
      const site = await start('express', { session: { store } });
      const { name } = site.enrolled({ roles: ['admin'], ...more });
      const jar = await site.afterPassword(name, { rememberMe: 'requiresFactor' in more });
      let status: number | undefined;
      store.afterList = async () =>
        ({ status } = await site.verify(jar, { code: site.codes.of(name) }));
      await site.security.invalidateAll({ tenant: 'any' });
      expect([status, await whoIs(jar)]).toEqual([201, 'guest']);
    },
  );
});
