import { setTimeout as sleep } from 'node:timers/promises';
import { inspect } from 'node:util';
import { describe, expect, it, jest } from '@jest/globals';
import { OidcRealm } from 'nestjs-shiro/oidc';
import { ADAPTERS } from '../support/app.js';
import { cookiesOf } from '../support/browser-jar.js';
import { OTHER_KEY, SECRET } from './provider.js';
import { API, CHAINS, cleanUps, PAGE, startSite } from './site.js';

const withParam = (callback: string, name: string, value: string | undefined) => {
  const url = new URL(callback, 'http://x');
  if (value === undefined) url.searchParams.delete(name);
  else url.searchParams.set(name, value);
  return url.pathname + url.search;
};

describe.each(ADAPTERS)('the code flow on %s', (adapter) => {
  it('sends a guest to the provider, and back to where they were going with an ordinary session', async () => {
    const { newVisitor, provider, options, app, events } = await startSite({
      adapter,
      shiro: { strict: true },
    });
    expect(provider.asked).toEqual([]);
    const visitor = newVisitor();
    const sentOn = await visitor.send('/docs/7?tab=a%20b');
    expect(Object.fromEntries(new URL(sentOn.headers.location!).searchParams)).toEqual({
      ...{ client_id: 'app', response_type: 'code', redirect_uri: options.redirectUrl },
      ...{ scope: 'openid profile email', code_challenge_method: 'S256' },
      ...Object.fromEntries(
        ['state', 'nonce', 'code_challenge'].map((name) => [
          name,
          expect.stringMatching(/^[\w-]{43}$/),
        ]),
      ),
    });
    expect(cookiesOf(sentOn)).toMatchObject([{ attributes: { httponly: true, samesite: 'Lax' } }]);
    expect(await visitor.principal()).toBe(401);

    const back = await visitor.send(await visitor.authorize(sentOn));
    expect([back.status, back.headers.location, back.headers['cache-control']]).toEqual([
      302,
      '/docs/7?tab=a%20b',
      'no-store',
    ]);
    expect([...visitor.cookies.keys()]).toEqual(['shiro.sid']);
    const principal = `${new URL(provider.issuer).host}#alice`;
    expect((await visitor.send('/me')).body).toMatchObject({
      principal,
      attributes: { sub: 'alice' },
    });
    expect(events).toContainEqual({ type: 'login', principal, tenant: undefined, via: 'login' });
    expect(provider.asked).not.toContain('/me');
    await app.security.logoutEverywhere(principal);
    expect(await visitor.principal()).toBe(401);
  });

  it('gives an API client 401, with no cookie and no word to the provider', async () => {
    const { newVisitor, provider } = await startSite({
      adapter,
      shiro: { loginUrl: '/login/oidc' },
    });
    for (const path of ['/me', '/pay', '/missing', '/login/oidc']) {
      const response = await newVisitor().send(path, API);
      expect([response.status, cookiesOf(response)]).toEqual([401, []]);
    }
    expect(provider.asked).toEqual([]);
  });

  it('refuses a callback with a wrong state, from another browser, or a second time', async () => {
    const { newVisitor, provider } = await startSite({ adapter });
    const [visitor, victim] = [newVisitor(), newVisitor()];
    const callback = await visitor.callbackFor('/me');
    const state = new URL(callback, 'http://x').searchParams.get('state')!;
    const nearly = state.slice(0, -1) + (state.endsWith('a') ? 'b' : 'a');
    for (const wrong of [undefined, '', 'x;y', nearly])
      expect(await visitor.status(withParam(callback, 'state', wrong))).toBe(400);
    const victimsState = new URL((await victim.send('/me')).headers.location!).searchParams.get(
      'state',
    )!;
    expect(await victim.status(callback)).toBe(400);
    expect(provider.asked).not.toContain('/token');
    // With the victim's own state, the code meets the wrong PKCE verifier.
    expect(
      await victim.status(withParam(await visitor.callbackFor('/me'), 'state', victimsState)),
    ).toBe(401);
    expect(await victim.principal()).toBe(401);

    const thief = visitor.copy();
    expect(await visitor.status(callback)).toBe(302);
    expect([await visitor.status(callback), await thief.status(callback)]).toEqual([400, 401]);
    expect([await visitor.principal(), await thief.status('/me', API)]).toEqual(['#alice', 401]);
  });

  it('gives 503 at login while the provider is down, and keeps the sessions that there are', async () => {
    const { newVisitor, provider, addInstance, use, app, events } = await startSite({ adapter });
    const [known, halfway] = [newVisitor(), newVisitor()];
    await known.logIn();
    const callback = await halfway.callbackFor('/me');
    await provider.stop();
    await sleep(1100);
    expect([await newVisitor().status('/me'), await halfway.status(callback)]).toEqual([503, 503]);
    expect(await known.principal()).toBe('#alice');
    expect(events.filter(({ type }) => type === 'realm-failure')).toHaveLength(2);
    expect(app.logs.join()).toContain('ECONNREFUSED');

    await addInstance();
    expect(await newVisitor().status('/me')).toBe(503);
    await provider.resume();
    expect((await newVisitor().logIn()).status).toBe(302);
    use(app);
    expect((await newVisitor().logIn()).status).toBe(302);
  });

  it('begins at "redirectUrl" too, so that "loginUrl" serves routes that only a decorator closes', async () => {
    const chains = { '/login/oidc': 'authcOidc' };
    const shiro = { chains, loginUrl: '/login/oidc', successUrl: '/docs/1', strict: true };
    const { newVisitor } = await startSite({ adapter, shiro });
    const visitor = newVisitor();
    expect((await visitor.send('/docs/2')).headers.location).toBe('/login/oidc');
    expect((await visitor.logIn('alice', '/login/oidc')).headers.location).toBe('/docs/2');
    expect((await newVisitor().logIn('alice', '/login/oidc')).headers.location).toBe('/docs/1');
    expect(await visitor.status('/login/oidc', { method: 'DELETE' })).toBe(405);
  });
});

describe('the code flow', () => {
  it.each([
    ['nonce', { claims: { nonce: 'other' } }],
    ['nonce', { claims: { nonce: undefined } }],
    ['aud', { claims: { aud: 'other' } }],
    ['aud', { claims: { aud: ['app', 'other'] } }],
    ['iss', { claims: { iss: 'https://other.test' } }],
    ['exp', { claims: { exp: 1 } }],
    ['sub', { claims: { sub: undefined } }],
    ['signature', { key: OTHER_KEY }],
  ])('refuses an ID token with a wrong %s, and logs why but no secret', async (cause, forged) => {
    const { newVisitor, provider, app, events, options } = await startSite();
    const visitor = newVisitor();
    provider.forged = forged;
    const callback = await visitor.callbackFor('/me');
    expect([await visitor.status(callback), await visitor.principal()]).toEqual([401, 401]);
    expect(app.logs.find((line) => line.includes('refused a login'))).toContain(cause);
    const told = inspect([app.logs, events, new OidcRealm(options)], { depth: 9 });
    const code = new URL(callback, 'http://x').searchParams.get('code')!;
    for (const secret of [code, SECRET, provider.idTokens[0]!.slice(-30)])
      expect(told).not.toContain(secret);
  });

  it.each([
    ['iss', 'https://other.test', 401],
    ['code', undefined, 401],
    ['error', 'login_required\nforged line', 401],
    ['error', 'invalid_scope', 503],
    ['error', 'temporarily_unavailable', 503],
  ])('answers a callback whose %s is %j with %i', async (name, value, status) => {
    const { newVisitor, app } = await startSite({
      shiro: { loginUrl: '/login/oidc', unauthorizedUrl: '/bye' },
    });
    const visitor = newVisitor();
    expect(await visitor.status(withParam(await visitor.callbackFor('/me'), name, value))).toBe(
      status,
    );
    expect(await visitor.principal()).toBe(401);
    expect(app.logs.join()).not.toContain('\n');
  });

  it.each([
    ['/.well-known/openid-configuration', 'never'],
    ['/.well-known/openid-configuration', 404],
    ['/token', 'never'],
    ['/token', 502],
    ['/jwks', 500],
    ['/me', 500],
  ] as const)('gives 503 if %s answers %s', async (path, answer) => {
    const { newVisitor, provider } = await startSite({
      realm: { userInfo: true },
      shiro: { realmTimeout: 1500 },
    });
    const visitor = newVisitor();
    provider.broken[path] = answer;
    const response = path.includes('well-known')
      ? await visitor.send('/me')
      : await visitor.logIn();
    expect([response.status, await visitor.principal()]).toEqual([503, 401]);
  });

  it.each([
    [
      { token_endpoint: 'http://id.example.com/token' },
      'token_endpoint is missing, or is not https',
    ],
    [{ end_session_endpoint: 'javascript:alert(1)' }, 'end_session_endpoint'],
    [{ jwks_uri: undefined }, 'jwks_uri'],
    [{ issuer: 'https://other.test' }, 'it calls itself'],
  ])('does not use a provider that publishes %j', async (metadata, cause) => {
    const { newVisitor, provider, app } = await startSite();
    provider.metadata = metadata;
    expect(await newVisitor().status('/me')).toBe(503);
    expect(app.logs.join()).toContain(cause);
  });

  it('does not use an issuer that stands for many organisations', async () => {
    const issuer = 'https://login.microsoftonline.com';
    const metadata = JSON.stringify({ issuer: `${issuer}/{tenantid}/v2.0` });
    const headers = { 'content-type': 'application/json' };
    const fetched = jest
      .spyOn(globalThis, 'fetch')
      .mockImplementation(async () => new Response(metadata, { headers }));
    cleanUps.push(() => fetched.mockRestore());
    const { newVisitor, app } = await startSite({ realm: { issuer: `${issuer}/common/v2.0` } });
    expect(await newVisitor().status('/me')).toBe(503);
    expect(app.logs.join()).toContain('many organisations');
  });

  it('takes a wrong client secret for an outage, and not for a wrong login', async () => {
    const { newVisitor, app } = await startSite({ realm: { clientSecret: 'stale' } });
    expect((await newVisitor().logIn()).status).toBe(503);
    expect(app.logs.join()).toContain('invalid_client');
  });

  it.each([
    [{}, {}, {}, ''],
    [{}, {}, { token_endpoint_auth_methods_supported: undefined }, 'Basic'],
    [{ clientAuthentication: 'client_secret_basic' }, {}, {}, 'Basic'],
    [{ clientSecret: undefined }, { token_endpoint_auth_method: 'none' }, {}, ''],
  ] as const)('authenticates the client for %j %j %j', async (realm, client, metadata, scheme) => {
    const { newVisitor, provider } = await startSite({ realm, client });
    provider.metadata = metadata;
    expect([(await newVisitor().logIn()).status, provider.tokenScheme]).toEqual([302, scheme]);
  });

  it.each([2010, 4030])(
    'works under a realmTimeout of %i, which is inexact in seconds',
    async (realmTimeout) => {
      const visitor = (await startSite({ shiro: { realmTimeout } })).newVisitor();
      const sentOn = await visitor.send('/me');
      expect(sentOn.status).toBe(302);
      await visitor.send(await visitor.authorize(sentOn));
      expect(await visitor.principal()).toBe('#alice');
    },
  );

  it('lets any instance take the callback', async () => {
    const { newVisitor, addInstance } = await startSite();
    const visitor = newVisitor();
    const callback = await visitor.callbackFor('/docs/3');
    await addInstance('fastify');
    expect([(await visitor.send(callback)).headers.location, await visitor.principal()]).toEqual([
      '/docs/3',
      '#alice',
    ]);
  });

  it('returns to this origin only, whatever the URL or the cookie says', async () => {
    const { newVisitor } = await startSite();
    expect(await newVisitor().status('//evil.test/x')).toBe(400);
    for (const [path, sent, expected] of [
      ['http://evil.test/docs/1', {}, '/docs/1'],
      ['/docs/1', { method: 'POST' }, '/'],
      [`/docs/${'x'.repeat(3000)}`, {}, '/'],
    ] as const) {
      const visitor = newVisitor();
      expect(
        (await visitor.send(await visitor.callbackFor(path, undefined, sent))).headers.location,
      ).toBe(expected);
    }
    for (const url of ['https://evil.test', '//evil.test', '/\\evil.test', '/\t/evil.test', 7]) {
      const visitor = newVisitor();
      const callback = await visitor.callbackFor('/me');
      const [[name, value]] = [...visitor.cookies];
      const fields = JSON.parse(Buffer.from(value, 'base64url').toString()).with(3, url);
      visitor.cookies.set(name, Buffer.from(JSON.stringify(fields)).toString('base64url'));
      expect((await visitor.send(callback)).headers.location).toBe('/');
    }
  });

  it('keeps the cookies of unfinished logins small, and drops the oldest', async () => {
    const { newVisitor, provider } = await startSite();
    const visitor = newVisitor();
    visitor.cookies.set('theme', 'dark');
    const first = await visitor.send('/docs/0');
    for (let i = 0; i < 60; i++) await visitor.send(`/docs/${i}`);
    expect(visitor.header.length).toBeLessThan(4400);
    expect(visitor.cookies.get('theme')).toBe('dark');
    expect(provider.asked.length).toBeLessThan(30);
    expect(await visitor.status(await visitor.authorize(first))).toBe(400);
  });

  it('keeps one long URL whole, however many tabs open at once', async () => {
    const visitor = (await startSite()).newVisitor();
    const urls = Array.from({ length: 20 }, (_, i) => `/docs/${i}?${'x'.repeat(2030)}`);
    const tabs = await Promise.all(urls.map((url) => visitor.send(url)));
    expect(visitor.header.length).toBeLessThan(6600);
    const returns: string[] = [];
    for (const tab of tabs)
      returns.push((await visitor.send(await visitor.authorize(tab))).headers.location!);
    expect(returns.map((url) => url.split('?')[0])).toEqual(urls.map((url) => url.split('?')[0]));
    expect(returns.filter((url) => urls.includes(url))).toHaveLength(1);
    expect([...visitor.cookies.keys()]).toEqual(['shiro.sid']);
  });

  it('ends the session from before the login, and keeps it through a login that fails', async () => {
    const { newVisitor } = await startSite({ realm: { authorizationParams: { prompt: 'login' } } });
    const visitor = newVisitor();
    await visitor.logIn();
    const before = visitor.copy();
    expect(await visitor.status(await visitor.callbackFor('/login/oidc', { cancel: '1' }))).toBe(
      401,
    );
    expect(await visitor.principal()).toBe('#alice');
    await visitor.logIn('alice', '/login/oidc');
    expect([await visitor.principal(), await before.status('/me', API)]).toEqual(['#alice', 401]);
  });

  it('works behind a proxy that strips a base path', async () => {
    const { newVisitor } = await startSite({
      path: '/app/login/oidc',
      shiro: { basePath: '/app' },
    });
    const visitor = newVisitor();
    const back = await visitor.send((await visitor.callbackFor('/docs/1')).slice('/app'.length));
    expect([back.headers.location, await visitor.principal()]).toEqual(['/app/docs/1', '#alice']);
  });

  it('lets a rate limit that is mounted later see the login', async () => {
    const prepare = (app: any) => app.use((_: any, response: any) => response.status(429).end());
    const { newVisitor, provider } = await startSite({ prepare });
    expect([
      await newVisitor().status('/login/oidc'),
      await newVisitor().status('/me'),
      provider.asked,
    ]).toEqual([429, 429, []]);
  });
});

describe('a level of authentication', () => {
  it.each([true, false])(
    'sends a user back for more on one path, and holds under runAs (claims parameter: %s)',
    async (enabled) => {
      const { newVisitor } = await startSite({ features: { claimsParameter: { enabled } } });
      const visitor = newVisitor();
      await visitor.logIn();
      expect([await visitor.status('/me'), await visitor.status('/pay', API)]).toEqual([200, 401]);
      expect((await visitor.logIn('alice', '/pay', 'key')).headers.location).toBe('/pay');
      expect(await visitor.status('/pay')).toBe(200);
      await visitor.send('/as/bob', { method: 'POST' });
      expect((await visitor.send('/pay')).body.principal).toBe('bob');
    },
  );

  it('refuses a login that falls short, with no loop', async () => {
    const { newVisitor, app } = await startSite({
      features: { claimsParameter: { enabled: false } },
    });
    const visitor = newVisitor();
    const sentOn = await visitor.send('/pay');
    expect(new URL(sentOn.headers.location!).searchParams.get('acr_values')).toBe('mfa key');
    expect([
      await visitor.status(await visitor.authorize(sentOn)),
      await visitor.principal(),
    ]).toEqual([401, 401]);
    expect(app.logs.join()).toContain('its acr is \\"password\\"');
  });

  it.each([
    [undefined, 302],
    [['mfa', 'key'], 401],
  ])(
    'gives nothing to a user who takes the level out of the URL and the cookie (realm: %j)',
    async (acr, status) => {
      const { newVisitor } = await startSite({ realm: { acr } });
      const visitor = newVisitor();
      const sentOn = await visitor.send('/pay');
      sentOn.headers.location = sentOn.headers.location!.replace(/&(acr_values|claims)=[^&]*/g, '');
      const [[name, value]] = [...visitor.cookies];
      const fields = JSON.parse(Buffer.from(value, 'base64url').toString()).with(2, null);
      visitor.cookies.set(name, Buffer.from(JSON.stringify(fields)).toString('base64url'));
      expect([
        await visitor.status(await visitor.authorize(sentOn)),
        await visitor.status('/pay', API),
      ]).toEqual([status, 401]);
    },
  );

  it('of the realm holds on each of its rules, and a login from elsewhere cannot claim it', async () => {
    const identify = (request: any) =>
      request.headers['x-user'] && { principal: 'x', attributes: { acr: 'mfa' } };
    const shiro = { identify, chains: { '/corp': 'authc', ...CHAINS } };
    const { newVisitor } = await startSite({ realm: { acr: ['mfa', 'key'] }, shiro });
    const headers = { ...PAGE.headers, 'x-user': '1' };
    expect([
      await newVisitor().status('/corp', { headers }),
      await newVisitor().status('/me', { headers }),
    ]).toEqual([200, 403]);
    const visitor = newVisitor();
    await visitor.logIn('alice', '/me', 'mfa');
    expect(await visitor.principal()).toBe('#alice');
  });
});
