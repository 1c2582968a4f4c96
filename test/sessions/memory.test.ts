import { afterEach, describe, expect, it } from '@jest/globals';
import { PrincipalPrefixes } from '../../lib/realms/principal-prefixes.js';
import { MemorySessionStore } from '../../lib/sessions/memory-session-store.js';
import { SessionDirectory } from '../../lib/sessions/session-directory.js';
import { Sessions } from '../../lib/sessions/sessions.js';
import { NO_ATTRIBUTES } from '../../lib/identity/login.js';
import { Principals } from '../../lib/identity/principals.js';
import { send } from '../support/app.js';
import { expectUnder, MB, watchHeap } from '../support/heap.js';
import { spawnFixture } from '../support/spawn-fixture.js';
import { startSite, type Site } from './site.js';

const BOUND = 1.1 * 128 * 2 ** 20;

let site: Site | undefined;
afterEach(() => site?.close().finally(() => (site = undefined)));

describe('the default session store keeps to about 128 MiB', () => {
  it.each([
    ['ASCII', 'x'],
    ['text that one character makes twice as large', '密'],
  ])('with large attributes of %s, and drops the longest idle', async (_, first) => {
    site = await startSite('fastify');
    const [idle, active] = [await site.loggedIn(), await site.loggedIn()];
    const grown = watchHeap();
    for (let user = 0; user < 2800; user++) {
      const attributes = { note: `${first}${user}`.padEnd(60_000, 'x') };
      const name = site.accounts.add({ login: { attributes } });
      await site.loggedIn(name);
      site.accounts.byName.set(name, {});
      if (user % 500 === 0) await active.send('/private');
    }
    await expectUnder(grown, BOUND);
    const statuses = [idle, active].map(async (jar) => (await jar.send('/private')).status);
    expect(await Promise.all(statuses)).toEqual([302, 200]);
  });

  // So many logins would take minutes over HTTP.
  it.each([
    ['plain sessions', undefined, undefined],
    ['remembered sessions with roles of their own', { roles: ['a'], permissions: [] }, 'series'],
  ])('with very many %s', async (_, grants, series) => {
    const times = { idleTimeout: 1e6, absoluteTimeout: 1e6, maxPerPrincipal: 100 };
    const store = new MemorySessionStore();
    const sessions = new Sessions(store, times, new PrincipalPrefixes(() => []));
    const directory = new SessionDirectory(store, sessions);
    const grown = watchHeap();
    for (let user = 0; user < 150_000; user++) {
      const principals = new Principals(`user${user}`, undefined, [['db', `user${user}`]]);
      const login = { principals, attributes: NO_ATTRIBUTES, grants, expiresAt: undefined };
      const client = {
        address: `10.0.${user >> 8}.${user % 256}`,
        headers: { 'user-agent': `${user}`.padEnd(120, 'x') },
      };
      await sessions.start(
        `${user}`,
        { login, needs: [] },
        {
          kind: 'authenticated',
          series: series && `${series}${user}`,
          client,
        },
      );
    }
    await expectUnder(grown, BOUND);
    const sessionsOf = (name: string) => directory.of(name, () => true);
    expect([await sessionsOf('user0'), await sessionsOf('user149999')]).toMatchObject([[], [{}]]);
  });
});

it('the throttle keeps 50 000 counts, however many names are tried and however long', async () => {
  // Each count has a timer, whose size depends on what else has run in its process.
  const fixture = await spawnFixture(new URL('throttle.fixture.ts', import.meta.url));
  const { body } = await send(fixture.port, '/').finally(fixture.stop);
  expect(body.statuses).toEqual([401, 429]);
  expect(body.whenFull).toBeLessThan(40 * MB);
  // With no bound, the later names would add 14 MB.
  expect(body.later - body.whenFull).toBeLessThan(8 * MB);
});
