import { afterEach, describe, expect, it } from '@jest/globals';
import { UsernamePasswordToken } from 'nestjs-shiro';
import { MemorySessionStore } from '../../lib/sessions/memory-session-store.js';
import { SessionDirectory } from '../../lib/sessions/session-directory.js';
import { Sessions } from '../../lib/sessions/sessions.js';
import { NO_ATTRIBUTES } from '../../lib/realms/login.js';
import { Principals } from '../../lib/realms/principals.js';
import { expectUnder, MB, watchHeap } from '../support/heap.js';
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
    const sessions = new Sessions(store, times);
    const directory = new SessionDirectory(store, sessions);
    const grown = watchHeap();
    for (let user = 0; user < 150_000; user++) {
      const principals = new Principals(`user${user}`, undefined, [['db', `user${user}`]]);
      const login = { principals, attributes: NO_ATTRIBUTES, grants, expiresAt: undefined };
      const client = {
        address: `10.0.${user >> 8}.${user % 256}`,
        headers: { 'user-agent': `${user}`.padEnd(120, 'x') },
      };
      await sessions.start(`${user}`, login, {
        kind: 'authenticated',
        series: series && `${series}${user}`,
        client,
      });
    }
    await expectUnder(grown, BOUND);
    expect([await directory.of('user0'), await directory.of('user149999')]).toMatchObject([
      [],
      [{}],
    ]);
  });
});

it('the throttle keeps 50 000 counts, however many names are tried and however long', async () => {
  // A password this long is refused without the time that a hash takes.
  const password = 'x'.repeat(1025);
  site = await startSite('fastify', { throttle: { maxFailures: 1 } });
  const { body } = await site.run(site.browser(), async (subject) => {
    const statusOf = (name: string) =>
      subject.login(new UsernamePasswordToken(name, password)).catch((error) => error.getStatus());
    const tryNames = async (from: number, to: number) => {
      for (let name = from; name < to; name++) await statusOf(String(name).padEnd(1000, 'x'));
      [site!.events, site!.logs, site!.accounts.asked].forEach((list) => (list.length = 0));
    };
    const grown = watchHeap();
    await statusOf('first');
    await tryNames(0, 50_000);
    const whenFull = grown();
    await tryNames(50_000, 75_000);
    await statusOf('last');
    return {
      whenFull,
      later: grown(),
      statuses: [await statusOf('first'), await statusOf('last')],
    };
  });
  expect(body.result.statuses).toEqual([401, 429]);
  expect(body.result.whenFull).toBeLessThan(40 * MB);
  // With no bound, the later names would add 14 MB.
  expect(body.result.later - body.result.whenFull).toBeLessThan(8 * MB);
});
