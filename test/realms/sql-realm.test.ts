import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { ConfigurationError, SqlRealm, type SqlRealmOptions } from 'nestjs-shiro';
import { describeWithPostgres } from '../support/system.js';
import {
  type Database,
  describeWithMariaDb,
  openMariaDb,
  openPglite,
  openPostgres,
  openSqlite,
} from './databases.js';
import { login, who } from './principals.js';

const SCHEMA = [
  `CREATE TABLE users (id INT PRIMARY KEY, username VARCHAR(100), password_hash VARCHAR(255),
     org VARCHAR(20), salt VARCHAR(20), locked BOOLEAN)`,
  'CREATE TABLE roles (id INT PRIMARY KEY, name VARCHAR(100))',
  'CREATE TABLE permissions (id INT PRIMARY KEY, permission VARCHAR(255))',
  'CREATE TABLE user_roles (user_id INT, role_id INT)',
  'CREATE TABLE role_permissions (role_id INT, permission_id INT)',
  `INSERT INTO users VALUES
     (1, 'alice', 'hash-a', 'acme', 'pepper', FALSE), (2, 'bob', NULL, 'acme', NULL, NULL),
     (3, 'carol', 'hash-c', 'acme', NULL, TRUE), (4, 'o''brien 密', 'hash-o', 'acme', NULL, FALSE),
     (5, 'sam', 'hash-acme', 'acme', NULL, FALSE), (6, 'sam', 'hash-globex', 'globex', NULL, FALSE),
     (7, 'dave', 'old', 'acme', NULL, FALSE), (8, 'erin', 'old', 'acme', NULL, FALSE),
     (9, 'erin', 'old', 'globex', NULL, FALSE), (10, 'Dave', 'other', 'acme', NULL, FALSE)`,
  "INSERT INTO roles VALUES (1, 'editor'), (2, 'reader'), (3, 'admin')",
  "INSERT INTO permissions VALUES (1, 'doc:edit'), (2, 'doc:read'), (3, '*')",
  'INSERT INTO user_roles VALUES (1, 1), (1, 2), (5, 3), (6, 2), (10, 3)',
  'INSERT INTO role_permissions VALUES (1, 1), (1, 2), (2, 2), (3, 3)',
];

const sorted = (values?: Iterable<string>) => [...(values ?? [])].sort();

function suite(dialect: SqlRealmOptions['dialect'], open: () => Promise<Database>) {
  return () => {
    let db: Database;
    const realm = (options?: Partial<SqlRealmOptions>) =>
      new SqlRealm({ dialect, query: db.query, ...options });
    const hashOf = async (id: number) => {
      const rows = await db.query(`SELECT password_hash FROM users WHERE id = ${id}`);
      return (rows as { password_hash: string }[])[0]!.password_hash;
    };

    beforeAll(async () => {
      db = await open();
      for (const statement of SCHEMA) await db.query(statement);
    }, 120_000);
    afterAll(() => db?.close(), 60_000);

    it.each([
      ['alice', 'hash-a'],
      ["o'brien 密", 'hash-o'],
      ['bob', null],
    ])('gives the username and stored hash of %s', async (principal, credentials) => {
      expect(await realm().getAuthenticationInfo(login(principal))).toEqual({
        principal,
        credentials,
      });
    });

    it.each(['nobody', '', 'ALICE', 'alice ', 'álice', 'alice\0', '%', "' OR '1'='1", '\ud800'])(
      'does not know %j',
      async (name) => {
        expect(await realm().getAuthenticationInfo(login(name))).toBeNull();
        expect(await realm().getAuthorizationInfo(who(name))).toBeNull();
      },
    );

    it('loads all roles and permissions in two queries, with the name bound', async () => {
      const sent: string[] = [];
      const query = (sql: string, params: string[]) => (sent.push(sql), db.query(sql, params));
      const info = await realm({ query }).getAuthorizationInfo(who('alice'));
      expect(sorted(info?.roles)).toEqual(['editor', 'reader']);
      expect(sorted(info?.permissions)).toEqual(['doc:edit', 'doc:read']);
      expect(sent).toHaveLength(2);
      expect(sent.join()).not.toContain('alice');
    });

    it('knows a user who has no grants', async () => {
      expect(await realm().getAuthorizationInfo(who('bob'))).toEqual({
        roles: [],
        permissions: [],
      });
    });

    it('keeps apart two users whose names differ only in case', async () => {
      expect(await realm().getAuthorizationInfo(who('dave'))).toEqual({
        roles: [],
        permissions: [],
      });
      expect((await realm().getAuthenticationInfo(login('Dave')))?.credentials).toBe('other');
    });

    it('prefers the principal that it gave itself', async () => {
      const subject = who('alice', undefined, { SqlRealm: 'bob' });
      expect((await realm().getAuthorizationInfo(subject))?.roles).toEqual([]);
    });

    it('refuses to choose between two rows for one username', async () => {
      await expect(realm().getAuthenticationInfo(login('sam'))).rejects.toThrow(/several rows/);
    });

    it('answers for the tenant alone', async () => {
      const tenants = realm({ tenantColumn: 'org' });
      expect(tenants.missingTenantSetting).toBeUndefined();
      expect(await tenants.getAuthenticationInfo(login('sam', 'x', 'globex'))).toMatchObject({
        credentials: 'hash-globex',
      });
      expect(await tenants.getAuthorizationInfo(who('sam', 'globex'))).toEqual({
        roles: ['reader'],
        permissions: ['doc:read'],
      });
      for (const tenant of ['globex', 'ACME', 'acme ', 'acme\0', undefined]) {
        expect(await tenants.getAuthenticationInfo(login('alice', 'x', tenant))).toBeNull();
        expect(await tenants.getAuthorizationInfo(who('alice', tenant))).toBeNull();
      }
    });

    it('reads a salt and a lock from a replaced query', async () => {
      const authentication = 'SELECT * FROM users WHERE LOWER(username) = LOWER(:username)';
      const custom = realm({ queries: { authentication } });
      expect(await custom.getAuthenticationInfo(login('ALICE'))).toEqual({
        principal: 'alice',
        credentials: 'hash-a',
        salt: 'pepper',
      });
      expect(await custom.getAuthenticationInfo(login('bob'))).toMatchObject({ principal: 'bob' });
      await expect(custom.getAuthenticationInfo(login('carol'))).rejects.toMatchObject({
        reason: 'locked-account',
      });
    });

    it('reads grants whose columns are named with a capital', async () => {
      const queries = {
        roles:
          "SELECT username AS Principal, 'staff' AS Role FROM users WHERE username = :principal",
        permissions: "SELECT 'doc:read' AS Permission FROM users WHERE username = :principal",
      };
      expect(await realm({ queries }).getAuthorizationInfo(who('alice'))).toEqual({
        roles: ['staff'],
        permissions: ['doc:read'],
      });
    });

    it('takes no column from what a row inherits', async () => {
      const query = async (sql, params) =>
        (await db.query(sql, params)).map((row) =>
          Object.assign(Object.create({ principal: 'admin' }), row),
        );
      const info = await realm({ query }).getAuthenticationInfo(login('alice'));
      expect(info?.principal).toBe('alice');
    });

    it('reads a lock whose column is named with a capital', async () => {
      const authentication =
        'SELECT username, password_hash, locked AS Locked FROM users WHERE username = :username';
      const custom = realm({ queries: { authentication } });
      expect((await custom.getAuthenticationInfo(login('alice')))?.credentials).toBe('hash-a');
      await expect(custom.getAuthenticationInfo(login('carol'))).rejects.toMatchObject({
        reason: 'locked-account',
      });
    });

    it('uses the id as the principal when each query is replaced', async () => {
      const byId = realm({
        queries: {
          authentication:
            'SELECT id AS principal, password_hash FROM users WHERE username = :username',
          roles: "SELECT id AS principal, 'a:b' AS role FROM users WHERE id = :principal",
          permissions: false,
        },
      });
      expect((await byId.getAuthenticationInfo(login('alice')))?.principal).toBe('1');
      expect(await byId.getAuthorizationInfo(who('1'))).toEqual({
        roles: ['a:b'],
        permissions: [],
      });
      expect(await byId.getAuthorizationInfo(who('01'))).toBeNull();
    });

    it('refuses a principal that the default queries would read as a username', async () => {
      const authentication =
        'SELECT id AS principal, password_hash FROM users WHERE username = :username';
      await expect(
        realm({ queries: { authentication } }).getAuthenticationInfo(login('alice')),
      ).rejects.toThrow(/default "roles" query looks users up by username/);
    });

    it('names a column that a replaced query lacks', async () => {
      const roles = 'SELECT org AS role FROM users WHERE username = :principal';
      await expect(
        realm({ queries: { roles } }).getAuthorizationInfo(who('alice')),
      ).rejects.toThrow('"roles" query of the realm "SqlRealm" have no column "principal"');
    });

    it('saves an upgraded hash only over the one that was checked', async () => {
      const save = realm({ upgradePasswords: true }).upgradePassword!;
      const upgrade = { principal: 'dave', tenant: undefined, newHash: 'new' };
      await save({ ...upgrade, oldHash: 'OLD' });
      expect(await hashOf(7)).toBe('old');
      await save({ ...upgrade, oldHash: 'old' });
      expect([await hashOf(7), await hashOf(8), await hashOf(10)]).toEqual(['new', 'old', 'other']);
    });

    it('saves an upgraded hash in one tenant only', async () => {
      const save = realm({ upgradePasswords: true, tenantColumn: 'org' }).upgradePassword!;
      await save({ principal: 'erin', tenant: 'globex', oldHash: 'old', newHash: 'new' });
      expect([await hashOf(8), await hashOf(9)]).toEqual(['old', 'new']);
    });

    if (dialect !== 'sqlite') {
      it("says how to unwrap the driver's own result", async () => {
        await expect(realm({ query: db.raw! }).getAuthorizationInfo(who('nobody'))).rejects.toThrow(
          dialect === 'mysql' ? 'the first of [rows, fields]' : 'Return its "rows"',
        );
      });
    }
  };
}

describe('SqlRealm on PGlite', suite('postgres', openPglite));
describe('SqlRealm on SQLite', suite('sqlite', openSqlite));
describeWithPostgres('SqlRealm on a Postgres server', suite('postgres', openPostgres));
describeWithMariaDb('SqlRealm on MariaDB', suite('mysql', openMariaDb));

describe('SqlRealm', () => {
  const base = { dialect: 'postgres', query: () => [] } as const;

  it('neither writes nor reads the tenant unless told to', () => {
    expect(new SqlRealm(base).upgradePassword).toBeUndefined();
    expect(new SqlRealm(base).missingTenantSetting).toContain('tenantColumn');
  });

  it("passes on the database's failure", async () => {
    const down = new SqlRealm({ ...base, query: () => Promise.reject(new Error('down')) });
    await expect(down.getAuthenticationInfo(login('alice'))).rejects.toThrow('down');
    await expect(down.getAuthorizationInfo(who('alice'))).rejects.toThrow('down');
  });

  it('binds each use of a parameter, and leaves casts, strings and comments alone', async () => {
    const sent: unknown[] = [];
    const roles = "SELECT ':a', x::text /* :b */ WHERE a = :principal OR b = :principal -- it's :c";
    const query = (...call: unknown[]) => (sent.push(...call), []);
    await new SqlRealm({ ...base, query, queries: { roles } }).getAuthorizationInfo(who('alice'));
    expect(sent).toEqual([
      "SELECT ':a', x::text /* :b */ WHERE a = $1 OR b = $2 -- it's :c",
      ['alice', 'alice'],
    ]);
  });

  it.each<[unknown, boolean]>([
    [Buffer.from([1]), true],
    [new Date(0), true],
    ['1', true],
    [Buffer.from([0]), false],
    ['0', false],
    [0n, false],
  ])('reads %p in "locked" as %p', async (locked, isLocked) => {
    const query = () => [{ username: 'alice', password_hash: 'hash', locked }];
    const outcome = await new SqlRealm({ ...base, query })
      .getAuthenticationInfo(login('alice'))
      .then((info) => info?.principal)
      .catch((error) => error.reason);
    expect(outcome).toBe(isLocked ? 'locked-account' : 'alice');
  });

  it.each<[object, string]>([
    [{ dialect: 'postgresql' }, '"SqlRealm.dialect" must be one of'],
    [{ query: undefined }, '"SqlRealm.query" must be a function'],
    [{ queries: { role: 'x' } }, 'Did you mean "roles"?'],
    [{ tenantColumn: 'org; --' }, '"SqlRealm.tenantColumn" must be a column name'],
    [{ queries: { roles: 'WHERE a = $1' } }, 'must use the parameter :principal'],
    [{ queries: { roles: 'WHERE a = :principle' } }, 'Did you mean "principal"?'],
    [{ tenantColumn: 'org', queries: { roles: ':principal' } }, 'must use the parameter :tenant'],
    [{ queries: { roles: ':principal :tenant' } }, 'replace "SqlRealm.queries.authentication" too'],
    [{ queries: { upgradePassword: 'x' } }, 'would never run'],
    [{ upgradePasswords: true, queries: { upgradePassword: ':principal :newHash' } }, ':oldHash'],
  ])('refuses the options %j', (options, message) => {
    const build = () => new SqlRealm({ ...base, ...options });
    expect(build).toThrow(ConfigurationError);
    expect(build).toThrow(message);
  });
});
