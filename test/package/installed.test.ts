import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import type { Fixture } from '../support/spawn-fixture.js';
import { describeWithBinary } from '../support/system.js';
import {
  checkout,
  digestsOf,
  gitRepository,
  INSTALL_TIMEOUT,
  installBesideNest11,
  installBesideNest12,
  type InstalledApp,
  manifest,
  pack,
  remove,
  run,
} from './install.js';

const entryPoints = Object.keys(manifest.exports)
  .filter((subpath) => subpath !== './package.json')
  .map((subpath) => manifest.name + subpath.slice(1));

const projects = [
  { major: 12, loader: 'import', install: installBesideNest12 },
  { major: 11, loader: 'require', install: installBesideNest11 },
];

describe.each(projects)('from npm pack, beside Nest $major, through $loader', (project) => {
  let app: InstalledApp;
  beforeAll(async () => void (app = await project.install()), INSTALL_TIMEOUT);
  afterAll(() => app?.remove());

  itGuardsRoutes(() => app, project.major);

  it('ships its build and nothing else', () => {
    const files = Object.keys(digestsOf(join(app.folder, 'node_modules', manifest.name)));
    const expected = /^(dist\/|node_modules\/|package\.json$|README\.md$|LICENSE$)/;
    expect(files.filter((file) => !expected.test(file))).toEqual([]);
    expect(files).toContain('LICENSE');
  });

  it.each(Object.keys(manifest.bin))('links the command %s', (command) => {
    const script = readFileSync(join(app.folder, 'node_modules/.bin', command), 'utf8');
    expect(script).toMatch(/^#!\/usr\/bin\/env node\n/);
  });

  it('loads with no require() of ESM, which jest cannot do', async () => {
    const code = `Promise.resolve(${project.loader}('${manifest.name}')).then((m) => console.log(typeof m.ShiroModule))`;
    const args = ['--no-experimental-require-module', '-e', code];
    expect(await run(process.execPath, args, app.folder)).toBe('function\n');
  });
});

describeWithBinary('git')('from a git URL, beside Nest 12, through import', () => {
  let app: InstalledApp;
  beforeAll(async () => {
    const repository = await gitRepository();
    try {
      app = await installBesideNest12({ from: repository.url });
    } finally {
      remove(repository.folder);
    }
  }, INSTALL_TIMEOUT);
  afterAll(() => app?.remove());

  itGuardsRoutes(() => app, 12);

  // A git install fetches every development dependency to build, so there is only this one.
  it('builds the very files that run beside Nest 11 from npm pack', async () => {
    const built = digestsOf(join(app.folder, 'node_modules', manifest.name, 'dist'));
    expect(built).toHaveProperty([join('cjs', 'index.js')]);
    expect(built).toEqual(digestsOf(join((await pack()).folder, 'dist')));
  });
});

describe('with its optional peers at hand', () => {
  let folder: string;
  beforeAll(async () => void ({ folder } = await pack()), INSTALL_TIMEOUT);

  it.each(entryPoints)('%s exports the same names to import and to require', async (name) => {
    // The build lies under the checkout, so it finds the peers there, and itself by its own name.
    expect(folder.startsWith(checkout)).toBe(true);
    const code = `import('${name}').then((esm) => console.log(JSON.stringify([esm, require('${name}')].map((m) => Object.keys(m).sort()))))`;
    const [imported, required] = JSON.parse(await run(process.execPath, ['-e', code], folder));
    expect(imported).not.toEqual([]);
    expect(required).toEqual(imported);
  });

  it.each(['esm', 'cjs'])('the %s build makes the LDAP realms of a shiro.ini', async (build) => {
    const code = `import('./dist/${build}/ini/apply-ini.js')
      .then(({ applyIni }) => applyIni(process.argv[1], {}, { log() {} }))
      .then(({ options }) => console.log(options.realms.map((realm) => realm.constructor.name).join()))`;
    const args = ['-e', code, join(checkout, 'test/ini/ldap.ini')];
    expect(await run(process.execPath, args, folder)).toBe('LdapRealm,LdapRealm\n');
  });
});

function itGuardsRoutes(installed: () => InstalledApp, nestMajor: number) {
  let script: string;
  beforeAll(async () => {
    script = await installed().compile(new URL('./guarded-app.ts', import.meta.url));
  });

  it('brings in no package for another transport, and no optional peer', () => {
    const { packages } = installed();
    expect(packages['@nestjs/core']).toMatch(new RegExp(`^${nestMajor}\\.`));
    const unwanted = /graphql|apollo|mercurius|socket|^ws$|microservices|swagger|passport/;
    const isUnwanted = (name: string) =>
      unwanted.test(name) || name in manifest.peerDependenciesMeta;
    expect(Object.keys(packages).filter(isUnwanted)).toEqual([]);
  });

  it.each(['import', 'require'])(
    'has a Redis backend for %s that needs "redis" only for a URL',
    async (load) => {
      const code = `Promise.resolve(${load}('nestjs-shiro/redis'))
      .then(({ redisBackend }) => redisBackend({ url: 'redis://127.0.0.1:1' }).open({ trustCacheUntil() {} }))
      .catch((error) => console.log(error.message))`;
      expect(await run(process.execPath, ['-e', code], installed().folder)).toContain(
        'or give an ioredis client',
      );
    },
  );

  it('reads a shiro.ini that has LDAP realms, and says that they need ldapts', async () => {
    const args = ['node_modules/.bin/nestjs-shiro', 'check', join(checkout, 'test/ini/ldap.ini')];
    expect(await run(process.execPath, args, installed().folder)).toMatch(
      /needs ldapts.*no errors/s,
    );
  });

  describe.each(['Express', 'Fastify'])('on %s', (adapter) => {
    let server: Fixture;
    beforeAll(async () => void (server = await installed().start(script, [adapter])));
    afterAll(() => server?.stop());

    const call = (method: string, path: string, user?: string, password = `${user}-password`) =>
      fetch(server.url + path, {
        method,
        headers: user ? { authorization: `Basic ${btoa(`${user}:${password}`)}` } : {},
      });

    it('enforces a chain', async () => {
      expect((await call('GET', '/health')).status).toBe(200);
      expect((await call('GET', '/admin/report')).status).toBe(401);
      expect((await call('GET', '/admin/report', 'alice', 'wrong')).status).toBe(401);
      expect((await call('GET', '/admin/report', 'bob')).status).toBe(403);
      expect((await call('GET', '/admin/report', 'alice')).status).toBe(200);
    });

    it('enforces a chain where no controller answers', async () => {
      expect((await call('GET', '/admin/missing')).status).toBe(401);
      expect((await call('GET', '/admin/missing', 'bob')).status).toBe(403);
      expect((await call('GET', '/admin/missing', 'alice')).status).toBe(404);
    });

    it('enforces a decorator, and hands the handler its subject', async () => {
      expect((await call('PUT', '/docs/1')).status).toBe(401);
      expect((await call('PUT', '/docs/2', 'bob')).status).toBe(403);
      const allowed = await call('PUT', '/docs/1', 'bob');
      expect([allowed.status, await allowed.json()]).toEqual([200, { mayPublish: false }]);
      expect(await (await call('PUT', '/docs/2', 'alice')).json()).toEqual({ mayPublish: true });
    });
  });
}
