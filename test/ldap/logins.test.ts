import { inspect } from 'node:util';
import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import fc from 'fast-check';
import { InMemoryRealm, UsernamePasswordToken } from 'nestjs-shiro';
import { LdapRealm } from 'nestjs-shiro/ldap';
import { ADAPTERS } from '../support/app.js';
import { site, siteWith } from './site.js';
import {
  BASE,
  describeWithSlapd,
  group,
  GROUPS,
  LIMITED,
  PEOPLE,
  person,
  SERVICE,
  startSlapd,
  TERSE,
  type Slapd,
} from './slapd.js';

const userDn = `uid={username},${PEOPLE}`;
const userSearch = {
  base: BASE,
  filter: '(&(objectClass=person)(|(uid={username})(mail={username})))',
};
const groupSearch = { base: GROUPS, filter: '(member={dn})' };
const groupRoles = {
  'CN = site  ADMINS , OU=Groups;DC=Example, DC=COM': 'admin',
  [group('editors')]: ['editor'],
  [group('staff')]: 'staff',
  [group('everyone')]: 'everyone',
  [group('g599')]: 'far',
};
const hex = (text: string) => Buffer.from(text).toString('hex').replace(/../g, '\\$&');

describeWithSlapd('LdapRealm on OpenLDAP', (binary) => {
  let slapd: Slapd;
  let url: string;
  beforeAll(async () => void ({ url } = slapd = await startSlapd(binary)));
  afterAll(() => slapd?.stop());

  describe.each([
    ['a template', { userDn }],
    ['a template and a service account', { userDn, ...SERVICE }],
    ['a search as a guest', { userSearch }],
    ['a search by a service account', { userSearch, ...SERVICE }],
  ])('by %s', (_, way) => {
    it.each(ADAPTERS)(
      'logs in on %s, under the name as the directory spells it',
      async (adapter) => {
        const { who, logIn, reasons, app } = await site(
          { url, ...way, groupSearch, groupRoles },
          { strict: true },
          adapter,
        );
        for (const typed of ['Alice', 'aLICE', ' alice '])
          expect(await who(typed)).toBe('Alice admin editor');
        expect((await (await logIn('alice')).get('/admin')).status).toBe(200);
        expect((await (await logIn('bob')).get('/admin')).status).toBe(403);
        expect([await who('alice', 'wrong'), await who('nobody')]).toEqual([401, 401]);
        expect(reasons[0]).toBe('incorrect-credentials');
        expect(app.logs.filter((line) => /^(warn|error)/.test(line))).toEqual([]);
      },
    );

    it.each([[{ groupSearch }], [{ memberOf: true }], [{ memberOf: 'MEMBEROF' }]])(
      'follows groups within groups only if asked, with %j',
      async (groups) => {
        const options = { url, ...way, ...groups, groupRoles };
        expect(await (await site(options)).who('bob')).toBe('bob editor');
        const nested = await site({ ...options, nestedGroups: true });
        expect(await nested.who('bob')).toBe('bob editor staff everyone');
      },
    );

    it('takes a name as text', async () => {
      const { who } = await site({ url, ...way }, { throttle: false });
      const names = [
        '*',
        'al*',
        'bob)(uid=bob',
        'x)(|(uid=bob)',
        '\\62ob',
        'bob,ou=people',
        '"bob"',
        'bob\0',
        '',
        ' ',
        '{username}',
        "$'",
        'bob+uid=bob',
        '#0403626f62',
        '\ud800',
      ];
      expect(await Promise.all(names.map((name) => who(name)))).toEqual(names.map(() => 401));
    });

    it('refuses an empty password, which the server would take', async () => {
      const { who } = await site({ url, ...way });
      expect([await who('bob', ''), await who('bob', '\0'), await who('bob', 'right\0x')]).toEqual([
        401, 401, 401,
      ]);
    });
  });

  it('finds any name that an entry can have, and its groups', async () => {
    const characters = [...'ab ,+"\\<>;=#*()$&{}é漢/', '{dn}', '{username}'];
    const parts = fc.array(fc.constantFrom(...characters), { minLength: 1, maxLength: 6 });
    const names = fc
      .sample(parts, { seed: 7, numRuns: 40 })
      .map((each, i) => `${each.join('')}${i}`.trim());
    for (const name of names) await slapd.addUser(person(hex(name)), name);
    const cn = 'Ödd, (one)+*';
    await slapd.addGroups({ [hex(cn)]: names.map((name) => person(hex(name))) });
    for (const way of [
      { userDn, groupSearch },
      { userSearch, memberOf: true, ...SERVICE },
    ]) {
      const { who } = await site({
        url,
        ...way,
        groupRoles: { [group('öDD\\, (ONE)\\+*')]: 'far' },
      });
      for (const name of names) expect(await who(name)).toBe(`${name} far`);
    }
  });

  it('does not take a look-alike for a group', async () => {
    const roles = {
      [`cn=editors,ou=other,${BASE}`]: 'editor',
      [`cn=editors\\,ou\\=groups,${BASE}`]: 'admin',
      [group('editors\\ ')]: 'staff',
      [group('ſtaff')]: 'everyone',
      [group('\u212aeys')]: 'far',
    };
    await slapd.addGroups({ keys: [person('bob')] });
    const { who } = await site({ url, userDn, groupSearch, nestedGroups: true, groupRoles: roles });
    expect(await who('bob')).toBe('bob');
  });

  it('gives the roles of two spellings of one group, and finds POSIX groups by the name', async () => {
    const posix = { objectClass: 'posixGroup', gidNumber: '7', memberUid: 'Alice' };
    await slapd.asRoot((client) => client.add(group('unix'), posix));
    const { who } = await site({
      ...{ url, userDn, groupSearch: { base: GROUPS, filter: 'memberUid={username}' } },
      groupRoles: { [group('unix')]: 'admin', [group('UNIX')]: 'far' },
    });
    expect([await who('ALICE'), await who('bob')]).toEqual(['Alice admin far', 'bob']);
  });

  it('gives one principal for each way to name a user, and the attributes that are asked for', async () => {
    await slapd.addUser(person('zoe'), ['a.zoe', 'zoe']);
    await slapd.addUser(`cn=Name,${PEOPLE}`, ['yves', 'xavier']);
    const { who, logIn } = await site({ url, userSearch, attributes: ['MAIL', 'title', 'mobile'] });
    const typed = ['ALICE@example.com', 'a.zoe', 'yves'];
    expect(await Promise.all(typed.map((name) => who(name)))).toEqual(['Alice', 'zoe', 'xavier']);
    expect((await (await logIn('alice')).get('/me')).body.attributes).toEqual({
      dn: person('Alice'),
      MAIL: 'alice@example.com',
      title: ['Dr', 'Prof'],
    });
  });

  it.each([[SERVICE], [TERSE]])(
    'logs nobody in by a name that two entries have, as %j',
    async (account) => {
      const name = `twin${account.bindDn.length}`;
      await slapd.addUser(person(name), name, { mail: `${name}@example.com` });
      const { who } = await site({ url, userSearch, ...account });
      expect(await who(name)).toBe(name);
      await slapd.addUser(`uid=${name},ou=guests,${BASE}`, name);
      expect([await who(name), await who(`${name}@example.com`)]).toEqual([401, 401]);
    },
  );

  it("does not let a second name make one user another's principal", async () => {
    await slapd.addUser(`cn=Name,ou=guests,${BASE}`, ['mallory', 'bobby']);
    await slapd.addUser(person('bobby'), 'bobby', { userPassword: 'other' });
    expect(await (await site({ url, userSearch })).who('mallory')).toBe(401);
  });

  it('takes the principal from the first attribute only, and only if that leads to the same entry', async () => {
    await slapd.addUser(person('sly'), 'sly', { mail: 'root' });
    await slapd.addUser(person('trick'), 'trick', {
      mail: 'trick@example.com',
      employeeNumber: 'n1',
    });
    await slapd.addUser(person('chief'), 'chief', { employeeNumber: 'n1', title: 'staff' });
    const filter = '(|(&(employeeNumber={username})(title=staff))(mail={username}))';
    const { who } = await site({ url, userSearch: { base: PEOPLE, filter } });
    expect([await who('n1'), await who('root'), await who('trick@example.com')]).toEqual([
      'n1',
      401,
      401,
    ]);
  });

  it('asks the directory who has bound, where users may read nothing', async () => {
    await slapd.addUser(`uid=Shy,ou=hidden,${BASE}`, 'Shy');
    const { who } = await site({ url, userDn: `uid={username},ou=hidden,${BASE}` });
    expect([await who('SHY'), await who('shy', 'wrong')]).toEqual(['Shy', 401]);
    const withGroups = {
      url,
      userDn: `uid={username},ou=hidden,${BASE}`,
      memberOf: true,
      groupRoles,
    };
    expect(await (await site(withGroups)).who('shy')).toBe(503);
  });

  it('checks the password against the entry that it found, and not only by the first bind', async () => {
    await slapd.addUser(person('eve'), 'eve', { userPassword: 'hers', description: person('bob') });
    const { who } = await site({
      url,
      userDn: '{username}',
      userSearch: { base: PEOPLE, filter: '(description={username})' },
    });
    expect([await who(person('bob')), await who('EXTERNAL'), await who('PLAIN')]).toEqual([
      401, 401, 401,
    ]);
  });

  it('reads every page of 600 groups, and gives 503 for a list that the server cuts off', async () => {
    await slapd.addUser(person('busy'), 'busy');
    await slapd.addGroups(
      Object.fromEntries(Array.from({ length: 600 }, (_, i) => [`g${i}`, [person('busy')]])),
    );
    const options = { url, userDn, groupRoles, nestedGroups: true };
    expect(await (await site({ ...options, groupSearch, ...SERVICE })).who('busy')).toBe(
      'busy far',
    );
    expect(await (await site({ ...options, memberOf: true })).who('busy')).toBe('busy far');
    expect(await (await site({ ...options, groupSearch })).who('busy')).toBe(503);
    const { logIn, app } = await site({ ...options, groupSearch, ...LIMITED });
    expect((await (await logIn('busy')).get('/admin')).status).toBe(503);
    expect(app.logs.join()).toContain('SizeLimitExceeded');
  });

  it('caches the groups until invalidate, and then has none for a user who is gone', async () => {
    await slapd.addUser(person('carol'), 'carol');
    await slapd.setMember('add', 'Site Admins', person('carol'));
    const { logIn, app } = await site({ url, userSearch, groupSearch, groupRoles, ...SERVICE });
    const carol = await logIn('CAROL');
    const status = async () => (await carol.get('/admin')).status;
    expect(await status()).toBe(200);
    await slapd.setMember('delete', 'Site Admins', person('carol'));
    expect(await status()).toBe(200);
    await app.security.invalidate('carol');
    expect(await status()).toBe(403);

    await slapd.setMember('add', 'Site Admins', person('carol'));
    await slapd.asRoot((client) => client.del(person('carol')));
    await app.security.invalidate('carol');
    expect(await status()).toBe(403);
  });

  it('without a service account keeps the roles with the login, which invalidate ends', async () => {
    const { logIn, app } = await site(
      { url, userDn, groupSearch, groupRoles },
      { authorizationStrategy: 'all' },
    );
    const alice = await logIn('alice');
    expect((await alice.get('/admin')).status).toBe(200);
    await app.security.invalidate('Alice');
    expect((await alice.get('/admin')).status).toBe(401);
  });

  it("keeps its roles from another realm's user of the same name, unless told otherwise", async () => {
    const users = { Alice: { password: 'local' }, ALICE: { password: 'local' } };
    const whoIs = async (name: string, more: object) => {
      const ldap = new LdapRealm({ url, userDn, groupSearch, groupRoles, ...SERVICE, ...more });
      return (await siteWith({ realms: [new InMemoryRealm({ users }), ldap] })).who(name, 'local');
    };
    expect(await whoIs('Alice', {})).toBe('Alice');
    expect(await whoIs('Alice', { answersFor: 'any' })).toBe('Alice admin editor');
    expect(await whoIs('ALICE', { answersFor: 'any' })).toBe('ALICE');
  });

  it('serves one tenant', async () => {
    const tenant = (request: any) => request.headers['x-tenant'];
    const options = { url, userDn, groupSearch, groupRoles, ...SERVICE };
    await expect(site(options, { tenant })).rejects.toThrow('Set its "tenant" option');
    const { who, app } = await site({ ...options, tenant: 'acme' }, { tenant });
    expect(await who('bob', 'right', { 'x-tenant': 'acme' })).toBe('bob editor');
    expect(await who('bob', 'right', { 'x-tenant': 'other' })).toBe(401);
    expect((await app.security.subjectFor('bob', { tenant: 'other' })).hasRole('editor')).toBe(
      false,
    );
  });

  it('counts guesses together under the spellings that the directory takes for one', async () => {
    await slapd.addUser(person('Ann Lee'), 'Ann Lee');
    const { who } = await site({ url, userDn }, { throttle: { maxFailures: 3 } });
    expect(await who('ann    lee')).toBe('Ann Lee');
    for (const name of ['ann lee', 'ann  lee', 'a\u00adnn lee']) await who(name, 'wrong');
    expect(await who('ann   lee')).toBe(429);
  });

  it.each([
    [
      { userSearch, ...SERVICE, bindPassword: 'stale-secret' },
      'the bind as \\"bindDn\\" failed: InvalidCredentials',
    ],
    [{ userSearch: { ...userSearch, base: `ou=typo,${BASE}` } }, 'ou=typo'],
    [{ userSearch: { filter: '(uid={username})' } }, 'userSearch.base'],
    [{ userDn, groupSearch: { ...groupSearch, base: `ou=typo,${BASE}` }, groupRoles }, 'ou=typo'],
  ])('gives 503 and names the cause for the mistake %j', async (options, cause) => {
    const { who, app } = await site({ url, ...options });
    expect(await who('bob')).toBe(503);
    expect(app.logs.join()).toContain(cause);
    expect(app.logs.join() + inspect(new LdapRealm({ url, ...options }), { depth: 9 })).not.toMatch(
      /right|-secret/,
    );
  });

  it('lets a subclass add grants, also with no service account', async () => {
    class Directory extends LdapRealm {
      override async getAuthorizationInfo(principals) {
        return (await super.getAuthorizationInfo!(principals)) ?? { roles: ['far'] };
      }
    }
    const realm = new Directory({ url, userDn });
    expect(await (await siteWith({ realms: [realm] })).who('bob')).toBe('bob far');
    const token = new UsernamePasswordToken('BOB', 'right');
    expect(await realm.getAuthenticationInfo(token)).toMatchObject({ principal: 'bob' });
  });
});
