// Two realms, each with an "ann". The staff's is an admin.
import { describe, expect, it } from '@jest/globals';
import {
  createApiKey,
  InMemoryRealm,
  ModularRealmAuthorizer,
  SecurityManager,
  SqlRealm,
} from 'nestjs-shiro';
import { JwtRealm } from 'nestjs-shiro/jwt';
import { LdapRealm } from 'nestjs-shiro/ldap';
import { OidcRealm } from 'nestjs-shiro/oidc';
import { expected, secret, sign } from '../jwt/tokens.js';
import { keyTable } from '../keys/keys.js';
import { docRecords } from '../records/docs.js';
import { cheapHash } from '../sessions/accounts.js';
import { JsonStore } from '../sessions/json-store.js';
import { bearer, REMEMBER, startSite, whoIs, type Site } from '../sessions/site.js';
import { ADAPTERS } from '../support/app.js';
import { closingAfterEach, shortLivedApps } from '../support/short-lived.js';

const start = closingAfterEach(startSite);
const startApp = shortLivedApps();
const users = {
  ann: { password: 'staff', roles: ['admin'] },
  bob: { password: 'staff', roles: ['admin'] },
};
const staff = (more: object = { principalPrefix: 'staff.' }) =>
  new InMemoryRealm({ name: 'staff', users, ...more });
const asStaff = (site: Site, fields = {}) => site.loggedIn('ann', { password: 'staff', ...fields });
const asCustomer = (site: Site) => site.loggedIn(site.accounts.add({}, 'ann'));
const isAdmin = (subject) => [subject.principal, subject.hasRole('admin')];

describe.each(ADAPTERS)('on %s', (adapter) => {
  const startWith = (shiro: any = {}) =>
    start(adapter, { ...shiro, realms: [staff(), ...(shiro.realms ?? [])] });
  const ask = async (site: Site, jar, question, sent?) =>
    (await site.run(jar, question, sent)).body.result;

  it('a prefix keeps two users apart, and its realm is asked by its own spelling', async () => {
    const asked: string[] = [];
    const shares = {
      name: 'shares',
      getAuthorizationInfo: ({ primary }) => void asked.push(primary),
    };
    const site = await startWith({ realms: [shares] });
    const describe = (subject) => [...isAdmin(subject), subject.principals.fromRealm('staff')];
    expect(await ask(site, await asStaff(site), describe)).toEqual(['staff.ann', true, 'ann']);
    expect(await ask(site, await asCustomer(site), describe)).toEqual(['ann', false, null]);
    expect(asked).toEqual(['staff.ann', 'ann']);
  });

  it.each(['staff.ann', 'STAFF.ann', ' ſtaff.ann'])(
    'nobody logs in under the own id %j',
    async (name) => {
      const site = await startWith({
        realms: [new JwtRealm({ ...expected, secret })],
        authSchemes: ['bearer'],
      });
      await expect(site.loggedIn(site.accounts.add({}, name))).rejects.toThrow('401');
      expect(await whoIs(site.browser(), bearer(await sign({ sub: name })))).toBe('guest');
      expect(site.logs.join()).toContain('begins with a "principalPrefix"');
    },
  );

  it('the app names a user by the whole principal, or by an id and its realm', async () => {
    const site = await startWith({ identify: ({ headers }) => headers['x-user'] });
    const { security } = site;
    const authorizer = site.app.get(ModularRealmAuthorizer);
    for (const [name, holds] of [
      ['staff.ann', true],
      ['ann', false],
    ] as const) {
      expect([
        await ask(site, site.browser(), isAdmin, { headers: { 'x-user': name } }),
        isAdmin(await security.subjectFor(name)),
        await authorizer.hasRole(name, 'admin'),
      ]).toEqual([[name, holds], [name, holds], holds]);
    }
    for (const name of ['ann', 'staff.ann'])
      expect(isAdmin(await security.subjectFor(name, { realm: 'staff' }))).toEqual([
        'staff.ann',
        true,
      ]);
    await expect(security.subjectFor('staff.ann', { realm: 'accounts' })).rejects.toThrow(
      'prefix of another realm',
    );
    await expect(security.subjectFor('ann', { realm: 'Staff' })).rejects.toThrow(
      'Did you mean "staff"?',
    );
  });

  it("a user from identify leaves the session's realm by no prefix, and needs { realm } for runAs", async () => {
    const site = await start(
      adapter,
      { realms: [staff()], identify: ({ user }) => user as string, subjectContext: true },
      {
        prepare: (nest) =>
          nest.useGlobalGuards({
            async canActivate(context) {
              await nest.get(SecurityManager).currentSubject();
              const request = context.getArgByIndex(0);
              request.user = request.headers['x-user'];
              return true;
            },
          }),
      },
    );
    const as = (name: string) => ({ headers: { 'x-user': name } });
    const runAs = async (jar, name) =>
      (await site.run(jar, (subject) => subject.runAs('staff.ann'), as(name))).status;
    expect([
      await ask(site, await asCustomer(site), isAdmin, as('staff.bob')),
      await ask(site, await asStaff(site), isAdmin, as('staff.bob')),
      await runAs(await asCustomer(site), 'staff.bob'),
      await runAs(site.browser(), 'carl'),
      await runAs(site.browser(), 'staff.bob'),
    ]).toEqual([['staff.bob', false], ['staff.bob', true], 403, 403, 201]);
  });

  it('runAs of oneself keeps a restricting role, by a prefixed principal from identify too', async () => {
    const identify = () => ({ principal: 'staff.ann', roles: [] });
    const site = await startWith({ identify, authorizationStrategy: 'first' });
    const runAs = (name) =>
      ask(site, site.browser(), async (subject) => (await subject.runAs(name), isAdmin(subject)));
    expect([await runAs('staff.ann'), await runAs('staff.bob')]).toEqual([
      ['staff.ann', false],
      ['staff.bob', true],
    ]);
  });

  it('runAs of oneself keeps each realm that has accepted the login', async () => {
    const site = await startWith();
    site.accounts.add({ hash: cheapHash('staff') }, 'ann');
    const runAs = async (subject) => (await subject.runAs(subject.principal), isAdmin(subject));
    expect(await ask(site, await asStaff(site), runAs)).toEqual(['ann', true]);
  });

  it.each([undefined, { realm: 'staff' }])(
    'runAs of oneself, with %j, keeps a restricting role of the first realm',
    async (options) => {
      const site = await startWith();
      site.accounts.add({ hash: cheapHash('staff'), roles: ['contractor'] }, 'ann');
      const runAs = async (subject) => {
        await subject.runAs('ann', options);
        return [subject.hasRole('admin'), subject.hasRole('contractor')];
      };
      expect(await ask(site, await asStaff(site), runAs)).toEqual([true, true]);
    },
  );

  it("runAs of one's other id, in a second realm, is that account alone", async () => {
    const shop = {
      name: 'shop',
      answersFor: 'own',
      getAuthenticationInfo: () => ({ principal: '42', verified: true }),
      getAuthorizationInfo: () => ({ roles: ['customer'] }),
    };
    const users = { ann: { password: 'staff', roles: ['admin'] } };
    const staff = new InMemoryRealm({ name: 'staff', answersFor: 'own', users });
    const site = await start(adapter, { realms: [staff, shop] });
    const runAs = async (subject) => {
      await subject.runAs('42', { realm: 'shop' });
      return [subject.principal, subject.hasRole('admin'), subject.hasRole('customer')];
    };
    expect(await ask(site, await asStaff(site), runAs)).toEqual(['42', false, true]);
  });

  it("runAs stays in the subject's realm, unless the app names another", async () => {
    const site = await startWith();
    const runAs = async (jar, ...args) => {
      const { status, body } = await site.run(
        jar,
        async (subject) => (await subject.runAs(args[0], args[1]), isAdmin(subject)),
      );
      return body.result ?? status;
    };
    expect([
      await runAs(await asStaff(site), 'bob'),
      await runAs(await asStaff(site), 'staff.bob'),
      await runAs(await asStaff(site), 'bob', { realm: 'accounts' }),
      await runAs(await asCustomer(site), 'staff.bob'),
      await runAs(await asCustomer(site), 'bob', { realm: 'Staff' }),
      await runAs(await asCustomer(site), 'bob', { realm: 'staff' }),
    ]).toEqual([
      ['staff.bob', true],
      ['staff.bob', true],
      ['bob', false],
      403,
      500,
      ['staff.bob', true],
    ]);
  });

  it.each([
    ['the whole principal', () => 'staff.ann', ['guest', 'ann']],
    ["the staff member's principals", ([one]) => one, ['guest', 'ann']],
    ["the customer's principals", ([, other]) => other, ['staff.ann', 'guest']],
    [
      "the app's own collection",
      () => ({ primary: 'x', fromRealm: (name) => (name === 'staff' ? 'ann' : undefined) }),
      ['guest', 'ann'],
    ],
    ['a bare id', () => 'ann', ['guest', 'guest']],
  ])('logoutEverywhere by %s', async (_, pick, left) => {
    const site = await startWith();
    const jars = [await asStaff(site), await asCustomer(site)];
    const principals: any[] = [];
    for (const jar of jars) await site.run(jar, (subject) => principals.push(subject.principals));
    await site.security.logoutEverywhere(pick(principals));
    expect([await whoIs(jars[0]), await whoIs(jars[1])]).toEqual(left);
  });

  it.each([
    ['the whole principal', () => 'live.ann'],
    ['a bare id', () => 'ann'],
    ['the principals', (subject) => subject.principals],
  ])('invalidate by %s drops cached grants', async (_, pick) => {
    let roles = ['admin'];
    const live = {
      name: 'live',
      principalPrefix: 'live.',
      getAuthenticationInfo: () => null,
      getAuthorizationInfo: () => ({ roles }),
    };
    const { security } = await startWith({ realms: [live] });
    const subject = await security.subjectFor('live.ann');
    roles = [];
    await security.invalidate(pick(subject));
    expect([
      subject.hasRole('admin'),
      (await security.subjectFor('live.ann')).hasRole('admin'),
    ]).toEqual([true, false]);
  });

  it.each([[{ principalPrefix: 'staff.' }], [{ answersFor: 'own' }]])(
    "sessionsOf(principals) lists no namesake's, with %j",
    async (options) => {
      const realm = Object.assign(staff(options), { missingTenantSetting: undefined });
      const site = await start(adapter, {
        realms: [realm],
        session: { header: true },
        tenant: ({ headers }) => headers['x-tenant'] as string,
      });
      const jars = [await asStaff(site), await asCustomer(site)];
      await site.tokenFor('ann', { 'x-tenant': 'other' });
      for (const jar of jars) {
        const [own, listed] = await ask(site, jar, async (subject) => [
          subject.session.id,
          await site.security.sessionsOf(subject.principals),
        ]);
        expect(listed.map(({ id }) => id)).toEqual([own]);
      }
    },
  );

  it("sessionsOf finds those of identify's user only where it is sure whose they are", async () => {
    const countFor = async (realms, name: string) => {
      const site = await start(adapter, {
        realms,
        identify: ({ headers }) => headers['x-user'] as string,
      });
      await asCustomer(site);
      if (realms.length > 0) await asStaff(site);
      const count = async (subject) => (await site.security.sessionsOf(subject.principals)).length;
      return ask(site, site.browser(), count, { headers: { 'x-user': name } });
    };
    expect([
      await countFor([], 'ann'),
      await countFor([staff({})], 'ann'),
      await countFor([staff()], 'staff.ann'),
    ]).toEqual([1, 0, 1]);
  });

  it("with one realm, sessionsOf(principals) keeps to the user's tenant", async () => {
    const site = await start(adapter, {
      session: { header: true },
      tenant: ({ headers }) => headers['x-tenant'] as string,
    });
    const name = site.accounts.add();
    for (const tenant of ['a', 'b']) await site.tokenFor(name, { 'x-tenant': tenant });
    const { principals } = await site.security.subjectFor(name, { tenant: 'a' });
    expect((await site.security.sessionsOf(principals!)).map(({ tenant }) => tenant)).toEqual([
      'a',
    ]);
  });

  it('a key with no owner may have a bare id if every realm has a prefix', async () => {
    const keys = keyTable({ header: 'X-Api-Key', ownerRealm: 'staff' });
    const shiro = { realms: [staff(), keys.realm], chains: { '/**': 'roles[admin]' } };
    const app = await startApp({ adapter, shiro });
    const statusOf = (principal) =>
      app.status('/nothing', { headers: { 'x-api-key': keys.issue({ principal }).key } });
    expect([await statusOf('ann'), await statusOf('carl')]).toEqual([404, 403]);
  });

  it('adding a prefix ends sessions under the old spelling, and keeps keys', async () => {
    const [store, keys] = [new JsonStore(), keyTable({ header: 'X-Api-Key' })];
    const before = await start(adapter, {
      session: { store },
      realms: [staff({ answersFor: 'own' }), keys.realm],
    });
    const [jar, customer] = [await asStaff(before, { rememberMe: true }), await asCustomer(before)];
    const lookalike = await before.loggedIn(before.accounts.add({}, 'staff.ann'));
    const keyOf = async (of) => {
      const { key, hash, owner } = await ask(before, of, createApiKey);
      keys.rows.set(hash, { owner });
      return { headers: { 'x-api-key': key } };
    };
    const [key, lookalikesKey] = [await keyOf(jar), await keyOf(lookalike)];
    const after = await startWith({ session: { store }, realms: [keys.realm] });
    const who = ({ cookies }) => whoIs(after.browser(Object.fromEntries(cookies)));
    expect([
      await who(jar),
      await who(jar.copy(REMEMBER)),
      await who(lookalike),
      await who(customer),
    ]).toEqual(['guest', 'guest', 'guest', 'ann']);
    expect(await ask(after, after.browser(), isAdmin, key)).toEqual(['staff.ann', true]);
    const { owner } = [...keys.rows.values()][0];
    for (const principal of ['ann', 'staff.ann']) {
      const headers = { 'x-api-key': keys.issue({ owner, principal }).key };
      expect(await whoIs(after.browser(), { headers })).toBe('staff.ann');
    }
    expect(await whoIs(after.browser(), lookalikesKey)).toBe('status 503');
  });

  it.each([
    ['accounts', 'staff.ann', ['staff.ann', true]],
    ['accounts', 'ann', ['ann', false]],
    ['staff', 'staff.ann', ['staff.ann', true]],
    ['staff', 'ann', undefined],
  ])(
    'a key with no owner, under the ownerRealm %s, of %s',
    async (ownerRealm, principal, result) => {
      const keys = keyTable({ header: 'X-Api-Key', ownerRealm });
      const site = await startWith({ realms: [keys.realm] });
      const { status, body } = await site.run(site.browser(), isAdmin, {
        headers: { 'x-api-key': keys.issue({ principal }).key },
      });
      expect([status, body.result]).toEqual([result ? 201 : 503, result]);
    },
  );
});

describe('start-up', () => {
  const logsIn = (name: string, more = {}) => ({
    name,
    getAuthenticationInfo: () => null,
    ...more,
  });

  it.each([
    [[logsIn('a', { principalPrefix: 'u' })], 'must end in a separator'],
    [[logsIn('a', { principalPrefix: '' })], 'a non-empty string'],
    [[logsIn('a', { principalPrefix: 'a,' })], 'no comma'],
    [
      [logsIn('a', { principalPrefix: 'a.' }), logsIn('b', { principalPrefix: 'a.' })],
      'overlaps with "a.", that of "b"',
    ],
    [[logsIn('a', { principalPrefix: 'a.', answersFor: 'any' })], 'its own users only'],
    [[{ getAuthorizationInfo: () => null, principalPrefix: 'a.' }], 'logs nobody in'],
    [[Object.assign(keyTable().realm, { principalPrefix: 'a.' })], 'logs nobody in'],
    [
      [logsIn('a', { principalPrefix: 'a.' }), logsIn('b', { principalPrefix: 'A.b.' })],
      'overlaps with "a.", that of "a"',
    ],
  ])('stops for a prefix that cannot work (%#)', async (realms, message) => {
    await expect(startApp({ shiro: { realms } })).rejects.toThrow(message);
  });

  it('gives a notice if keys with no owner would miss a realm that has a prefix', async () => {
    const { logs } = await startApp({
      shiro: { realms: [staff(), keyTable({ header: 'X-Key' }).realm] },
    });
    expect(logs.join()).toContain('ownerless-keys:ApiKeyRealm');
  });

  it('takes the option in each built-in realm', () => {
    const principalPrefix = 'x:';
    const realms = [
      new SqlRealm({ dialect: 'sqlite', query: () => [], principalPrefix }),
      new JwtRealm({ ...expected, secret, principalPrefix }),
      new LdapRealm({ url: 'ldap://127.0.0.1', userDn: 'uid={username},dc=test', principalPrefix }),
      new OidcRealm({
        issuer: 'https://id.test',
        clientId: 'a',
        redirectUrl: 'https://app.test/cb',
        principalPrefix,
      }),
    ];
    expect(realms.map((realm) => realm.principalPrefix)).toEqual(
      new Array(4).fill(principalPrefix),
    );
  });

  const [own, any] = [{ answersFor: 'own' }, { answersFor: 'any' }];
  const withKeys = { realms: [keyTable({ header: 'X-Key', ownerRealm: 'a' }).realm] };
  const withRecords = { records: [docRecords({ limits: {} })] };
  it.each([
    [own, own, withKeys, true],
    [own, own, withRecords, true],
    [own, any, withRecords, true],
    [{}, {}, withRecords, true],
    [own, own, {}, false],
    [any, {}, withRecords, false],
    [own, { principalPrefix: 'b.' }, withKeys, false],
  ])('gives a notice for realms that are %j and %j (%#)', async (a, b, more: any, isGiven) => {
    const realms = [logsIn('a', a), logsIn('b', b), ...(more.realms ?? [])];
    const { logs } = await startApp({ shiro: { ...more, realms, strict: true } });
    expect(logs.some((line) => /Notice.*"colliding-principals:b"/.test(line))).toBe(isGiven);
  });
});
