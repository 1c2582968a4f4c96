// The realm of docs/realm-hooks.md, and what the module does around such a realm.
import { beforeAll, describe, expect, it } from '@jest/globals';
import { UnavailableError } from 'nestjs-shiro';
import { JwtRealm } from 'nestjs-shiro/jwt';
import { LdapRealm } from 'nestjs-shiro/ldap';
import { OidcRealm } from 'nestjs-shiro/oidc';
import { REALM_HOOKS } from 'nestjs-shiro/realm-hooks';
import { importExample } from '../records/examples.js';
import { API, startSite, whoIs } from '../sessions/site.js';
import { ADAPTERS } from '../support/app.js';
import { closingAfterEach } from '../support/short-lived.js';

const start = closingAfterEach(startSite);
const portal = {
  loginUrl: 'https://portal.test/login',
  redeem: async (ticket: string) => /^for-(\w+)$/.exec(ticket)?.[1],
};
const chains = {
  '/login/portal': 'authcPortal',
  '/private': 'authcPortal',
  '/filtered/**': 'authcPortal[PortalRealm]',
};

let PortalRealm: any;
beforeAll(async () => ({ PortalRealm } = await importExample('realm-hooks.md', 'PortalRealm', {})));

describe.each(ADAPTERS)("the page's realm on %s", (adapter) => {
  async function begin(path = '/private?a=1') {
    const site = await start(adapter, { realms: [new PortalRealm(portal)], chains });
    const jar = site.browser();
    const url = new URL((await jar.send(path)).headers.location!);
    expect(url.origin).toBe('https://portal.test');
    const back = (ticket: string, state = url.searchParams.get('state')) =>
      jar.send(`/login/portal?ticket=${ticket}&state=${state}`);
    return { site, jar, back };
  }

  it.each([
    ['/private?a=1', '/private?a=1'],
    ['/login/portal', '/home'],
  ])('logs a browser in from %s, and sends it to %s', async (from, to) => {
    const { jar, back } = await begin(from);
    expect((await back('for-ann')).headers.location).toBe(to);
    expect([await whoIs(jar), await jar.status('/filtered/a')]).toEqual(['ann', 200]);
  });

  it('refuses a wrong ticket or state, and a POST', async () => {
    const { site, jar, back } = await begin();
    expect((await back('wrong')).status).toBe(401);
    expect(site.logs.join()).toContain('The portal does not know the ticket.');
    expect((await back('for-ann', 'other')).status).toBe(400);
    expect(await jar.status('/login/portal', { json: {} })).toBe(400);
    expect([await whoIs(jar), await jar.status('/private', { headers: API })]).toEqual([
      'guest',
      401,
    ]);
  });

  it("keeps another realm's user from a rule that names it", async () => {
    const { site } = await begin();
    const jar = await site.loggedIn();
    expect([await jar.status('/private'), await jar.status('/filtered/a')]).toEqual([200, 302]);
  });

  it('sends nobody to another origin, whatever the cookie says', async () => {
    const { jar, back } = await begin();
    jar.cookies.set('shiro.sid.portal', encodeURIComponent('s //other.test/'));
    expect((await back('for-ann', 's')).headers.location).toBe('/home');
  });
});

describe('a filter of a realm', () => {
  function startWith(filter: object, login: object = {}, chain = 'authcPortal') {
    const own = PortalRealm[REALM_HOOKS].filter;
    class Other extends PortalRealm {
      static [REALM_HOOKS] = {
        filter: { ...own, open: (...args) => ({ ...own.open(...args), ...login }), ...filter },
      };
    }
    const realms = [new (Other as any)(portal)];
    return start('express', { realms, chains: { '/login/portal': chain, '/private': chain } });
  }

  it.each([
    [{ name: 'authc' }, 'authc', 'one of that name already'],
    [{ storedAs: 'kind' }, 'authcPortal', '"storedAs"'],
    [{ storedAs: 'attribute:a' }, 'authcPortal', '"storedAs"'],
    [{ storedAs: undefined }, 'authcPortal', '"storedAs"'],
    [{}, 'authcPortal[level=high]', 'takes no settings'],
  ])('with %j under %s stops start-up', async (filter, chain, message) => {
    await expect(startWith(filter, {}, chain)).rejects.toThrow(message);
  });

  it('that does not answer lets nobody pass', async () => {
    const site = await startWith({}, { begin: () => true });
    expect(await site.status('/private')).toBe(500);
    expect(site.logs.join()).toContain('did not answer');
  });

  it('reports an outage', async () => {
    const begin = () => Promise.reject(new UnavailableError('The portal is down.'));
    const site = await startWith({}, { begin });
    expect(await site.status('/private')).toBe(503);
    expect(site.events).toMatchObject([{ type: 'realm-failure', message: 'The portal is down.' }]);
  });
});

it.each([
  ['the realm', (target, key) => target[key]],
  ['the Proxy', Reflect.get],
])(
  "our own realms keep their hooks behind a tracer's Proxy that runs getters on %s",
  async (_, read: any) => {
    const traced = (realm: object) =>
      new Proxy(realm, {
        get(target, key, receiver) {
          const value = read(target, key, receiver);
          return typeof value === 'function' && key !== 'valueOf' ? value.bind(target) : value;
        },
      });
    const realms = [
      new JwtRealm({
        issuer: 'us',
        audience: 'app',
        secret: 'x'.repeat(32),
        algorithms: ['HS256'],
        limitClaim: 'scope',
      }),
      new OidcRealm({
        issuer: 'https://id.test',
        clientId: 'app',
        redirectUrl: 'https://app.test/back',
      }),
      new LdapRealm({ url: 'ldap://directory.test', userDn: 'uid={username},dc=test' }),
    ].map(traced);
    const site = await start('express', {
      realms,
      authSchemes: ['bearer'],
      chains: { '/back': 'authcOidc' },
    });
    expect(site.logs.join()).toMatch(/limited-login:.*plain-ldap:/s);
  },
);
