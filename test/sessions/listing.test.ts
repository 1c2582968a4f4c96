import { describe, expect, it, jest } from '@jest/globals';
import { MemorySessionStore } from '../../lib/sessions/memory-session-store.js';
import { ADAPTERS } from '../support/app.js';
import { freezeClock, MINUTE } from './clock.js';
import { JsonStore } from './json-store.js';
import { itListsAndEnds, LISTING, pagesOf } from './listing-suite.js';
import { startSite, useSite, whoIs } from './site.js';

describe.each(ADAPTERS)('sessions in memory, on %s', (adapter) => {
  const site = useSite(adapter, LISTING, { trustProxy: true });
  itListsAndEnds(site);

  it('ends the remember-me token of a session that has timed out since it was listed', async () => {
    const name = site.accounts.add();
    const jar = await site.loggedIn(name, { rememberMe: true });
    const [{ id }] = await site.security.sessionsOf(name);
    const later = jest.spyOn(Date, 'now').mockReturnValue(Date.now() + 31 * MINUTE);
    try {
      expect(await whoIs(jar)).toBe(`${name} (remembered)`);
      expect(await site.security.endSession(id)).toBe(false);
      expect(await whoIs(jar)).toBe('guest');
    } finally {
      later.mockRestore();
    }
  });

  it("fills a small tenant's page from behind many others", async () => {
    await site.tokenFor(site.accounts.add(), { 'x-tenant': '"small"' });
    for (let count = 0; count < 25; count++) await site.tokenFor();
    expect((await site.security.listSessions({ tenant: 'small', limit: 1 })).sessions).toHaveLength(
      1,
    );
  });

  it("keeps a client's text short, and on one line", async () => {
    const name = site.accounts.add();
    await site.tokenFor(name, {
      'user-agent': `<b>\tx\x9b${'y'.repeat(5000)}`,
      'x-forwarded-for': 'z'.repeat(5000),
    });
    expect(await site.security.sessionsOf(name)).toMatchObject([
      { userAgent: expect.stringMatching(/^(?=.{256}$)<b> xÂ? y+$/), address: 'z'.repeat(64) },
    ]);
  });
});

describe("sessions in an app's own store", () => {
  const store = new JsonStore();
  const site = useSite('express', { ...LISTING, session: { header: true, store } });
  const clock = freezeClock();
  itListsAndEnds(site);

  it('are not listed once they have timed out or are damaged, and ending one says so', async () => {
    store.rows.clear();
    await site.loggedIn();
    const [{ id }] = store.records;
    clock.advance(30 * MINUTE);
    const name = site.accounts.add();
    await site.loggedIn(name);
    store.put({ ...store.records[1], id: 'd'.repeat(43), fields: { version: '9' } });
    expect(await site.security.listSessions({ limit: 2 })).toEqual({
      sessions: [expect.objectContaining({ principal: name })],
    });
    expect([
      await site.security.endSession(id),
      await site.security.endSession('d'.repeat(43)),
    ]).toEqual([false, false]);
    expect(store.records).toHaveLength(1);
  });

  it('cost a page a bounded number of calls, however many have timed out', async () => {
    store.rows.clear();
    for (let count = 0; count < 30; count++) await site.tokenFor();
    clock.advance(30 * MINUTE);
    store.calls.length = 0;
    expect(await site.security.listSessions({ limit: 1 })).toEqual({
      sessions: [],
      cursor: expect.any(String),
    });
    expect(store.calls).toHaveLength(20);
  });

  it('work without listPage, but for listSessions, which names it', async () => {
    const earlier = Object.assign(new JsonStore(), { listPage: undefined });
    const own = await startSite('express', { session: { store: earlier } });
    const jar = await own.loggedIn();
    const listing = await own.security.listSessions().catch((error) => error);
    const ended = await own.security.endSession(earlier.records[0].id);
    const who = await whoIs(jar);
    await own.close();
    expect(listing).toMatchObject({
      code: 'SHIRO_CONFIGURATION',
      message: expect.stringContaining('Add listPage'),
    });
    expect([ended, who]).toEqual([true, 'guest']);
  });
});

describe('a query for sessions', () => {
  const site = useSite('express', LISTING);

  it.each<[any, string]>([
    [{ limit: 0 }, 'from 1 to 1000'],
    [{ limit: 1001 }, 'from 1 to 1000'],
    [{ limit: '10' }, 'from 1 to 1000'],
    [{ tenant: null }, '"listSessions.tenant" must be'],
    [{ tennant: 'a' }, 'Did you mean "tenant"?'],
  ])('is refused for %j', async (query, message) => {
    await expect(site.security.listSessions(query)).rejects.toThrow(message);
  });

  it('gives the newest first, with no cursor on a last page that is full', async () => {
    const names = [0, 1, 2, 3].map(() => site.accounts.add());
    for (const name of names) await site.loggedIn(name, { rememberMe: true });
    const pages = await pagesOf(site.security, { limit: 2 });
    expect(pages.map((page) => page.map(({ principal }) => names.indexOf(principal)))).toEqual([
      [3, 2],
      [1, 0],
    ]);
    const { cursor } = await site.security.listSessions({ limit: 2 });
    await expect(site.security.listSessions({ cursor, tenant: 'a' })).rejects.toThrow(
      'Leave it out to start again',
    );
  });

  it("gives 400 for a client's garbled cursor, and the first page for an empty one", async () => {
    const statusFor = async (cursor) =>
      (await site.run(site.browser(), () => site.security.listSessions({ cursor }))).status;
    const statuses = ['nonsense', ['a', 'b'], '', null].map(statusFor);
    expect(await Promise.all(statuses)).toEqual([400, 400, 201, 201]);
  });

  it('ends nothing for a text that is no id, and refuses what is no text', async () => {
    expect(await site.security.endSession('*')).toBe(false);
    await expect(site.security.endSession(undefined as any)).rejects.toThrow(
      'endSession was given undefined',
    );
  });

  it('goes on behind a cursor while thousands come and go', () => {
    const store = new MemorySessionStore();
    const create = (id: string, tag = id) =>
      store.create({ id, tags: [tag], createdAt: 0, expiresAt: Infinity, fields: {} }, 1);
    for (const id of 'abcd') create(id);
    const first = store.listPage({ cursor: undefined, limit: 2, tenant: undefined });
    store.delete('b');
    for (let count = 0; count < 5000; count++) create(`passing-${count}`, 'one');
    expect(store.listPage({ cursor: first.cursor, limit: 2, tenant: undefined })).toMatchObject({
      sessions: [{ id: 'a' }],
    });
  });
});
