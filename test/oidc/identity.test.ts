import { describe, expect, it } from '@jest/globals';
import { Injectable } from '@nestjs/common';
import { AccessMap, AuthenticationError, InMemoryRealm, SecurityManager } from 'nestjs-shiro';
import { OidcRealm } from 'nestjs-shiro/oidc';
import { createSubject, ShiroTestingModule, TestLogins } from 'nestjs-shiro/testing';
import { save } from '../ini/files.js';
import { startProvider } from './provider.js';
import { API, cleanUps, startSite } from './site.js';

const byFunction = { principalClaim: ({ email }: any) => email.toUpperCase(), userInfo: true };
const CHEAP = { argon2: { memoryCost: 8, timeCost: 1 } };

describe('the claims of a login', () => {
  it('give roles, from UserInfo where the ID token lacks them, until invalidate', async () => {
    const { newVisitor, app } = await startSite({
      realm: { rolesClaim: 'groups', principalClaim: 'sub' },
    });
    const [alice, bob] = [newVisitor(), newVisitor()];
    await alice.logIn('alice');
    await bob.logIn('bob');
    expect([await alice.status('/admin'), await bob.status('/admin')]).toEqual([200, 403]);
    await app.security.invalidate('alice');
    expect([await alice.principal(), await bob.principal()]).toEqual([401, 'bob']);
  });

  it.each([
    [{ userInfo: true }, { groups: [] }],
    [{ userInfo: false }, {}],
  ])('come from the ID token first, with %j', async (realm, claims) => {
    const { newVisitor, provider } = await startSite({ realm: { rolesClaim: 'groups', ...realm } });
    provider.forged = { claims };
    const alice = newVisitor();
    await alice.logIn();
    expect([await alice.status('/admin'), provider.asked.includes('/me')]).toEqual([
      403,
      realm.userInfo,
    ]);
  });

  it.each([
    [['doc:read'], 200],
    [['profile'], 403],
  ])('hold the scopes that were granted: %j', async (scopes, status) => {
    const { newVisitor } = await startSite({ realm: { scopes, permissionsClaim: 'scope' } });
    const visitor = newVisitor();
    await visitor.logIn();
    expect(await visitor.status('/read')).toBe(status);
  });

  it.each([
    [{ requiredClaims: { groups: 'admin' } }, 'alice', '#alice'],
    [{ requiredClaims: { groups: 'admin' } }, 'bob', 401],
    [{ principalClaim: 'email' }, 'bob', 'bob@example.com'],
    [{ principalClaim: 'email' }, 'mallory', 401],
    [byFunction, 'bob', 'BOB@EXAMPLE.COM'],
    [byFunction, 'mallory', 401],
  ])('under %j make %s %s', async (realm, name, expected) => {
    const visitor = (await startSite({ realm })).newVisitor();
    await visitor.logIn(name);
    expect(await visitor.principal()).toBe(expected);
  });

  it('hold no scope that the user has taken out of the URL', async () => {
    const visitor = (
      await startSite({ realm: { scopes: ['doc:read'], permissionsClaim: 'scope' } })
    ).newVisitor();
    const sentOn = await visitor.send('/read');
    sentOn.headers.location = sentOn.headers.location!.replace('+doc%3Aread', '');
    await visitor.send(await visitor.authorize(sentOn));
    expect(await visitor.status('/read')).toBe(403);
  });

  it("do not take UserInfo's word for another address than its own", async () => {
    const { newVisitor, provider } = await startSite({ realm: { principalClaim: 'email' } });
    provider.forged = { claims: { email: 'chief@example.com' } };
    expect((await newVisitor().logIn('bob')).status).toBe(401);
  });

  it("must name the request's tenant, whose host the redirect URL may hold", async () => {
    const tenant = (request: any) => request.headers['x-tenant'];
    await expect(startSite({ shiro: { tenant } })).rejects.toThrow('tenantClaim');
    const { newVisitor } = await startSite({
      realm: { tenantClaim: 'org', redirectUrl: 'https://{tenant}.app.test/login/oidc' },
      moreUrls: ['https://acme.app.test/login/oidc', 'https://other.app.test/login/oidc'],
      shiro: { tenant },
    });
    for (const [name, statuses] of [
      ['acme', [302, 200]],
      ['other', [401, 302]],
    ] as const) {
      const [visitor, sent] = [newVisitor(), { headers: { 'x-tenant': name } }];
      const callback = await visitor.callbackFor('/me', undefined, sent);
      expect([await visitor.status(callback, sent), await visitor.status('/me', sent)]).toEqual(
        statuses,
      );
    }
    expect(await newVisitor().status('/me', { headers: { 'x-tenant': 'evil.test/' } })).toBe(400);
  });

  it('can be turned into a user of the app by a subclass that Nest builds', async () => {
    const { newVisitor } = await startSite({
      shiro(options) {
        @Injectable()
        class Staff extends OidcRealm {
          constructor(readonly security: SecurityManager) {
            super(options);
          }

          override async getAuthenticationInfo(token) {
            const info = await super.getAuthenticationInfo(token);
            if (info.attributes!.sub !== 'alice') throw new AuthenticationError('unknown-account');
            return { ...info, principal: 7 };
          }
        }
        return { realms: [Staff] };
      },
    });
    const [alice, bob] = [newVisitor(), newVisitor()];
    await alice.logIn('alice');
    await bob.logIn('bob');
    expect([await alice.principal(), await bob.principal()]).toEqual(['7', 401]);
  });
});

describe('beside other realms', () => {
  it("a provider's user and a local one are never taken for each other", async () => {
    let lookAlike = '';
    const { newVisitor } = await startSite({
      shiro(options) {
        lookAlike = `${new URL(options.issuer).host}#alice`;
        const users = {
          alice: { password: 'pw', roles: ['admin'] },
          [lookAlike]: { password: 'pw' },
        };
        const chains = {
          '/bye': 'anon',
          '/login': 'authc',
          '/corp': 'authcOidc[OidcRealm]',
          '/**': 'authcOidc',
        };
        const realms = [new OidcRealm(options), new InMemoryRealm({ users })];
        return { realms, chains, loginUrl: '/login', strict: true, passwords: CHEAP };
      },
    });
    const [remote, local] = [newVisitor(), newVisitor()];
    await remote.logIn('alice');
    expect([await remote.status('/admin'), await remote.status('/corp')]).toEqual([403, 200]);
    const logIn = (username: string) =>
      local.status('/login', { ...API, json: { username, password: 'pw' } });
    expect([await logIn(lookAlike), await logIn('alice')]).toEqual([401, 204]);
    expect([
      await local.status('/admin'),
      await local.status('/corp'),
      await local.status('/corp', API),
    ]).toEqual([200, 302, 401]);
  });

  it('two providers keep their users, their rules and their callbacks apart', async () => {
    const { newVisitor, app, provider } = await startSite({
      async shiro(options) {
        const redirectUrl = new URL('/login/other', options.redirectUrl).href;
        const other = await startProvider([redirectUrl]);
        cleanUps.push(() => other.stop());
        return {
          realms: [
            new OidcRealm({ ...options, name: 'corp' }),
            new OidcRealm({ ...options, name: 'other', issuer: other.issuer, redirectUrl }),
          ],
          chains: {
            '/login/oidc': 'authcOidc[corp]',
            '/login/other': 'authcOidc[other]',
            '/corp': 'authcOidc[corp]',
          },
          strict: true,
        };
      },
    });
    const [first, second, mixed] = [newVisitor(), newVisitor(), newVisitor()];
    await first.logIn('alice', '/login/oidc');
    await second.logIn('alice', '/login/other');
    const principals = [
      (await first.send('/me')).body.principal,
      (await second.send('/me')).body.principal,
    ];
    expect(new Set(principals).size).toBe(2);
    expect([await first.status('/corp', API), await second.status('/corp', API)]).toEqual([
      200, 401,
    ]);
    const callback = await mixed.callbackFor('/login/other');
    expect(await mixed.status(callback.replace('/login/other', '/login/oidc'))).toBe(400);

    const form = { logout_token: await provider.logoutToken({ sub: 'alice' }) };
    expect([
      await app.status('/login/other', { form }),
      await app.status('/login/oidc', { form }),
    ]).toEqual([400, 200]);
    expect([await first.principal(), await second.principal()]).toEqual([401, '#alice']);
  });

  it('a subclass, which may give local ids, is not exempt from the audit', async () => {
    class Staff extends OidcRealm {
      override async getAuthenticationInfo(token) {
        return { ...(await super.getAuthenticationInfo(token)), principal: 1 };
      }
    }
    const local = new InMemoryRealm({ users: { 1: { password: 'pw' } } });
    const shiro = (options) => ({ realms: [new Staff(options), local], strict: true });
    await expect(startSite({ shiro })).rejects.toThrow('mixed-principals:InMemoryRealm');
  });

  it("a realm's rule does not take a login through a laxer realm of the same client", async () => {
    const { newVisitor } = await startSite({
      shiro: (options) => ({
        realms: [
          new OidcRealm({ ...options, name: 'all' }),
          new OidcRealm({
            ...options,
            name: 'staff',
            redirectUrl: 'https://app.test/staff',
            requiredClaims: { groups: 'admin' },
          }),
        ],
        chains: {
          '/staff': 'authcOidc[staff]',
          '/corp': 'authcOidc[staff]',
          '/**': 'authcOidc[all]',
        },
      }),
    });
    const bob = newVisitor();
    await bob.logIn('bob');
    expect([await bob.principal(), await bob.status('/corp', API)]).toEqual(['#bob', 401]);
  });

  it("a test's subject passes by its acr attribute", async () => {
    const { app } = await startSite({ imports: [ShiroTestingModule] });
    const status = (attributes: Record<string, unknown>) =>
      app.status('/pay', {
        headers: app.app.get(TestLogins).headersFor(createSubject({ attributes })),
      });
    expect([await status({ acr: 'mfa' }), await status({})]).toEqual([200, 403]);
  });

  it('takes no token that the app has made', async () => {
    const { options } = await startSite();
    const token = { kind: 'oidc', redeem: async () => ({ claims: { sub: 'alice' } }) };
    expect(new OidcRealm(options).supports(token)).toBe(false);
    await expect(new OidcRealm(options).getAuthenticationInfo(token)).rejects.toThrow(
      'invalid-token',
    );
  });
});

describe('at start-up', () => {
  const valid = {
    issuer: 'https://id.test',
    clientId: 'app',
    redirectUrl: 'https://app.test/login',
  };

  it.each([
    [{ issuer: 'http://id.test' }, 'OidcRealm.issuer'],
    [{ issuer: 'http://127.0.0.1.id.test' }, 'OidcRealm.issuer'],
    [{ issuer: 'https://id.test/.well-known/openid-configuration' }, 'OidcRealm.issuer'],
    [{ issuer: 'https://{tenant}.id.test' }, 'OidcRealm.issuer'],
    [{ redirectUrl: '/login' }, 'OidcRealm.redirectUrl'],
    [{ redirectUrl: 'http://app.test/login' }, 'OidcRealm.redirectUrl'],
    [{ redirectUrl: 'https://app.test' }, 'OidcRealm.redirectUrl'],
    [{ redirectUrl: 'https://app.test/login?a' }, 'OidcRealm.redirectUrl'],
    [{ redirectUrl: 'https://app.test/{tenant}/login' }, 'OidcRealm.redirectUrl'],
    [{ clientSecret: '' }, 'OidcRealm.clientSecret'],
    [{ acr: [] }, 'OidcRealm.acr'],
    [{ acr: 'mfa key' }, 'OidcRealm.acr'],
    [{ authorizationParams: { acr_values: 'mfa' } }, 'cannot set "acr_values"'],
    [{ authorizationParams: { max_age: '60' } }, 'cannot set "max_age"'],
    [{ clientAuthentication: 'client_secret_basic' }, 'needs "clientSecret"'],
    [{ allowedScopes: ['a'] }, 'would limit nothing'],
    [{ redirectUri: 'x' }, 'Did you mean "redirectUrl"'],
  ])('the options %j are refused', (more, message) => {
    expect(() => new OidcRealm({ ...valid, ...more } as never)).toThrow(message);
  });

  const unreached = `Put '/login/oidc': 'authcOidc' first`;
  it.each([
    [{ chains: { '/docs/**': 'authcOidc' } }, unreached],
    [{ chains: { '/login/**': 'anon', '/**': 'authcOidc' } }, unreached],
    [{ chains: { 'GET /login/oidc': 'authcOidc' } }, 'A POST to'],
    [{ chains: { '/**': 'roles[a], authcOidc' } }, unreached],
    [{ chains: { '/**': 'noSessionCreation, authcOidc' } }, unreached],
    [{ chains: { '/a': 'authcOidc[OidcRelm]', '/**': 'authcOidc' } }, 'Did you mean "OidcRealm"'],
    [{ chains: { '/**': 'authcOidc[acr=]' } }, 'A level is written acr=<level>'],
    [{ chains: { '/**': 'authcOidc[mfa]' } }, 'names none of its realms'],
    [{ chains: { '/**': 'authcOidc[OidcRealm, admin]' } }, "takes one realm's name"],
    [{ chains: { '/**': 'authcOidc[acr=password]' } }, 'Add "password" to its "acr"'],
    [{ unauthorizedUrl: '/login/oidc?denied' }, 'would loop'],
    [{ successUrl: '/login/oidc' }, 'would loop'],
    [{ basePath: '/app' }, 'not under the "basePath"'],
    [{ realms: [] }, 'OidcRealm'],
  ])('the module options %j are refused', async (shiro, message) => {
    await expect(startSite({ realm: { acr: ['mfa', 'key'] }, shiro })).rejects.toThrow(message);
  });

  it.each([
    ['authcOidc', '/other', 'must name one of its realms, and the app has 2'],
    ['authcOidc[a]', '/other', `Put '/other': 'authcOidc[b]' first`],
    ['authcOidc[a]', '/login', 'have one path'],
  ])('two realms under %s, the second at %s, are refused', async (filter, path, message) => {
    const realms = [
      new OidcRealm({ ...valid, name: 'a' }),
      new OidcRealm({ ...valid, name: 'b', redirectUrl: `https://app.test${path}` }),
    ];
    await expect(startSite({ shiro: { realms, chains: { '/**': filter } } })).rejects.toThrow(
      message,
    );
  });

  it('the filter serves a shiro.ini, shows in the access map, and cannot be replaced away', async () => {
    const ini = save('[urls]\n/bye = anon\n/** = authcOidc');
    const { newVisitor, app } = await startSite({ shiro: { ini, chains: undefined } });
    expect(JSON.stringify(await app.app.get(AccessMap).read())).toContain('authcOidc');
    await expect(app.security.replaceChains({ '/**': 'authc' })).rejects.toThrow(unreached);
    expect((await newVisitor().logIn()).headers.location).toBe('/me');
  });
});
