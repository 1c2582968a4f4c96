// A filter of the app's own asks for a role in which a session's login and its parent differ.
import { describe, expect, it } from '@jest/globals';
import { BearerToken, createApiKey, SecurityManager } from 'nestjs-shiro';
import { keyTable } from '../keys/keys.js';
import { API, startSite } from '../sessions/site.js';
import { ADAPTERS } from '../support/app.js';
import { closingAfterEach } from '../support/short-lived.js';

const start = closingAfterEach(startSite);
const statusOf = async (jar) => (await jar.send('/filtered/own', { headers: API })).status;
const runAsSelf = (subject) => subject.runAs(subject.principal);
const notContractor = (subject) => !subject.hasRole('contractor');

describe.each(ADAPTERS)('on %s', (adapter) => {
  const startAdopting = (userOf, admits, shiro = {}) =>
    start(
      adapter,
      {
        filters: { own: { isAccessAllowed: async ({ subject }) => admits(await subject()) } },
        chains: { '/filtered/own': 'user, own' },
        identify: ({ user }) => user as string,
        subjectContext: true,
        ...shiro,
      },
      {
        prepare: (nest) =>
          nest.useGlobalGuards({
            async canActivate(context) {
              const { principal } = await nest.get(SecurityManager).currentSubject();
              context.getArgByIndex(0).user = principal && userOf(principal);
              return true;
            },
          }),
      },
    );

  describe.each([
    ['contractor', 403],
    ['employee', 200],
  ])('a filter against contractors answers a %s with %i', (role, status) => {
    it('if identify gives the role to a user who runs as themselves', async () => {
      const site = await startAdopting(
        (principal) => ({ principal, roles: [role] }),
        notContractor,
      );
      const jar = await site.loggedIn(site.accounts.add());
      expect((await site.run(jar, runAsSelf)).status).toBe(201);
      expect(await statusOf(jar)).toBe(status);
    });

    it('if identify gives the role after a key was made', async () => {
      const [keys, roles] = [keyTable(), ['member']];
      const site = await startAdopting((principal) => ({ principal, roles }), notContractor, {
        realms: [keys.realm],
        authSchemes: ['bearer'],
      });
      const maker = await site.loggedIn(site.accounts.add());
      const { key, hash, owner } = (await site.run(maker, createApiKey)).body.result;
      keys.rows.set(hash, { owner });
      const jar = site.browser();
      const logIn = (subject) => subject.login(new BearerToken(key));
      expect((await site.run(jar, logIn)).status).toBe(201);
      roles.push(role);
      expect(await statusOf(jar)).toBe(status);
    });
  });

  it.each([
    ['their own id', (principal) => principal],
    ['another id', () => 'other'],
  ])(
    'a role that identify takes away from a user, under %s, is no reason to refuse',
    async (_, idOf) => {
      const userOf = (principal) => ({ principal: idOf(principal), roles: [] });
      const site = await startAdopting(userOf, (subject) => !subject.hasRole('admin'));
      const jar = await site.loggedIn(site.accounts.add({ login: { roles: ['admin'] } }));
      expect(await statusOf(jar)).toBe(200);
    },
  );

  it.each([
    ['against the role', (subject) => !subject.hasRole('vip'), 403],
    ['with hasAnyRole', (subject) => subject.hasAnyRole('vip', 'member'), 200],
  ])(
    "a filter %s, which identify's user has only outside the session's realm",
    async (_, admits, status) => {
      const shop = {
        name: 'shop',
        answersFor: 'own',
        getAuthenticationInfo: () => null,
        getAuthorizationInfo: ({ primary }) => (primary === '42' ? { roles: ['vip'] } : null),
      };
      const userOf = () => ({ principal: '42', roles: ['member'] });
      const site = await startAdopting(userOf, admits, { realms: [shop] });
      expect(await statusOf(await site.loggedIn())).toBe(status);
    },
  );

  describe.each([false, true])('when a guard copies the user for identify: %s', (copies) => {
    const startWith = (admits, shiro = {}) =>
      startAdopting((principal) => (copies ? principal : undefined), admits, shiro);

    it.each([
      ['contractor', 403],
      ['employee', 200],
    ])(
      'a filter against contractors answers a %s who runs as themselves with %i',
      async (role, status) => {
        const site = await startWith(notContractor);
        const jar = await site.loggedIn(site.accounts.add({ login: { roles: [role] } }));
        expect((await site.run(jar, runAsSelf)).status).toBe(201);
        expect(await statusOf(jar)).toBe(status);
      },
    );

    it.each([
      ['contractor', 403],
      ['employee', 200],
    ])("it answers a session that a %s's key has started with %i", async (role, status) => {
      const keys = keyTable();
      const site = await startWith(notContractor, {
        realms: [keys.realm],
        authSchemes: ['bearer'],
      });
      const maker = await site.loggedIn(site.accounts.add({ login: { roles: [role] } }));
      const { key, hash, owner } = (await site.run(maker, createApiKey)).body.result;
      keys.rows.set(hash, { owner });
      const jar = site.browser();
      expect((await site.run(jar, (subject) => subject.login(new BearerToken(key)))).status).toBe(
        201,
      );
      expect(await statusOf(jar)).toBe(status);
    });

    it('a filter that asks with hasAnyRole admits a user who has one of the roles', async () => {
      const site = await startWith((subject) => subject.hasAnyRole('admin', 'editor'));
      const user = site.accounts.add({ roles: ['editor'], login: { roles: ['admin'] } });
      const jar = await site.loggedIn(user);
      expect((await site.run(jar, runAsSelf)).status).toBe(201);
      expect(await statusOf(jar)).toBe(200);
    });
  });
});
