import { describe, expect, it, jest } from '@jest/globals';
import { UnavailableError } from 'nestjs-shiro';
import {
  deferred,
  down,
  freezeClock,
  granting,
  never,
  realmOf,
  settle,
  startContext,
} from './support.js';

function* repeat(text: string, times = Infinity) {
  for (let count = 0; count < times; count++) yield text;
}

it('an endless role in rolePermissions stops start-up', async () => {
  const rolePermissions = { reader: repeat('doc:read') as any };
  await expect(startContext({ rolePermissions })).rejects.toThrow(/"reader".*over 1000000/);
});

describe("a realm's answer", () => {
  it('may hold any iterables', async () => {
    const answer = () => ({ roles: new Set(['reader']), permissions: repeat('doc:read', 2) });
    const { may, authorizer } = await startContext({ realms: [realmOf('db', answer)] });
    expect(await may('alice', 'doc:read')).toBe(true);
    expect(await authorizer.hasRole('alice', 'reader')).toBe(true);
  });

  it.each([
    ['a string for permissions', { permissions: 'doc:*' }, 'permissions as the string'],
    ['a String object', { permissions: new String('doc:*') }, 'Give an array of strings'],
    ['a string for roles', { roles: 'admin' }, 'roles as the string'],
    ['a promise for a list', { permissions: Promise.resolve(['*']) }, 'Give an array'],
    ['a bare list', ['*'], 'gave an array'],
    ['a bare string', '*', 'gave a string'],
    ['true', true, 'gave true'],
  ])('is a failure if it is %s', async (_, answer, message) => {
    const { may, logs } = await startContext({ realms: [realmOf('db', answer)] });
    await expect(may('alice', 'user:delete')).rejects.toThrow(UnavailableError);
    expect(logs.filter((line) => line.startsWith('error')).join()).toContain(message);
  });

  it('loses only its malformed entries, with a warning', async () => {
    const permissions = ['user:', '', null, ['*'], 'doc::1', 'doc:read'];
    const { may, logs } = await startContext({ realms: [realmOf('db', { permissions })] });
    expect(await may('alice', 'doc:read')).toBe(true);
    expect(await may('alice', 'user:delete')).toBe(false);
    expect(await may('alice', 'doc:edit:1')).toBe(false);
    expect(logs.join('\n')).toMatch(/warn: The realm "db" gave 3 malformed/);
    expect(logs.join('\n')).toMatch(/warn: The realm "db" .* 2 are not strings/);
  });

  it('is copied, so changing it later grants nothing', async () => {
    const answer = { roles: [] as string[], permissions: ['doc:read'] };
    const { may, authorizer } = await startContext({ realms: [realmOf('db', answer)] });
    await may('alice', 'doc:read');
    answer.permissions.push('*');
    answer.roles.push('admin');
    expect(await may('alice', 'doc:edit')).toBe(false);
    expect(await authorizer.hasRole('alice', 'admin')).toBe(false);
  });

  it('may hold 1 000 000 grants and no more, counting those of its roles', async () => {
    const realm = realmOf('db', ({ primary }) => ({
      permissions: repeat('a', primary === 'endless' ? Infinity : 1_000_000),
      roles: [primary],
    }));
    const { may, logs } = await startContext({ realms: [realm], rolePermissions: { over: ['b'] } });
    expect(await may('full', 'a')).toBe(true);
    await expect(may('over', 'a')).rejects.toThrow(UnavailableError);
    await expect(may('endless', 'a')).rejects.toThrow(UnavailableError);
    expect(logs.filter((line) => /^error.*1000000 grants/.test(line))).toHaveLength(2);
  });

  it('is ignored once realmTimeout has passed', async () => {
    const late = deferred();
    const realm = realmOf('db', late.promise);
    const { may, logs } = await startContext({ realms: [realm], realmTimeout: 20 });
    await expect(may('alice', 'doc:read')).rejects.toThrow(UnavailableError);
    expect(logs.join('\n')).toContain('gave no answer within 20 ms');
    late.resolve(granting('*'));
    await settle();
    realm.answer = granting();
    expect(await may('alice', 'doc:read')).toBe(false);
  });
});

describe('rolePermissions', () => {
  const roleOfName = () => realmOf('db', ({ primary }) => ({ roles: primary.split('+') }));
  const table = { editor: ['doc:read,edit'], auditor: new Set(['log:read']) };

  it.each([
    ['a table', table],
    ['a function', async (role: string) => new Map(Object.entries(table)).get(role)],
  ])('as %s gives each role its permissions', async (_, rolePermissions) => {
    const { may } = await startContext({ realms: [roleOfName()], rolePermissions });
    expect(await may('editor+auditor', 'doc:edit')).toBe(true);
    expect(await may('editor+auditor', 'log:read')).toBe(true);
    for (const role of ['auditor', 'Editor', 'constructor', '__proto__']) {
      expect(await may(role, 'doc:edit')).toBe(false);
    }
  });

  it('stops start-up on a malformed table, and names the role', async () => {
    await expect(startContext({ rolePermissions: { editor: ['doc:'] } })).rejects.toThrow(
      /role "editor".*"doc:"/,
    );
    await expect(startContext({ rolePermissions: { editor: 'doc:*' } })).rejects.toThrow(
      /"rolePermissions.editor" must be an array/,
    );
  });

  it('calls its function once for a role that many hold', async () => {
    const rolePermissions = jest.fn(async () => ['doc:read']);
    const realms = [realmOf('db', { roles: ['reader', 'reader'] })];
    const { may } = await startContext({ realms, rolePermissions });
    await Promise.all([may('alice', 'doc:read'), may('bob', 'doc:read')]);
    await may('carol', 'doc:read');
    expect(rolePermissions.mock.calls).toEqual([['reader']]);
  });

  it.each([
    ['rejects', down],
    ['hangs', never],
    ['gives a string', () => 'doc:*'],
  ])('fails the realm while its function %s', async (_, broken) => {
    let lookup: any = broken;
    const { may } = await startContext({
      realms: [roleOfName()],
      rolePermissions: () => lookup(),
      realmTimeout: 20,
    });
    await expect(may('reader', 'doc:read')).rejects.toThrow(UnavailableError);
    lookup = () => ['doc:read'];
    expect(await may('reader', 'doc:read')).toBe(true);
  });

  it('is read again after invalidate, even if a lookup was under way', async () => {
    const stale = deferred<string[]>();
    let permissions: any = stale.promise;
    const { may, security } = await startContext({
      realms: [roleOfName()],
      rolePermissions: () => permissions,
    });
    const before = may('reader', 'doc:read');
    permissions = [];
    await security.invalidate('reader');
    stale.resolve(['doc:read']);
    expect(await before).toBe(true);
    expect(await may('reader', 'doc:read')).toBe(false);
  });

  it("is never older than one ttl, though it passes through a subject's entry", async () => {
    const clock = freezeClock();
    let permissions = ['doc:read'];
    const { may } = await startContext({
      realms: [realmOf('db', { roles: ['reader'] })],
      rolePermissions: () => permissions,
      cache: { ttl: 1000 },
    });
    await may('alice', 'doc:read');
    permissions = [];
    clock.advance(999);
    expect(await may('bob', 'doc:read')).toBe(true);
    clock.advance(1);
    expect(await may('bob', 'doc:read')).toBe(false);
  });
});
