import { InMemoryRealm } from 'nestjs-shiro';
import { readFileSync } from 'node:fs';
import { beforeEach, describe, expect, it } from '@jest/globals';
import { ADAPTERS } from '../support/app.js';
import { DAY, freezeClock, MINUTE } from './clock.js';
import { JsonStore } from './json-store.js';
import { REMEMBER, SID, useSite, whoIs } from './site.js';

// Apps' stores hold records like these across upgrades. Never edit the file: add one for a new format.
const sampleOf = (format: number) =>
  JSON.parse(readFileSync(new URL(`format-${format}.json`, import.meta.url), 'utf8'));

describe.each(ADAPTERS)('records in format 1, on %s', (adapter) => {
  const { cookies, records } = sampleOf(1);
  const store = new JsonStore();
  const tenant = ({ headers }) => headers['x-tenant'] ?? 'acme';
  const site = useSite(adapter, { session: { store }, tenant });
  const clock = freezeClock(records[0].createdAt);
  const session = () => site.browser({ [SID]: cookies.session });
  const token = (value = cookies.token) => site.browser({ [REMEMBER]: value });
  beforeEach(() => {
    store.rows.clear();
    for (const record of records) store.put(record);
  });

  it('opens a session with its runAs, attributes and grants', async () => {
    const { body } = await site.run(session(), async (subject) => {
      const assumed = [subject.principal, subject.isAuthenticated, subject.hasRole('admin')];
      await subject.releaseRunAs();
      return {
        assumed,
        real: [subject.principals.fromRealm('accounts'), subject.principals.tenant],
        grants: subject.listGrants(),
        attributes: subject.attributes,
        cart: subject.session.getAttribute('cart'),
      };
    });
    expect(body.result).toMatchObject({
      assumed: ['bob', true, false],
      real: ['alice', 'acme'],
      grants: { roles: ['admin'], permissions: ['doc:read'] },
      attributes: { team: 'docs' },
      cart: [1, 2],
    });
  });

  it("ends a stored runAs at the real login's expiry", async () => {
    const record = records.find(({ fields }) => fields.kind === 'authenticated');
    const [real, assumed] = JSON.parse(record.fields.logins);
    const logins = JSON.stringify([{ ...real, expiresAt: clock.start + MINUTE }, assumed]);
    store.put({ ...record, fields: { ...record.fields, logins } });
    expect(await whoIs(session())).toBe('bob');
    clock.advance(MINUTE);
    expect(await whoIs(session())).toBe('guest');
  });

  it('opens a remembered session as remembered', async () => {
    expect(await whoIs(site.browser({ [SID]: cookies.remembered }))).toBe('alice (remembered)');
  });

  it('opens a token, and derives the next one as other instances would', async () => {
    expect(await whoIs(token(cookies.replacedToken))).toBe('alice (remembered)');
    const jar = token();
    expect(await jar.status('/admin')).toBe(200);
    expect(jar.cookies.get(REMEMBER)).toBe(cookies.nextToken);
  });

  it('keeps them to their tenant and their times', async () => {
    const elsewhere = { headers: { 'x-tenant': 'other' } };
    for (const jar of [session(), token()]) expect(await whoIs(jar, elsewhere)).toBe('guest');
    clock.advance(30 * MINUTE);
    expect(await whoIs(session())).toBe('guest');
    clock.advance(10 * DAY);
    expect(await whoIs(token())).toBe('guest');
  });

  it.each([
    ['logoutEverywhere', () => site.security.logoutEverywhere('alice')],
    ['invalidate', () => site.security.invalidate('alice')],
    ['invalidateAll', () => site.security.invalidateAll()],
    ['a logout', () => session().send('/logout', { method: 'POST' })],
  ])('finds them by their tags for %s', async (_, end) => {
    expect(await site.security.sessionsOf('alice')).toHaveLength(2);
    await end();
    expect(store.records).toEqual([]);
  });
});

describe('records in format 2', () => {
  const { cookies, records } = sampleOf(2);
  const store = new JsonStore();
  const site = useSite('express', { session: { store }, rolePermissions: { admin: ['*'] } });
  freezeClock(records[0].createdAt);
  beforeEach(() => {
    for (const name of ['alice', 'bob']) site.accounts.add({ roles: ['admin'] }, name);
    store.rows.clear();
    for (const record of records) store.put(record);
  });

  it.each([
    [SID, cookies.session, 'bob'],
    [REMEMBER, cookies.token, 'alice'],
  ])('opens %s with its limit', async (name, value, principal) => {
    const { body } = await site.run(site.browser({ [name]: value }), (subject) => [
      subject.principal,
      subject.listGrants(),
    ]);
    expect(body.result).toEqual([principal, { roles: [], permissions: ['doc:read'] }]);
  });

  it.each([
    [undefined],
    [[]],
    [{}],
    [[null]],
    [[{ permissions: ['doc:read'] }]],
    [[{ roles: [], permissions: '*' }]],
  ])('accepts no session whose limits are %j', async (limits) => {
    const { fields } = records[1];
    const logins = JSON.stringify(JSON.parse(fields.logins).map((each) => ({ ...each, limits })));
    store.put({ ...records[1], fields: { ...fields, logins } });
    expect(await whoIs(site.browser({ [SID]: cookies.session }))).toBe('status 503');
  });

  it('are written for a limited login, and for no other', async () => {
    const versionsOf = async (login: object) => {
      store.rows.clear();
      await site.loggedIn(site.accounts.add({ login }), { rememberMe: true });
      return store.records.map(({ fields }) => fields.version);
    };
    expect(await versionsOf({ limitTo: {} })).toEqual(['2', '2']);
    expect(await versionsOf({ limitTo: null })).toEqual(['1', '1']);
  });
});

describe('records in format 3', () => {
  const { cookies, records } = sampleOf(3);
  const [record] = records;
  const store = new JsonStore();
  const users = { ann: { password: 'any', permissions: ['doc:read', 'doc:edit'] } };
  const realms = [new InMemoryRealm({ name: 'staff', principalPrefix: 'staff.', users })];
  const site = useSite('express', { session: { store }, realms, authorizationStrategy: 'first' });
  const session = () => site.browser({ [SID]: cookies.session });
  const putWith = (fields: object) =>
    store.put({ ...record, fields: { ...record.fields, ...fields } });
  freezeClock(record.createdAt);
  beforeEach(() => void store.rows.clear());

  it('opens a session with its prefix and its parent', async () => {
    store.put(record);
    const { body } = await site.run(session(), (subject) => [
      subject.principal,
      subject.principals.fromRealm('staff'),
      subject.listGrants().permissions,
    ]);
    expect(body.result).toEqual(['staff.ann', 'ann', ['doc:read']]);
  });

  it.each([[[]], [{}], [[null]], [[{}]], [[{ attributes: {}, grants: { roles: 'admin' } }]]])(
    'accepts no session whose parents are %j',
    async (parents) => {
      putWith({ logins: JSON.stringify([{ ...JSON.parse(record.fields.logins)[0], parents }]) });
      expect(await whoIs(session())).toBe('status 503');
    },
  );

  it.each(['pending', 'token', undefined])(
    'takes a session of the kind %s for a guest',
    async (kind) => {
      putWith({ kind });
      expect([await whoIs(session()), await site.security.sessionsOf('staff.ann')]).toEqual([
        'guest',
        [],
      ]);
    },
  );

  it('is written once a runAs needs it', async () => {
    const versionAfter = async (action) => (
      await site.run(jar, action),
      store.records[0].fields.version
    );
    const name = site.accounts.add({ login: { roles: ['contractor'] } });
    const jar = await site.loggedIn(name);
    expect([
      await versionAfter((subject) => subject.runAs('ann', { realm: 'staff' })),
      await versionAfter((subject) => subject.releaseRunAs()),
      await versionAfter((subject) => subject.runAs(name)),
    ]).toEqual(['3', '1', '3']);
  });
});
