import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it } from '@jest/globals';
import { decodeJwt } from 'jose';
import { redisBackend } from 'nestjs-shiro/redis';
import { ADAPTERS } from '../support/app.js';
import { startRedis } from '../support/redis.js';
import { describeWithBinary } from '../support/system.js';
import { OTHER_KEY } from './provider.js';
import { API, cleanUps, startSite, type SiteSetup } from './site.js';

const POST = { method: 'POST' };
const realm = { postLogoutRedirectUrl: '/bye' };

/** Alice in two browsers, and Bob in a third. */
async function threeSessions(setup: SiteSetup = {}) {
  const site = await startSite(setup);
  const visitors = [site.newVisitor(), site.newVisitor(), site.newVisitor()];
  for (const [i, name] of ['alice', 'alice', 'bob'].entries()) await visitors[i]!.logIn(name);
  return {
    ...site,
    sid: decodeJwt(site.provider.idTokens[0]!).sid,
    post: (logout_token: string) =>
      site.newVisitor().send('/login/oidc', { form: { logout_token } }),
    principals: () => Promise.all(visitors.map((visitor) => visitor.principal())),
  };
}

describe.each(ADAPTERS)("the provider's logout token, on %s", (adapter) => {
  it.each([
    ['sid and sub', (sid: unknown) => ({ sid, sub: 'alice' }), [401, '#alice', '#bob']],
    ['sid', (sid: unknown) => ({ sid }), [401, '#alice', '#bob']],
    ['sub', () => ({ sub: 'alice' }), [401, 401, '#bob']],
    ['sub, with no exp', () => ({ sub: 'bob', exp: undefined }), ['#alice', '#alice', 401]],
    [
      'sub, from before they began',
      () => ({ sub: 'alice', iat: Math.floor(Date.now() / 1000) - 300 }),
      ['#alice', '#alice', '#bob'],
    ],
    ['a stranger', () => ({ sub: 'nobody' }), ['#alice', '#alice', '#bob']],
  ])('ends the sessions of %s', async (_, claims, expected) => {
    const { post, provider, sid, principals, events } = await threeSessions({ adapter });
    const { status, headers } = await post(await provider.logoutToken(claims(sid)));
    expect([status, headers['cache-control'], await principals()]).toEqual([
      200,
      'no-store',
      expected,
    ]);
    expect(events.filter(({ type }) => type === 'logout')).toHaveLength(
      expected.filter((each) => each === 401).length,
    );
  });

  it('ends nothing if it is not one', async () => {
    const { post, provider, principals, app } = await threeSessions({ adapter });
    const sub = 'alice';
    const wrong = [
      ...[
        { aud: 'other' },
        { iss: 'https://other.test' },
        { exp: 1 },
        { exp: undefined, iat: 1 },
        { iat: undefined, exp: undefined },
      ],
      ...[{ events: undefined }, { events: { other: {} } }, { nonce: 'x' }, { sub: undefined }],
    ].map((claims) => provider.logoutToken({ sub, ...claims }));
    const unsigned = `${btoa('{"alg":"none"}').replace(/=/g, '')}.${(await provider.logoutToken({ sub })).split('.')[1]}.`;
    for (const token of [
      ...wrong,
      provider.logoutToken({ sub }, OTHER_KEY),
      provider.idTokens[0]!,
      unsigned,
      'x',
      '',
    ])
      expect((await post(await token)).status).toBe(400);
    expect(await app.status('/login/oidc', POST)).toBe(400);
    expect(await principals()).toEqual(['#alice', '#alice', '#bob']);
  });
});

describe("the provider's logout token", () => {
  it('ends a session whose ID token had no sid, whatever its principal', async () => {
    const setup = {
      client: { backchannel_logout_session_required: false },
      realm: { principalClaim: 'email' },
    };
    const { post, provider, principals, sid } = await threeSessions(setup);
    expect(sid).toBeUndefined();
    await post(await provider.logoutToken({ sub: 'alice', sid: 'any' }));
    expect(await principals()).toEqual([401, 401, 'bob@example.com']);
  });

  it('gets 503, and not 400, while the keys cannot be read', async () => {
    const { provider, app } = await startSite();
    provider.broken['/jwks'] = 500;
    expect(
      await app.status('/login/oidc', {
        form: { logout_token: await provider.logoutToken({ sub: 'a' }) },
      }),
    ).toBe(503);
  });
});

describeWithBinary('redis-server')('with Redis', (binary) => {
  it("a logout token to one instance ends another's session", async () => {
    const redis = await startRedis({ binary });
    cleanUps.push(() => redis.stop());
    const shiro = () => ({ backend: redisBackend({ url: redis.url }) });
    const { post, provider, sid, principals, addInstance, use, app } = await threeSessions({
      shiro,
    });
    await addInstance('fastify');
    expect((await post(await provider.logoutToken({ sid }))).status).toBe(200);
    use(app);
    expect(await principals()).toEqual([401, '#alice', '#bob']);
  });
});

describe('the logout filter', () => {
  it('stays in the app by default', async () => {
    const visitor = (await startSite()).newVisitor();
    await visitor.logIn();
    expect([
      (await visitor.send('/logout', POST)).headers.location,
      await visitor.principal(),
    ]).toEqual(['/', 401]);
  });

  it.each([
    [{}, 302],
    [API, 204],
  ])("names the provider's logout page for %j, with %i", async (sent, status) => {
    const { newVisitor, provider, origin } = await startSite({ realm });
    const visitor = newVisitor();
    await visitor.logIn();
    const response = await visitor.send('/logout', { ...POST, ...sent });
    expect([response.status, await visitor.principal()]).toEqual([status, 401]);
    expect(Object.fromEntries(new URL(response.headers.location!).searchParams)).toEqual({
      client_id: 'app',
      id_token_hint: provider.idTokens[0],
      post_logout_redirect_uri: `${origin}/bye`,
    });
    expect((await visitor.send('/logout', POST)).headers.location).toBe('/');
  });

  it.each(['has ended', 'has a long ID token'])(
    'names that page with no hint if our session %s',
    async (problem) => {
      const { newVisitor, provider, app } = await startSite({ realm });
      const visitor = newVisitor();
      if (problem !== 'has ended') provider.forged = { claims: { padding: 'x'.repeat(3000) } };
      await visitor.logIn();
      if (problem === 'has ended')
        await app.security.logoutEverywhere((await visitor.send('/me')).body.principal);
      const { searchParams } = new URL((await visitor.send('/logout', POST)).headers.location!);
      expect([...searchParams.keys()].sort()).toEqual(['client_id', 'post_logout_redirect_uri']);
    },
  );

  it.each(['is down', 'has no such page'])(
    'ends our session, and warns, if the provider %s',
    async (problem) => {
      const { newVisitor, provider, app } = await startSite({ realm });
      const visitor = newVisitor();
      await visitor.logIn();
      provider.metadata = { end_session_endpoint: undefined };
      if (problem === 'is down') await provider.stop();
      await sleep(1100);
      expect([
        (await visitor.send('/logout', POST)).headers.location,
        await visitor.principal(),
      ]).toEqual(['/', 401]);
      expect(app.logs.join()).toContain('stays logged in at the provider');
    },
  );
});
