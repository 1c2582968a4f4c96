import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { send } from '../support/app.js';
import {
  checkout,
  INSTALL_TIMEOUT,
  installBesideNest11,
  type InstalledApp,
  manifest,
  run,
} from './install.js';

const optionalPeers = Object.keys(manifest.peerDependenciesMeta);

it('every optional peer has the range "*", the only one that npm matches with each prerelease', () => {
  expect(optionalPeers.filter((name) => manifest.peerDependencies[name] !== '*')).toEqual([]);
});

const PROJECTS = [
  {
    type: 'commonjs',
    dependencies: {
      '@nestjs/swagger': '^8',
      'cache-manager': '^5',
      'drizzle-orm': '1.0.0-rc.6',
      jose: '^5',
      'openid-client': '^5',
      redis: '^4',
    },
  },
  {
    type: 'module',
    dependencies: {
      '@nestjs/swagger': '^7',
      'cache-manager': '^4',
      'drizzle-orm': '^0.25',
      jose: '^4',
      kysely: '^0.23',
      ldapts: '^7',
      'openid-client': '^6',
      otpauth: '^8',
      redis: '^3',
      typeorm: '^0.2',
      // The lowest that Nest allows.
      'reflect-metadata': '0.1.12',
      rxjs: '7.1.0',
    },
  },
] as const;

// These versions of @nestjs/swagger ask for Nest 10, so the app needs this with or without us.
const overrides = {
  '@nestjs/swagger': { '@nestjs/common': '$@nestjs/common', '@nestjs/core': '$@nestjs/core' },
  '@nestjs/mapped-types': { '@nestjs/common': '$@nestjs/common' },
  '@fastify/static': '^8',
};

const OIDC = `new (await load('nestjs-shiro/oidc')).OidcRealm({
  issuer: 'http://127.0.0.1:1', clientId: 'app', redirectUrl: 'http://127.0.0.1:1/back' })`;
const JWT = `new (await load('nestjs-shiro/jwt')).JwtRealm({
  issuer: 'us', audience: 'app', secret: 'x'.repeat(32), algorithms: ['HS256'] })`;
const LDAP = `new (await load('nestjs-shiro/ldap')).LdapRealm({
  url: 'ldap://127.0.0.1:1', userDnTemplate: 'uid={0},dc=test' })`;

/** Defines `start(options)`, which gives an app with no server. */
const START = `
  await load('reflect-metadata');
  const shiro = await load('nestjs-shiro');
  const { NestFactory } = await load('@nestjs/core');
  const start = (options) => NestFactory.createApplicationContext(
    shiro.ShiroModule.forRoot(options), { logger: false, abortOnError: false });`;

describe.each(PROJECTS)('an app that has $dependencies', ({ type, dependencies }) => {
  let app: InstalledApp;
  beforeAll(async () => {
    app = await installBesideNest11({ type, dependencies, overrides });
  }, INSTALL_TIMEOUT);
  afterAll(() => app?.remove());

  it('installs, type-checks without the typings of those packages, and guards its routes', async () => {
    const script = await app.compile(new URL('./guarded-app.ts', import.meta.url));
    const tsc = [join(checkout, 'node_modules/typescript/bin/tsc'), '--listFilesOnly'];
    const typings = await run(process.execPath, tsc, app.folder);
    const isRead = (name: string) => typings.includes(`/node_modules/${name}/`);
    expect([manifest.name, ...optionalPeers].filter(isRead)).toEqual([manifest.name]);

    const server = await app.start(script, ['Express']);
    const status = async (path: string, basic?: string) =>
      (await send(server.port, path, { method: 'PUT', basic })).status;
    try {
      expect(await status('/docs/1')).toBe(401);
      expect(await status('/docs/1', 'bob:bob-password')).toBe(200);
      expect(await status('/docs/2', 'bob:bob-password')).toBe(403);
    } finally {
      await server.stop();
    }
  });

  it('gets its requirements into the OpenAPI document', async () => {
    const script = await app.compile(new URL('./older-peers-app.ts', import.meta.url));
    const paths = JSON.parse(await run(process.execPath, [script], app.folder));
    expect(paths['/api/health'].get).not.toHaveProperty('security');
    expect(paths['/api/docs/{id}'].put).toMatchObject({
      security: [{ basic: [] }],
      responses: { 401: expect.anything(), 403: expect.anything() },
      'x-required-permissions': [{ all: ['doc:edit:{id}'] }],
    });
    const needsFileRead = (path: string) => JSON.stringify(paths[path]).includes('file:read');
    expect(Object.keys(paths).filter(needsFileRead)).toEqual([
      '/api/files/*path',
      '/api/folders/{*path}',
      '/api/versions{/{id}}',
      '/api/old/*',
      '/api/older/{0}',
    ]);
  });

  describe.each(['import', 'require'])('through %s', (loader) => {
    /** What the code returns, or the name and message of what it throws. */
    async function outcomeOf(code: string): Promise<unknown> {
      const script = `const load = async (name) => ${loader}(name);
        (async () => { ${code} })()
          .catch((error) => error.name + ': ' + error.message)
          .then((outcome) => { console.log(JSON.stringify(outcome ?? null)); process.exit(); })`;
      const args = ['--input-type=commonjs', '-e', script];
      return JSON.parse(await run(process.execPath, args, app.folder));
    }

    it('is told which jose or openid-client a realm needs', async () => {
      expect(await outcomeOf(JWT)).toMatch(/^ConfigurationError: .*needs jose 6/);
      expect(await outcomeOf(OIDC)).toMatch(
        dependencies['openid-client'] === '^5'
          ? /^ConfigurationError: .*needs openid-client 6/
          : /^ConfigurationError: .*needs jose 6/,
      );
    });

    it.each([
      ['url', `'redis://127.0.0.1:1'`],
      ['client', `require('redis').createClient({ url: 'redis://127.0.0.1:1' })`],
    ])('does not start with its redis as "%s"', async (option, value) => {
      const code = `${START}
        const { redisBackend } = await load('nestjs-shiro/redis');
        await start({ backend: redisBackend({ ${option}: ${value} }) });`;
      expect(await outcomeOf(code)).toMatch(
        new RegExp(`^ConfigurationError: .*"redisBackend.${option}" needs redis 5 .*Upgrade`),
      );
    });

    if ('typeorm' in dependencies) {
      it.each([
        ['typeorm', 'needs TypeORM 0.3.23'],
        ['drizzle', 'needs drizzle-orm 0.28.3'],
        ['kysely', 'needs Kysely 0.27'],
      ])('is told that nestjs-shiro/%s %s', async (name, message) => {
        expect(await outcomeOf(`await load('nestjs-shiro/${name}')`)).toMatch(
          new RegExp(`^ConfigurationError: .*${message}`),
        );
      });

      it('is told which otpauth a realm needs', async () => {
        const code = `new (await load('nestjs-shiro/totp')).TotpRealm({})`;
        expect(await outcomeOf(code)).toMatch(/^ConfigurationError: .*needs otpauth 9/);
      });

      it('is told which ldapts a realm needs', async () => {
        expect(await outcomeOf(LDAP)).toMatch(/^ConfigurationError: .*needs ldapts 8/);
      });
    }

    if (dependencies['cache-manager'] === '^4') {
      it.each(['cache', 'multiCaching([cache])'])(
        'does not start with %s as cache.store',
        async (store) => {
          const code = `${START}
            const { caching, multiCaching } = require('cache-manager');
            const cache = caching({ store: 'memory' });
            await start({ cache: { store: ${store} } });`;
          expect(await outcomeOf(code)).toMatch(
            /^ConfigurationError: .*"cache.store" needs cache-manager 5 .*Upgrade/,
          );
        },
      );
    } else {
      it('shares grants through cache.store, for the ttl or until they are invalidated', async () => {
        const code = `${START}
          const store = await require('cache-manager').caching('memory');
          async function reads(permissions) {
            const realms = [{ name: 'db', getAuthorizationInfo: () => ({ permissions }) }];
            const app = await start({ realms, cache: { store, ttl: 600000 } });
            const may = await app.get(shiro.ModularRealmAuthorizer).isPermitted('alice', 'doc:read');
            await new Promise(setImmediate);
            return { may, security: app.get(shiro.SecurityManager) };
          }
          const [first, second] = [await reads(['doc:read']), await reads([])];
          const key = (await store.store.keys()).find((each) => each.includes(':grants:'));
          const minutes = Math.ceil((await store.store.ttl(key) - 1000) / 60000);
          await second.security.invalidate('alice');
          return [first.may, second.may, minutes, (await reads([])).may];`;
        expect(await outcomeOf(code)).toEqual([true, true, 10, false]);
      });
    }
  });
});
