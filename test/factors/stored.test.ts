import { readFileSync } from 'node:fs';
import { describe, expect, it } from '@jest/globals';
import type { StoredSession } from 'nestjs-shiro';
import { MemorySessionStore } from '../../lib/sessions/memory-session-store.js';
import { credentials, REMEMBER, SID, whoIs } from '../sessions/site.js';
import { closingAfterEach } from '../support/short-lived.js';
import { GUEST, pass, PENDING, startFactorSite } from './site.js';

const start = closingAfterEach(startFactorSite);
const STORED = JSON.parse(readFileSync(new URL('./factors-1.json', import.meta.url), 'utf8'));

async function startWith(kind: 'pending' | 'whole', changes: object = {}) {
  const { cookie, record } = STORED[kind];
  pass(record.createdAt + 1000 - Date.now());
  const store = new MemorySessionStore();
  store.create({ ...record, fields: { ...record.fields, ...changes } }, 10);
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
