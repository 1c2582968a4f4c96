import { describe, expect, it } from '@jest/globals';
import { Controller, Get } from '@nestjs/common';
import {
  CurrentSubject,
  ModularRealmAuthorizer,
  Public,
  RequiresPermissions,
  RequiresRoles,
  type ShiroOptions,
  type Subject,
} from 'nestjs-shiro';
import { JwtRealm } from 'nestjs-shiro/jwt';
import { createSubject } from 'nestjs-shiro/testing';
import { down, granting, realmOf, startForTest } from '../authorization/support.js';
import { expected, secret, sign } from '../jwt/tokens.js';
import { docRecords, DocsController } from '../records/docs.js';
import { Accounts } from '../sessions/accounts.js';
import { API, credentials, REMEMBER, useSite } from '../sessions/site.js';
import { ADAPTERS, type AdapterName } from '../support/app.js';

const READ_ONLY = { permissions: ['doc:read'] };
const limitedTo = (limitTo: unknown) => ({ headers: { 'x-limit': JSON.stringify(limitTo) } });

/** Alice is an admin, who may do everything. */
async function start(shiro: ShiroOptions = {}, adapter?: AdapterName) {
  let subject!: Subject;
  @Controller()
  class Routes {
    @Get('subject') @Public() show(@CurrentSubject() current) {
      subject = current;
    }
    @Get('chain/:kind') @Public() chain() {}
    @Get('read') @RequiresPermissions('doc:read') read() {}
    @Get('delete') @RequiresPermissions('doc:delete') delete() {}
    @Get('admin') @RequiresRoles('admin') admin() {}
  }
  const app = await startForTest({
    adapter,
    controllers: [Routes, ...(shiro.records ? [DocsController] : [])],
    shiro: {
      identify: ({ headers }) => ({
        principal: 'alice',
        limitTo: JSON.parse(headers['x-limit'] ?? 'null'),
      }),
      realms: [realmOf('users', { roles: ['admin'] })],
      rolePermissions: { admin: ['*'] },
      ...shiro,
    },
  });
  const subjectFor = async (limitTo: unknown) => (
    await app.send('/subject', limitedTo(limitTo)),
    subject
  );
  return Object.assign(app, { subjectFor });
}

describe.each(ADAPTERS)('a limit from identify, on %s', (adapter) => {
  it('holds in filters and decorators, and leaves the cached owner whole', async () => {
    const chains = {
      '/chain/read': 'perms[doc:read]',
      '/chain/delete': 'perms[doc:delete]',
      '/chain/admin': 'roles[admin]',
      '/chain/rest': 'rest[user]',
    };
    const app = await start({ chains }, adapter);
    const paths = [
      '/read',
      '/chain/read',
      '/delete',
      '/chain/delete',
      '/chain/rest',
      '/admin',
      '/chain/admin',
    ];
    const allowed = async (limitTo: unknown) => {
      const statuses = await Promise.all(paths.map((path) => app.status(path, limitedTo(limitTo))));
      expect(statuses.filter((status) => status !== 200 && status !== 403)).toEqual([]);
      return paths.filter((_, place) => statuses[place] === 200);
    };
    expect(await allowed(READ_ONLY)).toEqual(['/read', '/chain/read']);
    expect(await allowed(null)).toEqual(paths);
    expect(await allowed({ roles: ['admin'] })).toEqual(['/admin', '/chain/admin']);
    expect(await allowed({})).toEqual([]);
    expect(app.logs.join()).toContain('for a login with a limitTo');
  });
});

describe('a limit', () => {
  it('grants nothing by itself', async () => {
    const app = await start({ realms: [realmOf('users', granting('doc:read'))] });
    const everything = limitedTo({ roles: ['admin'], permissions: ['*'] });
    const statuses = ['/read', '/delete', '/admin'].map((path) => app.status(path, everything));
    expect(await Promise.all(statuses)).toEqual([200, 403, 403]);
  });

  it('outweighs a strategy that grants everything', async () => {
    const app = await start({ authorizationStrategy: { decide: () => true } });
    expect(await app.status('/delete', limitedTo(READ_ONLY))).toBe(403);
  });

  it('allows the roles below one that it names', async () => {
    const app = await start({ roleHierarchy: { admin: ['editor'], editor: ['viewer'] } });
    const subject = await app.subjectFor({ roles: ['editor'] });
    expect(subject.listGrants()).toEqual({ roles: ['editor', 'viewer'], permissions: [] });
  });

  it("holds where the app gives the subject's principals to the authorizer", async () => {
    const app = await start();
    const { principals } = await app.subjectFor(READ_ONLY);
    const authorizer = app.app.get(ModularRealmAuthorizer);
    expect(await authorizer.isPermitted(principals!, 'doc:read')).toBe(true);
    expect(await authorizer.isPermitted(principals!, 'doc:delete')).toBe(false);
    expect(await authorizer.hasRole(principals!, 'admin')).toBe(false);
  });

  it('shows in an explanation', async () => {
    const subject = await (await start()).subjectFor(READ_ONLY);
    expect(subject.explain('doc:delete')).toEqual({
      permitted: false,
      realms: [
        { realm: 'users', outcome: 'granted' },
        { realm: '(limitTo)', outcome: 'denied' },
      ],
      nearest: [{ realm: '(limitTo)', grant: 'doc:read' }],
    });
    expect(subject.explain('doc:read')).toMatchObject({
      grantedBy: { realm: 'users', role: 'admin' },
      realms: [{ outcome: 'granted' }, { realm: '(limitTo)', outcome: 'granted' }],
    });
  });

  it('gives 503 in an outage only for what it allows', async () => {
    const app = await start({ realms: [realmOf('users', down)] });
    expect(await app.status('/read', limitedTo(READ_ONLY))).toBe(503);
    expect(await app.status('/delete', limitedTo(READ_ONLY))).toBe(403);
    const subject = await app.subjectFor(READ_ONLY);
    expect(() => subject.listGrants()).toThrow('Unavailable');
    expect(() => subject.permittedValues('doc:read:?')).toThrow('Unavailable');
  });

  it('lists no grant that is too long for a browser to read', async () => {
    const long = (letter: string) => letter.repeat(3000);
    const app = await start({ realms: [realmOf('users', granting(`${long('a')}:*`, 'doc:*'))] });
    const subject = await app.subjectFor({ permissions: [`*:${long('b')}`] });
    expect(subject.listGrants().permissions).toEqual([`doc:${long('b')}`]);
  });

  it('refuses to list a million overlaps, and still answers checks', () => {
    const thousand = (textOf) => Array.from({ length: 1000 }, (_, place) => textOf(place));
    const subject = createSubject({
      permissions: thousand((id) => `doc:*:${id}`),
      limitTo: { permissions: thousand((action) => `doc:a${action}`) },
    });
    expect(() => subject.listGrants()).toThrow('Shorten the limit');
    expect(subject.isPermitted('doc:a1:2')).toBe(true);
  });

  it('refuses as well where the million pairs have nothing in common', () => {
    const thousand = (textOf) => Array.from({ length: 1000 }, (_, place) => textOf(place));
    const subject = createSubject({
      permissions: thousand((id) => `doc:*:${id}`),
      limitTo: { permissions: thousand((action) => `doc:a${action}:other`) },
    });
    expect(() => subject.listGrants()).toThrow('Shorten the limit');
  });

  it('skips a malformed entry, with a warning', async () => {
    const app = await start();
    const subject = await app.subjectFor({ permissions: ['doc::', 'doc:read'] });
    expect(subject.listGrants().permissions).toEqual(['doc:read']);
    expect(app.logs.join()).toContain('A "limitTo" gave 1 malformed permission');
  });

  it.each([
    [['doc:read'], 'gave an array as "limitTo"'],
    ['doc:read', 'gave a string as "limitTo"'],
    ['', 'gave an empty string as "limitTo"'],
    [false, 'gave false as "limitTo"'],
    [{ permission: ['doc:read'] }, 'gave an object with "permission"'],
    [{ permissions: '*' }, 'gave limitTo.permissions as the string'],
  ])('of %j is an error', async (limitTo, message) => {
    const app = await start();
    expect(await app.status('/read', limitedTo(limitTo))).toBe(500);
    expect(app.logs.join()).toContain(message);
  });

  it('has at most 10 000 entries', async () => {
    const app = await start({
      identify: ({ headers }) => ({
        principal: 'alice',
        limitTo: { roles: ['admin'], permissions: Array(Number(headers['x-limit'])).fill('doc') },
      }),
    });
    expect(await app.status('/read', limitedTo(9_999))).toBe(200);
    expect(await app.status('/read', limitedTo(10_000))).toBe(500);
    expect(app.logs.join()).toContain('over 10000 entries');
  });

  it('is refused from getAuthorizationInfo, where it would do nothing', async () => {
    const app = await start({
      realms: [realmOf('users', { roles: ['admin'], limitTo: READ_ONLY })],
    });
    expect(await app.status('/delete')).toBe(503);
    expect(app.logs.join()).toContain('Give it from getAuthenticationInfo');
  });

  it('can be given to a subject of a test', () => {
    const subject = createSubject({
      roles: ['admin'],
      permissions: ['doc:*:7'],
      limitTo: READ_ONLY,
    });
    expect(subject.listGrants()).toEqual({ roles: [], permissions: ['doc:read:7'] });
  });
});

describe('a limit on records', () => {
  it("finds those in one scope of the owner's and another of its own, and loads each once", async () => {
    const type = docRecords();
    type.scopes.dept = async () => ({ deptId: 1 });
    const app = await start({
      records: [type as any],
      realms: [realmOf('users', granting('doc:*:*:own'))],
    });
    const sent = limitedTo({ permissions: ['doc:read:*:dept'] });
    expect((await app.send('/docs', sent)).body).toEqual([1]);
    type.calls.length = 0;
    expect(await app.status('/docs/1', sent)).toBe(200);
    expect(type.calls).toEqual(['load 1', 'own']);
    expect([await app.status('/docs/2', sent), await app.status('/docs/3', sent)]).toEqual([
      403, 403,
    ]);
  });

  it("runs no scope of the owner's for an action that it rules out", async () => {
    const type = docRecords();
    const app = await start({
      records: [type as any],
      realms: [realmOf('users', granting('doc:*:*:own'))],
    });
    expect((await app.send('/docs', limitedTo({ permissions: ['doc:edit'] }))).body).toEqual([]);
    expect(type.calls).toEqual([]);
  });

  it('does not lift a limit of the type that depends on a role which it leaves out', async () => {
    const read = (subject) =>
      subject.hasRole('contractor') ? { status: 'published' } : { id: { gt: 0 } };
    const app = await start({
      records: [docRecords({ limits: { read } }) as any],
      realms: [realmOf('users', { roles: ['contractor'], permissions: ['doc'] })],
    });
    expect((await app.send('/docs', limitedTo(READ_ONLY))).body).toEqual([2]);
    expect(await app.status('/docs/1', limitedTo(READ_ONLY))).toBe(403);
  });
});

describe.each(ADAPTERS)('a limit in a session, on %s', (adapter) => {
  const second = Object.assign(new Accounts(), { name: 'second' });
  const site = useSite(adapter, { realms: [second], rolePermissions: { admin: ['*'] } });
  const add = () => site.accounts.add({ roles: ['admin'], login: { limitTo: READ_ONLY } });
  const grantsIn = async (jar) =>
    (await site.run(jar, (subject) => subject.listGrants())).body.result;
  const ONLY_READ = { roles: [], permissions: ['doc:read'] };

  it('lasts, also through remember-me', async () => {
    const jar = await site.loggedIn(add(), { rememberMe: true });
    const remembered = jar.copy(REMEMBER);
    for (const each of [jar, remembered, remembered])
      expect(await grantsIn(each)).toEqual(ONLY_READ);
  });

  it('is not lifted by runAs, nor by releasing it', async () => {
    const jar = await site.loggedIn(add());
    const admin = site.accounts.add({ roles: ['admin'] });
    const { body } = await site.run(
      jar,
      async (subject) => (await subject.runAs(admin), subject.listGrants()),
    );
    expect([body.result, await grantsIn(jar)]).toEqual([ONLY_READ, ONLY_READ]);
    await site.run(jar, (subject) => subject.releaseRunAs());
    expect(await grantsIn(jar)).toEqual(ONLY_READ);
  });

  it.each([
    [undefined, 'doc:read'],
    [{ permissions: ['doc:*:7', 'user'] }, 'doc:read:7'],
  ])('holds beside a realm that accepts the login with the limit %j', async (limitTo, left) => {
    const name = second.add({ login: { limitTo } }, add());
    const jar = await site.loggedIn(name);
    expect((await grantsIn(jar)).permissions).toEqual([left]);
    const { body } = await site.run(jar, (subject) => subject.isPermitted('doc:read:8'));
    expect(body.result).toBe(left === 'doc:read');
  });

  it('is not left out because the realm that gives it is down', async () => {
    const name = second.add(
      { login: { limitTo: READ_ONLY } },
      site.accounts.add({ roles: ['admin'] }),
    );
    await site.loggedIn(name);
    expect(site.logs.join()).toContain('"second" limits a login that another realm accepts too');
    second.add({ duringLogin: down }, name);
    expect(await site.status('/login', { json: credentials(name), headers: API })).toBe(503);
  });

  it('is not missed by a login that was under way when it was set', async () => {
    const name = site.accounts.add({
      duringLogin() {
        site.accounts.add({ login: { limitTo: READ_ONLY } }, name);
        return site.security.logoutEverywhere(name);
      },
    });
    expect(await site.status('/login', { json: credentials(name), headers: API })).toBe(503);
    expect(await site.security.sessionsOf(name)).toEqual([]);
  });

  it('is not stored if the user was logged out everywhere while it was read', async () => {
    const name = add();
    let resume!: () => void;
    let reached!: () => void;
    const isReading = new Promise<void>((resolve) => (reached = resolve));
    const account = site.accounts.byName.get(name)!;
    account.duringLogin = () => {
      account.duringLogin = undefined;
      return new Promise<void>((resolve) => ((resume = resolve), reached()));
    };
    const login = site.status('/login', { json: credentials(name), headers: API });
    await isReading;
    await site.security.logoutEverywhere(name);
    resume();
    expect([await login, await site.security.sessionsOf(name)]).toEqual([503, []]);
  });
});

describe("a JWT's scopes as its limit", () => {
  it.each([
    [{ scope: 'openid doc:read' }, {}, [200, 403, 403]],
    [{ scope: 'doc:read doc:delete' }, {}, [200, 200, 403]],
    [{ scope: 'doc:read doc' }, { allowedScopes: ['doc:read'] }, [200, 403, 403]],
    [{}, {}, [403, 403, 403]],
    [{ scope: 7 }, {}, [401, 401, 401]],
  ])('for %j with %j', async (claims, options, statuses) => {
    const jwt = new JwtRealm({ ...expected, secret, limitClaim: 'scope', ...options });
    const realms = [jwt, realmOf('users', { roles: ['admin'] })];
    const app = await start({ realms, identify: undefined, authSchemes: ['bearer'] });
    const headers = { authorization: `Bearer ${await sign(claims)}` };
    const given = ['/read', '/delete', '/admin'].map((path) => app.status(path, { headers }));
    expect(await Promise.all(given)).toEqual(statuses);
  });
});
