import { afterAll, beforeAll, expect, it } from '@jest/globals';
import {
  INSTALL_TIMEOUT,
  installBesideNest11,
  manifest,
  type InstalledApp,
} from '../package/install.js';
import { send } from '../support/app.js';
import type { Fixture } from '../support/spawn-fixture.js';

let app: InstalledApp;
let server: Fixture;
beforeAll(async () => {
  const { typeorm, 'sql.js': sqlJs } = manifest.devDependencies;
  app = await installBesideNest11({
    dependencies: {
      'nestjs-paginate': '15.0.1',
      '@nestjs/cache-manager': '^3',
      'cache-manager': '^7',
      keyv: '^5',
      typeorm,
      'sql.js': sqlJs,
    },
  });
  server = await app.start(await app.compile(new URL('./lists-app.ts', import.meta.url)));
}, INSTALL_TIMEOUT);
afterAll(async () => {
  await server?.stop();
  app?.remove();
});

const get = async (path: string) => (await send(server.port, path)).body;

it.each(['builder', 'repository'])(
  'nestjs-paginate keeps the rule of a %s, under a filter with an OR',
  async (path) => {
    const { data, meta } = await get(`/${path}?filter=id=$eq:1%20OR%20id=$eq:2`);
    expect([data, meta.totalItems]).toEqual([[{ id: 1, owner: 'alice' }], 1]);
    expect((await get('/warnings')).join()).not.toContain(`Docs.${path}`);
  },
);

it('a "where" that nestjs-paginate ignores is named once, with the right call', async () => {
  await get('/ignored');
  await get('/ignored');
  expect(await get('/warnings')).toEqual([expect.stringMatching(/^Docs.ignored .*restrictQuery/)]);
});

it("Nest's cache keeps the async context of an earlier interceptor, and is off under @Permitted", async () => {
  expect([await get('/org?name=a'), await get('/org?name=b')]).toEqual([['a'], ['b']]);
  expect([await get('/count'), await get('/count')]).toEqual([[1], [2]]);
});
