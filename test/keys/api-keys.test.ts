import { createHash } from 'node:crypto';
import { describe, expect, it } from '@jest/globals';
import { ApiKeyRealm, BearerToken, createApiKey, InMemoryRealm } from 'nestjs-shiro';
import { JwtRealm } from 'nestjs-shiro/jwt';
import { startForTest } from '../authorization/support.js';
import { expected, secret, sign } from '../jwt/tokens.js';
import { bearer, useSite, whoIs } from '../sessions/site.js';
import { ADAPTERS } from '../support/app.js';
import { keyTable } from './keys.js';

const inHeader = (key: string, headers = {}) => ({ headers: { 'x-api-key': key, ...headers } });

it('createApiKey gives 256 random bits behind a prefix, and their SHA-256', () => {
  const { key, hash } = createApiKey();
  expect(key).toMatch(/^shiro_key_[\w-]{43}$/);
  expect(hash).toBe(createHash('sha256').update(key).digest('hex'));
  expect(createApiKey().key).not.toBe(key);
});

describe.each(ADAPTERS)('API keys on %s', (adapter) => {
  const keys = keyTable({ header: 'X-Api-Key', ownerRealm: 'accounts' });
  const site = useSite(adapter, {
    realms: [keys.realm],
    session: { header: true },
    rolePermissions: { admin: ['*'] },
    tenant: ({ headers }) => headers['x-tenant'] as string,
    chains: {
      '/filtered/read': 'authcBearer, perms[doc:read]',
      '/filtered/delete': 'authcBearer, perms[doc:delete]',
    },
  });
  const who = (sent) => whoIs(site.browser(), sent);
  const admin = () => site.accounts.add({ roles: ['admin'] });

  it("have their owner's grants, within their limit, and start no session", async () => {
    const principal = admin();
    const full = keys.issue({ principal, limitTo: null, expiresAt: null, tenant: null });
    const readOnly = keys.issue({ principal, limitTo: { permissions: ['doc:read'] } });
    const statusesOf = (sent) =>
      Promise.all(['/filtered/read', '/filtered/delete'].map((path) => site.status(path, sent)));
    for (const way of [bearer, inHeader]) {
      expect(await statusesOf(way(full.key))).toEqual([200, 200]);
      expect(await statusesOf(way(readOnly.key))).toEqual([200, 403]);
    }
    expect(await site.status('/admin', inHeader(full.key))).toBe(200);
    expect(await site.status('/admin', inHeader(readOnly.key))).toBe(403);
    expect(await site.security.sessionsOf(principal)).toEqual([]);
  });

  it('count as a bearer token only where those are read', async () => {
    const { key } = keys.issue({ principal: admin() });
    expect(await site.status('/private', bearer(key))).toBe(401);
    expect(site.logs.at(-1)).toContain('only under authcBearer');
  });

  it('fail on the request after they are revoked, also beside a cookie', async () => {
    const { key, revoke } = keys.issue({ principal: admin() });
    const jar = await site.loggedIn(admin());
    expect(await site.status('/filtered/read', inHeader(key))).toBe(200);
    revoke();
    for (const [path, sent] of [
      ['/filtered/read', bearer(key)],
      ['/private', inHeader(key)],
    ] as const) {
      const { status, headers } = await jar.send(path, sent);
      expect([status, headers['www-authenticate']]).toEqual([
        401,
        expect.stringContaining('invalid_token'),
      ]);
    }
  });

  it('are not their hash, and a garbled one asks no database', async () => {
    const { key, hash } = keys.issue({ principal: admin() });
    keys.asked.length = 0;
    for (const each of [hash, `shiro_key_${hash}`, `${key}a`, key.slice(-43), `${key}, ${key}`])
      expect(await who(inHeader(each))).toBe('guest');
    expect(keys.asked).toEqual([]);
  });

  it('expire, by a number or a date', async () => {
    const principal = admin();
    const at = (expiresAt) => who(inHeader(keys.issue({ principal, expiresAt }).key));
    const [past, future] = [Date.now() - 1, Date.now() + 600_000];
    const results = [past, new Date(past), 0, new Date(NaN), future, new Date(future)].map(at);
    expect(await Promise.all(results)).toEqual([
      'guest',
      'guest',
      'guest',
      'guest',
      principal,
      principal,
    ]);
  });

  it('work in their own tenant only', async () => {
    const principal = admin();
    const [ofAcme, ofNone] = [keys.issue({ principal, tenant: 'acme' }), keys.issue({ principal })];
    const inEach = ({ key }) =>
      Promise.all(
        [{ 'x-tenant': 'acme' }, { 'x-tenant': 'other' }, {}].map((each) =>
          who(inHeader(key, each)),
        ),
      );
    expect(await inEach(ofAcme)).toEqual([principal, 'guest', 'guest']);
    expect(await inEach(ofNone)).toEqual(['guest', 'guest', principal]);
  });

  it('pass their limit and expiry on to a session that they start', async () => {
    const expiresAt = new Date(Date.now() + 60_000);
    const { key } = keys.issue({
      principal: admin(),
      expiresAt,
      limitTo: { permissions: ['doc:read'] },
      attributes: { id: 7 },
    });
    const { body } = await site.run(site.browser(), async (subject) => ({
      ...(await subject.loginForToken(new BearerToken(key))),
      attributes: subject.attributes,
    }));
    expect(body.result).toMatchObject({
      expiresAt: expiresAt.toISOString(),
      attributes: { id: 7 },
    });
    expect(await site.status('/filtered/read', bearer(body.result.token))).toBe(200);
    expect(await site.status('/filtered/delete', bearer(body.result.token))).toBe(403);
  });

  it.each([
    [{ principal: 'a', revoked: true }, 'an object with \\"revoked\\"'],
    [[{ principal: 'a' }], 'gave an array'],
    [{ principal: 'a', expiresAt: '2020-01-01' }, 'Give a Date'],
    [{ principal: 'a', tenant: '' }, 'a non-empty string, or null'],
    [{ principal: 'a', limitTo: '["doc:read"]' }, 'gave a string as \\"limitTo\\"'],
    [{ principal: undefined }, 'as a principal'],
  ])('give 503 and say why if find gives %j', async (row, message) => {
    expect(await who(inHeader(keys.issue(row).key))).toBe('status 503');
    expect(site.logs.join()).toContain(message);
  });

  it('show in no response, log or event', async () => {
    const failing = keys.issue(() => Promise.reject(new Error(`no luck with ${failing.key}`)));
    const [denied, unknown] = [keys.issue({ principal: site.accounts.add() }), createApiKey()];
    const responses = [failing, denied, unknown].map(({ key }) =>
      site.send('/admin', inHeader(key)),
    );
    const answered = await Promise.all(responses);
    expect(answered.map(({ status }) => status)).toEqual([503, 403, 401]);
    const all = JSON.stringify([answered, site.logs, site.events]);
    for (const { key } of [failing, denied, unknown]) expect(all).not.toContain(key.slice(-43));
  });
});

describe.each(['any', 'first', 'all'] as const)(
  'three kinds of bearer token, under "%s"',
  (strategy) => {
    const keys = keyTable();
    const jwt = new JwtRealm({ ...expected, secret });
    const seen: string[] = [];
    const watched = {
      name: 'jwt',
      supports: (token) => jwt.supports(token),
      getAuthenticationInfo: (token) => (seen.push(token.token), jwt.getAuthenticationInfo(token)),
    };
    const site = useSite('fastify', {
      realms: [watched, keys.realm],
      authenticationStrategy: strategy,
      authSchemes: ['bearer'],
      session: { header: true },
      chains: { '/filtered/bearer': 'user, authcBearer' },
    });

    it('each go to their own place, once', async () => {
      const name = site.accounts.add();
      const tokens = [
        await sign({ sub: 'by-jwt' }),
        keys.issue({ principal: 'by-key' }).key,
        await site.tokenFor(name),
      ];
      const found = tokens.map(
        async (each) => (await site.send('/filtered/bearer', bearer(each))).body.principal,
      );
      expect(await Promise.all(found)).toEqual(['by-jwt', 'by-key', name]);
      expect([seen, keys.asked.length]).toEqual([[tokens[0]], 1]);
    });

    it('do not fall back on a cookie for a key that is unknown', async () => {
      expect(await whoIs(await site.loggedIn(), bearer(createApiKey().key))).toBe('guest');
    });
  },
);

describe('keys in an app with no session tokens', () => {
  const site = useSite('express', { realms: [keyTable({ header: 'X-Api-Key' }).realm] });

  it('get a challenge when they are refused', async () => {
    const { status, headers } = await site.send('/private', inHeader(createApiKey().key));
    expect([status, headers['www-authenticate']]).toEqual([
      401,
      expect.stringContaining('invalid_token'),
    ]);
  });
});

describe('two realms of keys', () => {
  const [anywhere, asBearer] = [keyTable({ header: 'X-Api-Key' }), keyTable({ name: 'partners' })];
  const site = useSite('express', {
    realms: [anywhere.realm, asBearer.realm],
    authenticationStrategy: 'all',
    chains: { '/filtered/partners': 'authcBearer' },
  });

  it("each accept their own, and not in the other's header", async () => {
    const [own, partner] = [anywhere, asBearer].map(
      (table) => table.issue({ principal: 'robot' }).key,
    );
    expect(await site.status('/private', inHeader(own))).toBe(200);
    expect(await site.status('/filtered/partners', bearer(partner))).toBe(200);
    expect(await site.status('/private', inHeader(partner))).toBe(401);
  });
});

describe('start-up with an ApiKeyRealm', () => {
  const find = () => undefined;
  const users = (answersFor?: 'own') =>
    Object.assign(new InMemoryRealm({ name: 'users', users: {} }), { answersFor });
  const warningsOf = async (realms, more = {}) => {
    const { logs } = await startForTest({ shiro: { realms, ...more } });
    return logs
      .flatMap((line) => /add "(.*)" to audit/.exec(line)?.[1] ?? [])
      .filter((id) => /keys|mixed/.test(id));
  };

  it('warns if nothing reads its keys', async () => {
    const realms = [users(), new ApiKeyRealm({ find })];
    expect(await warningsOf(realms)).toEqual(['unread-keys:ApiKeyRealm']);
    expect(await warningsOf(realms, { authSchemes: ['bearer'] })).toEqual([]);
    expect(await warningsOf(realms, { chains: { '/**': 'authcBearer[PUT]' } })).toEqual([]);
    expect(await warningsOf([users(), new ApiKeyRealm({ find, header: 'X-Key' })])).toEqual([]);
  });

  it("warns if a realm would not know their owners, and stops for an owners' realm that is not there", async () => {
    const realms = (ownerRealm?: string) => [
      users('own'),
      new ApiKeyRealm({ find, header: 'X-Key', ownerRealm }),
    ];
    expect(await warningsOf(realms())).toEqual(['ownerless-keys:ApiKeyRealm']);
    expect(await warningsOf(realms('users'))).toEqual([]);
    await expect(warningsOf(realms('user'))).rejects.toThrow('Did you mean "users"?');
  });

  it.each<[any, string]>([
    [{}, '"ApiKeyRealm.find" must be a function'],
    [{ find, header: 'cookie' }, 'and not Cookie'],
    [{ find, headers: 'X-Key' }, 'Did you mean "header"?'],
  ])('stops for the options %j', (options, message) => {
    expect(() => new ApiKeyRealm(options)).toThrow(message);
  });
});
