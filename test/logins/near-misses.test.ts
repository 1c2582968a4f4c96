import { describe, expect, it } from '@jest/globals';
import { PASSWORD } from '../sessions/accounts.js';
import { startSite, useSite } from '../sessions/site.js';
import { closingAfterEach } from '../support/short-lived.js';

const start = closingAfterEach(startSite);

describe("a key in a realm's answer", () => {
  let grants = {};
  const site = useSite('express', {
    realms: [{ name: 'grants', getAuthorizationInfo: () => grants }],
    cache: false,
  });
  const statusWith = (login: object, password = PASSWORD) =>
    site.status('/basic', { basic: `${site.accounts.add({ login })}:${password}` });
  const limit = { permissions: ['doc:read'] };
  const soon = Date.now() + 600_000;

  it.each([
    ...[
      'limitsTo',
      'limitto',
      'LimitTo',
      'limit_to',
      'limitedTo',
      'limtiTo',
      'limit',
      'limits',
    ].map((key) => [key, limit, 'limitTo']),
    ['limit_to', '["doc:read"]', 'limitTo'],
    ...['expiresat', 'expires_at', 'expireAt', 'expiredAt', 'expriesAt'].map((key) => [
      key,
      soon,
      'expiresAt',
    ]),
  ])('is an error if it is %s', async (key: any, value, meant) => {
    expect(await statusWith({ [key]: value })).toBe(503);
    expect(site.logs.findLast((line) => line.startsWith('error'))).toContain(
      `gave \\"${key}\\", which restricts nothing. Write \\"${meant}\\"`,
    );
  });

  it.each([
    { email: 'a@example.com', createdAt: 1, deletedAt: null, expiresIn: 3600, updatedAt: 2 },
    { limit: 5000, limits: { uploads: 3 }, limited: true, creditLimit: { roles: [] } },
    { limitsTo: null, expires_at: undefined },
    { expires_at: 1, expiresAt: null },
    { limit_to: '[]', limitTo: limit },
  ])('is just a column in %j', async (login) => {
    expect(await statusWith(login)).toBe(200);
  });

  it('fails a login that another realm accepts too', async () => {
    const lenient = {
      name: 'lenient',
      getAuthenticationInfo: () => ({ principal: 'ann', verified: true }),
    };
    const other = await start('express', { realms: [lenient] });
    const statusOf = (login) =>
      other.status('/basic', { basic: `${other.accounts.add({ login })}:${PASSWORD}` });
    expect([
      await statusOf({ limitsTo: limit }),
      await statusOf({ limitTo: [] }),
      await statusOf({}),
    ]).toEqual([503, 503, 200]);
  });

  it('does not tell a guess that the account exists', async () => {
    expect(await statusWith({ limitsTo: limit }, 'wrong')).toBe(401);
  });

  it('is an error from getAuthorizationInfo too', async () => {
    const jar = await site.loggedIn();
    grants = { roles: ['admin'], limitsTo: limit };
    expect(await jar.status('/admin')).toBe(503);
    grants = { roles: ['admin'], limit: 3 };
    expect(await jar.status('/admin')).toBe(200);
  });
});
