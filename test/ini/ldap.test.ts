import { readFileSync } from 'node:fs';
import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { InMemoryRealm, SqlRealm } from 'nestjs-shiro';
import { JwtRealm } from 'nestjs-shiro/jwt';
import { siteWith } from '../ldap/site.js';
import {
  BASE,
  describeWithSlapd,
  group,
  PEOPLE,
  SERVICE,
  startSlapd,
  type Slapd,
} from '../ldap/slapd.js';
import { read, refusal, save } from './files.js';

const S = 'org.apache.shiro.realm';
const lines = (url = 'ldaps://ldap.example.com', type = 'DefaultLdapRealm') => `[main]
ldap = ${S}.ldap.${type}
ldap.userDnTemplate = uid={0},${PEOPLE}
ldap.contextFactory.url = ${url}
`;
const AD = `[main]\nldap = ${S}.activedirectory.ActiveDirectoryRealm\nldap.url = ldaps://dc.example.com\n`;
const JDBC = `db = ${S}.jdbc.JdbcRealm\n`;
const namesOf = ({ options }: Awaited<ReturnType<typeof read>>) =>
  (options.realms ?? []).map((realm) => realm.name);

describeWithSlapd("a shiro.ini's LDAP realm, on OpenLDAP", (binary) => {
  let slapd: Slapd;
  beforeAll(async () => void (slapd = await startSlapd(binary)));
  afterAll(() => slapd?.stop());

  it.each(['DefaultLdapRealm', 'JndiLdapRealm'])('logs in by a %s', async (type) => {
    const ini = save(`${lines(slapd.url, type)}ldap.contextFactory.authenticationMechanism = SIMPLE
ldap.contextFactory.environment[com.sun.jndi.ldap.connect.timeout] = 500
ldap.contextFactory.systemPassword = \${UNUSED}
ldap.authorizationCachingEnabled = false`);
    const { who } = await siteWith({ ini, strict: true });
    expect([await who('alice'), await who('alice', 'wrong'), await who('alice', '')]).toEqual([
      'Alice',
      401,
      401,
    ]);
  });

  it('gives the roles of groupRolesMap, with a context factory, a second server and a DN in the URL', async () => {
    const ini = save(`[main]
factory = ${S}.ldap.JndiLdapContextFactory
factory.url = ${slapd.url}/${BASE} ${slapd.url}/${BASE}
factory.systemUsername = ${SERVICE.bindDn}
factory.systemPassword = ${SERVICE.bindPassword}
ad = ${S}.activedirectory.ActiveDirectoryRealm
ad.ldapContextFactory = $factory
ad.searchBase = ou=people
ad.searchFilter = (uid={0})
ad.groupRolesMap = "${group('Site Admins')}" : "admin, far" , "${group('editors')}":editor`);
    const { who, app } = await siteWith({ ini, strict: true });
    expect([await who('alice'), await who('bob')]).toEqual([
      'Alice admin editor far',
      'bob editor',
    ]);
    expect(app.logs.join()).not.toContain('skipped');
  });

  it('never sends a password in the clear where the file asks for ssl', async () => {
    const ini = save(
      `${lines(slapd.url)}ldap.contextFactory.environment[java.naming.security.protocol] = ssl`,
    );
    expect(await (await siteWith({ ini })).who('bob')).toBe(503);
  });

  it("keeps an app's own replacement, and adds no second way in", async () => {
    const own = new InMemoryRealm({ users: { bob: { password: 'own' } } });
    const { who } = await siteWith({ ini: save(lines(slapd.url)), realms: [own], strict: true });
    expect([await who('bob', 'own'), await who('bob'), await who('alice')]).toEqual([
      'bob',
      401,
      401,
    ]);
  });
});

describe("a shiro.ini's LDAP realm", () => {
  class Grants {
    getAuthorizationInfo() {
      return null;
    }
  }
  class Accounts extends Grants {
    getAuthenticationInfo() {
      return null;
    }
  }
  class ByProperty {
    getAuthenticationInfo = () => null;
  }
  class ByField extends Grants {
    getAuthenticationInfo = () => null;
  }
  const jwt = new JwtRealm({ issuer: 'i', audience: 'a', secret: 'x'.repeat(32) });
  const sql = new SqlRealm({ dialect: 'postgres', query: () => [] });

  it('is made for each in the sample', async () => {
    const result = await read(readFileSync(new URL('ldap.ini', import.meta.url)));
    expect([namesOf(result), result.ids]).toEqual([['directory', 'corp'], []]);
    expect(result.logs).toEqual(
      ['directory', 'corp'].map((name) =>
        expect.stringContaining(`through the LDAP realm "${name}"`),
      ),
    );
  });

  it("keeps its place in the file's order, and gives way to a realm of its name", async () => {
    const ordered = (list: string) =>
      read(`${lines()}${JDBC}securityManager.realms = ${list}`, { realms: [sql, jwt] });
    expect(namesOf(await ordered('$db, $ldap'))).toEqual(['SqlRealm', 'ldap', 'JwtRealm']);
    expect(namesOf(await ordered('$ldap, $db'))).toEqual(['ldap', 'SqlRealm', 'JwtRealm']);
    const named = Object.assign(new Grants(), { name: 'ldap' });
    expect((await read(lines(), { realms: [named] })).options.realms).toEqual([named]);
  });

  it('does not decide alone where the file needs every realm to agree', async () => {
    const beside = (realm: object) => ({ realms: [realm], authenticationStrategy: 'all' as const });
    expect(await refusal(lines() + JDBC, beside(jwt))).toContain('"db" cannot be applied');
    expect(namesOf(await read(lines() + JDBC, beside(sql)))).toEqual(['ldap', 'SqlRealm']);
  });

  it('is made twice from one context factory', async () => {
    const realm = (name: string) =>
      `${name} = ${S}.ldap.JndiLdapRealm\n${name}.contextFactory = $f\n${name}.userDnTemplate = {0}\n`;
    const factory = `f = ${S}.ldap.JndiLdapContextFactory\nf.url = ldaps://ldap.example.com\n`;
    expect(namesOf(await read(`[main]\n${factory}${realm('a')}${realm('b')}`))).toEqual(['a', 'b']);
  });

  it.each([
    ['a class that only grants', '', { realms: [Grants] }, true, []],
    ['a realm that only grants', '', { realms: [new Grants()] }, true, []],
    ['a JwtRealm', '', { realms: [jwt] }, true, []],
    ['a SqlRealm for the JdbcRealm', JDBC, { realms: [sql] }, true, []],
    ['a Java realm with no replacement', JDBC, {}, true, ['ini-setting:db']],
    ['a class, if the file asks', `${JDBC}ldap.builtIn = true`, { realms: [Accounts] }, true, []],
    ['a SqlRealm in its place', '', { realms: [sql] }, false, []],
    ['a class that logs in', '', { realms: [Accounts] }, false, []],
    ['a class that logs in by a field', '', { realms: [ByField] }, false, []],
    [
      'a realm that picks its names',
      '',
      { realms: [{ supports: () => false, getAuthenticationInfo: () => null }] },
      false,
      [],
    ],
    ['a class that may log in', '', { realms: [ByProperty] }, false, []],
    [
      'one replacement for two',
      JDBC,
      { realms: [Accounts] },
      false,
      ['ini-setting:ldap', 'ini-setting:db'],
    ],
    ['"identify"', '', { realms: [Grants], identify: () => undefined }, false, []],
    [
      'a silenced warning',
      '',
      { audit: { ignore: ['ini-setting:ldap'] } },
      false,
      ['ini-setting:ldap'],
    ],
    ['tenants', '', { tenant: () => 'a' }, false, ['ini-setting:ldap']],
    ['a refusal in the file', 'ldap.builtIn = false', {}, false, ['ini-setting:ldap']],
    [
      'a list of realms without it',
      `${JDBC}securityManager.realms = $db`,
      { realms: [sql] },
      false,
      [],
    ],
  ])('beside %s', async (_, more, beside, isMade, ids) => {
    const result = await read(lines() + more, beside as never);
    expect([namesOf(result).includes('ldap'), result.ids]).toEqual([isMade, ids]);
  });

  it.each([
    [`${lines()}ldap.contextFactory.authenticationMechanism = DIGEST-MD5`, 'must be simple'],
    [
      `${lines()}ldap.contextFactory.environment[java.naming.security.authentication] = none`,
      'must be simple',
    ],
    [
      `${lines()}ldap.contextFactory.environment[java.naming.ldap.factory.socket] = a.Pinned`,
      'line 5 has no counterpart',
    ],
    [`${lines()}f = com.example.Factory\nldap.contextFactory = $f`, 'class of your own'],
    [`${AD}ldap.searchfilter = (uid={0})`, '"ldap.searchfilter" on line 4 has no counterpart'],
    [
      `${AD}ldap.systemUsername = a@b\nldap.systemPassword = \${hunter2}`,
      'line 5 holds a variable',
    ],
    [`${AD}ldap.systemUsername = a@b\nldap.systemPassword = hunter2 # old`, 'line 5 has "#"'],
    [`${AD}ldap.systemUsername = a@b`, 'needs "bindPassword"'],
    [`${AD}ldap.groupRolesMap = CN=a,DC=b:admin`, 'groupRolesMap must read'],
    [`${AD}ldap.groupRolesMap = "CN=a":"admin" "CN=b":"staff"`, 'groupRolesMap must read'],
    [`${AD}ldap.groupRolesMap = "CN=a":“admin”`, 'plain quotes'],
    [`${AD}ldap.groupRolesMap = "Admins":"admin"`, 'whole DN'],
    [lines('ldap.example.com'), 'LdapRealm.url'],
    [lines(''), 'no url'],
    [lines().replace(/.*userDnTemplate.*/, ''), 'no userDnTemplate'],
    [`${AD}ldap.ldapContextFactory = $factroy`, 'line 4 must refer to an object'],
    [`${AD}ldap.contextFactory.url = ldaps://other`, 'line 4 has no counterpart'],
  ])(
    'is left out with a warning for %j, or with an error if the file asks for it',
    async (text, cause) => {
      const result = await read(text);
      expect([namesOf(result), result.ids]).toEqual([[], ['ini-setting:ldap']]);
      expect(result.findings[0]!.message).toContain(cause);
      expect(JSON.stringify(result)).not.toContain('hunter2');
      expect(await refusal(`${text}\nldap.builtIn = true`)).toContain(cause);
      expect(await refusal(text, { authenticationStrategy: 'all' })).toContain(cause);
    },
  );
});
