import { describe, expect, it } from '@jest/globals';
import { Controller, Get, VersioningType } from '@nestjs/common';
import { ConfigurationError } from 'nestjs-shiro';
import { ADAPTERS, startApp, type AppSetup } from '../support/app.js';
import { as, USERS } from './users.js';

@Controller()
class AdminController {
  @Get('admin/:id')
  admin() {
    return 'admin';
  }
  @Get('health')
  health() {
    return 'health';
  }
}

const prefix = (app) => app.setGlobalPrefix('api');
const version = (app) => app.enableVersioning({ type: VersioningType.URI, defaultVersion: '1' });
const both = (app) => (prefix(app), version(app));

describe.each(ADAPTERS)('start-up, on %s', (adapter) => {
  const start = (chains, prepare?: AppSetup['prepare']) =>
    startApp({ adapter, controllers: [AdminController], shiro: { ...USERS, chains }, prepare });

  async function refusalOf(chains, prepare?: AppSetup['prepare']) {
    const error = await start(chains, prepare).then(
      (app) => app.close(),
      (thrown) => thrown,
    );
    expect(error).toBeInstanceOf(ConfigurationError);
    return error.message;
  }

  it.each([
    ['role[admin]', 'unknown filter "role". Did you mean "roles"?'],
    ['AUTHC', 'unknown filter "AUTHC"'],
    ['constructor', 'unknown filter "constructor"'],
    ['', 'names no filter'],
    ['authc,', 'is not a filter'],
    ['authc roles[admin]', '"authc roles[admin]" is not a filter'],
    ['roles[a] perms[b]', '"roles[a] perms[b]" is not a filter'],
    ['roles[admin', 'without its partner'],
    ['perms["a:b]', 'without its partner'],
    ['perms[]', '"perms[]" has an empty argument'],
    ['perms[a,,b]', 'empty argument'],
    ['perms[""]', 'empty argument'],
    ['perms', 'names no permissions'],
    ['anyPerms', 'names no permissions'],
    ['roles', 'names no roles'],
    ['anyRoles', 'names no roles'],
    ['rest', 'filter rest: It names no'],
    ['perms[doc:]', '"doc:"'],
    ['anyPerms[a, doc::read]', '"doc::read"'],
    ['rest[:doc]', ':doc'],
    ['perms[doc:{id}]', '{id} cannot be filled'],
    ['roles[{id}]', 'placeholder'],
    ['authc[admin]', 'takes no arguments'],
    ['authc[permissive, admin]', 'takes no arguments'],
    ['user[permissive]', 'takes no arguments'],
    ['anon[GET]', 'takes no arguments'],
    ['noAccess[bob]', 'takes no arguments'],
    ['authcBasic[admin]', '"ADMIN" is no HTTP method'],
  ])('stops at the definition %j', async (definition, words) => {
    const message = await refusalOf({ '/admin/**': definition });
    expect(message).toContain('Chain "/admin/**"');
    expect(message).toContain(words);
  });

  it.each([
    ['admin/**', 'Write "/admin/**"'],
    ['POST admin/**', 'Write "/admin/**"'],
    ['**', 'Write "/**"'],
    ['/admin/:id', 'Write "/admin/*"'],
    ['/admin/{id}', 'Write "/admin/*"'],
    ['/admin/{*path}', 'Write "/admin/**"'],
    ['/admin/*path', 'Write "/admin/**"'],
    ['/admin/(.*)', 'Write "/admin/**"'],
    ['/admin{/:id}', 'Write "/admin/**"'],
    ['/{admin,staff}/**', 'braces'],
    ['/admin//x', 'Write "/admin/x"'],
    ['/admin/../x', 'dot segment'],
    ['/admin?tab=1', 'Write "/admin"'],
    ['/caf%C3%A9', 'escape'],
    ['/admin\\x', 'backslash'],
    ['PSOT /admin/**', 'Did you mean "POST"?'],
    ['GET POST /admin/**', 'no HTTP method'],
    ['GET|POST /admin/**', 'GET|POST'],
  ])('stops at the pattern %j', async (key, words) => {
    const message = await refusalOf({ [key]: 'authc' });
    expect(message).toContain(`Chain ${JSON.stringify(key)}`);
    expect(message).toContain(words);
  });

  it.each([
    [{ '/admin/**': ['authc'] }, 'rule "/admin/**"'],
    [{ '/admin/**': undefined }, 'rule "/admin/**"'],
    [['/admin/**', 'authc'], 'rule 1'],
    [new Map([['/admin/**', 'authc']]), 'chains'],
    ['/admin/** = authc', 'chains'],
  ])('stops at chains of the shape %p', async (chains, words) => {
    expect(await refusalOf(chains)).toContain(words);
  });

  it.each([
    ['/admin/**', '/api/admin/**', prefix],
    ['GET /admin/*', 'GET /api/admin/*', prefix],
    ['/admin/1', '/api/admin/1', prefix],
    ['/admin/**', '/v1/admin/**', version],
    ['/admin/**', '/api/v1/admin/**', both],
    ['/api/admin/**', '/api/v1/admin/**', both],
    ['/v1/admin/**', '/api/v1/admin/**', both],
  ])('stops at %s and suggests %s, which works', async (short, full, prepare) => {
    const message = await refusalOf({ [short]: 'roles[admin]', '/**': 'anon' }, prepare);
    expect(message).toContain(`Chain "${short}"`);
    expect(message).toContain(`Write "${full}"`);

    const app = await start({ [full]: 'roles[admin]', '/**': 'anon' }, prepare);
    try {
      const path = full.replace('GET ', '').replace(/\*+$/, '1');
      expect([await app.status(path), await app.status(path, as('alice'))]).toEqual([401, 200]);
    } finally {
      await app.close();
    }
  });

  it('accepts a short rule for a route that the prefix excludes', async () => {
    const app = await start({ '/health': 'authc', '/**': 'anon' }, (each) =>
      each.setGlobalPrefix('api', { exclude: ['health'] }),
    );
    try {
      expect(await app.status('/health')).toBe(401);
    } finally {
      await app.close();
    }
  });

  it('warns of a short rule beside one for the whole prefix', async () => {
    const app = await start({ '/admin/**': 'roles[admin]', '/api/**': 'authc' }, prefix);
    await app.close();
    expect(app.logs.join('\n')).toMatch(/^warn: .*Chain "\/admin\/\*\*".*prefix/m);
  });

  it('checks the prefix in replaceChains too', async () => {
    const app = await start({ '/**': 'authc' }, prefix);
    try {
      const replacing = app.security.replaceChains({ '/admin/**': 'authc', '/**': 'anon' });
      await expect(replacing).rejects.toThrow('Write "/api/admin/**"');
      expect(await app.status('/api/admin/1')).toBe(401);
    } finally {
      await app.close();
    }
  });
});

it.each([
  ['Promise', Promise.resolve({ '/**': 'authc' })],
  ['Map', new Map([['/**', 'authc']])],
])('names a %s that is given as the chains', async (kind, chains: any) => {
  await expect(startApp({ shiro: { chains } })).rejects.toThrow(
    new RegExp(`"chains" must be .* but it is a ${kind}\\.`),
  );
});
