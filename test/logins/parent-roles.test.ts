// A filter of the app's own asks for a role that only the parent of a session's login has.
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
  describe.each([false, true])('when a guard copies the user for identify: %s', (copies) => {
    const startWith = (admits, shiro = {}) =>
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
                if (copies) context.getArgByIndex(0).user = principal;
                return true;
              },
            }),
        },
      );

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
