import { describe, expect, it, jest } from '@jest/globals';
import { LimitExceededError } from 'nestjs-shiro';
import { JsonStore } from '../sessions/json-store.js';
import { bearer, credentials, startSite } from '../sessions/site.js';
import { ADAPTERS } from '../support/app.js';
import { listOf } from '../support/heap.js';
import { closingAfterEach } from '../support/short-lived.js';

const permissionsOf = (padding: number) =>
  listOf(10_000, (n) => `doc:read:${String(n).padStart(padding, '0')}`);

describe.each(ADAPTERS)('a session, on %s', (adapter) => {
  const start = closingAfterEach(startSite);
  const everything = { getAuthorizationInfo: () => ({ permissions: ['*'] }) };

  it('holds a limitTo of 10 000 entries, beside 64 KiB of its own', async () => {
    const session = { header: true, store: new JsonStore() };
    const site = await start(adapter, { session, realms: [everything] });
    const permissions = permissionsOf(36);
    const token = await site.tokenFor(site.accounts.add({ login: { limitTo: { permissions } } }));
    const run = async (action) =>
      (await site.run(site.browser(), action, bearer(token))).body.result;
    const store = (size: number) =>
      run((subject) =>
        subject.session.setAttribute('a', 'x'.repeat(size)).catch(({ name }) => name),
      );
    expect([await store(60_000), await store(66_000)]).toEqual([true, LimitExceededError.name]);
    await run((subject) => subject.runAs('bob'));
    const asked = [permissions[9999], 'doc:read:other'];
    expect(await run((subject) => asked.map((each) => subject.isPermitted(each)))).toEqual([
      true,
      false,
    ]);
  });

  it("with a large limitTo is one of its user's last ten, as is its remember-me token", async () => {
    const store = new JsonStore();
    const site = await start(adapter, { session: { store } });
    const name = site.accounts.add({ login: { limitTo: { permissions: permissionsOf(1) } } });
    const json = { ...credentials(name), rememberMe: true };
    for (let n = 0; n < 12; n++) await site.send('/login', { json });
    expect(store.records).toHaveLength(20);
  });

  it('that is large reports the end of its runAs when an admin ends it', async () => {
    const site = await start(adapter, { session: { header: true } });
    const name = site.accounts.add({ login: { limitTo: { permissions: permissionsOf(1) } } });
    const sent = bearer(await site.tokenFor(name));
    await site.run(site.browser(), (subject) => subject.runAs('bob'), sent);
    const types = [];
    site.security.events.subscribe(({ type }) => types.push(type));
    await site.security.endSession((await site.security.sessionsOf(name))[0].id);
    expect(types).toEqual(['run-as-end', 'logout']);
  });

  it('is listed without its limitTo being read', async () => {
    const site = await start(adapter, { session: { header: true } });
    const name = 'a"],"byRealm":[]},{"primary":"b\\';
    site.accounts.add({ login: { limitTo: { permissions: permissionsOf(1) } } }, name);
    await site.tokenFor(name);
    const parse = jest.spyOn(JSON, 'parse');
    const { sessions } = await site.security.listSessions();
    const longest = Math.max(...parse.mock.calls.map(([text]) => text.length));
    parse.mockRestore();
    expect(sessions).toMatchObject([{ principal: name }]);
    expect(longest).toBeLessThan(1024);
  });

  it.each([
    ['a limit', { limitTo: { permissions: permissionsOf(1) } }],
    ['attributes', { attributes: { large: 'x'.repeat(2000) } }],
    ['nothing', {}],
  ])('with %s is listed in its own tenant and by its real user under runAs', async (_, login) => {
    const site = await start(adapter, { session: { header: true }, tenant: () => 'acme' });
    const sent = bearer(await site.tokenFor(site.accounts.add({ login }, 'ann')));
    await site.run(site.browser(), (subject) => subject.runAs('b'.repeat(1000)), sent);
    const listed = async (tenant?: string) =>
      (await site.security.listSessions({ tenant })).sessions;
    expect(await listed('acme')).toMatchObject([{ principal: 'ann', tenant: 'acme' }]);
    expect(await listed('other')).toEqual([]);
  });

  it('refuses a limitTo of over 1 MiB, and says what to do', async () => {
    const store = new JsonStore();
    const site = await start(adapter, { session: { header: true, store } });
    const name = site.accounts.add({ login: { limitTo: { permissions: permissionsOf(100) } } });
    expect(await site.status('/token', { json: credentials(name) })).toBe(500);
    expect(site.logs.join()).toContain('at most 1 MiB of "limitTo"');
    expect(store.records).toEqual([]);
  });

  it('asks a hanging store once for ten writes of one request', async () => {
    const store = new JsonStore();
    const site = await start(adapter, { session: { store }, realmTimeout: 500 });
    const { body } = await site.run(await site.loggedIn(), async ({ session }) => {
      store.calls.length = 0;
      store.before = () => new Promise(() => undefined);
      const writes = await Promise.allSettled(listOf(10, (n) => session.setAttribute(`a${n}`, n)));
      const { length: calls } = store.calls;
      store.before = undefined;
      return [writes.map(({ status }) => status), calls, await session.setAttribute('later', 1)];
    });
    expect(body.result).toEqual([Array(10).fill('rejected'), 1, true]);
  });
});
