import { expect, it } from '@jest/globals';
import type { SecurityManager, SessionSummary } from 'nestjs-shiro';
import { API, bearer, credentials, REMEMBER, SID, whoIs, type Site } from './site.js';

export const LISTING = {
  session: { header: true },
  tenant: ({ headers }) => headers['x-tenant'] && JSON.parse(headers['x-tenant']),
};
const inTenant = (name: string) => ({
  'x-tenant': JSON.stringify(name).replace(
    /[^ -~]/g,
    (each) => `\\u${each.charCodeAt(0).toString(16).padStart(4, '0')}`,
  ),
});

export async function pagesOf(
  security: SecurityManager,
  query: { limit?: number; tenant?: string } = {},
  between?: (page: SessionSummary[]) => unknown,
) {
  const pages: SessionSummary[][] = [];
  let cursor: string | undefined;
  do {
    const page = await security.listSessions({ ...query, cursor });
    pages.push(page.sessions);
    await between?.(page.sessions);
    cursor = page.cursor;
  } while (cursor !== undefined);
  return pages;
}

export const idsIn = (sessions: SessionSummary[]) => sessions.map(({ id }) => id).sort();

/** What every store must do. The site has the options of `LISTING`. */
export function itListsAndEnds(site: Site) {
  it('lists who logged in, from where, and under which id', async () => {
    const [name, other] = [site.accounts.add(), site.accounts.add()];
    const jar = site.browser();
    await jar.send('/login', {
      json: credentials(name, { rememberMe: true }),
      headers: { ...API, 'user-agent': 'Browser/1' },
    });
    const { body } = await site.run(
      jar,
      async (subject) => (await subject.runAs(other), subject.session!.id),
    );
    const listed = await site.security.sessionsOf(name);
    expect(listed).toEqual([
      {
        id: body.result,
        principal: name,
        tenant: undefined,
        isRemembered: false,
        address: '127.0.0.1',
        userAgent: 'Browser/1',
        createdAt: expect.any(Date),
        lastAccessedAt: expect.any(Date),
        expiresAt: expect.any(Date),
      },
    ]);
    const all = (await pagesOf(site.security)).flat();
    expect(all.filter(({ principal }) => principal === name)).toEqual(listed);
    for (const secret of [jar.cookies.get(SID), ...jar.cookies.get(REMEMBER)!.split('.')])
      expect(JSON.stringify(all)).not.toContain(secret);
  });

  it('ends one session for good, with its remember-me token, and leaves the others', async () => {
    const name = site.accounts.add();
    const jar = await site.loggedIn(name, { rememberMe: true });
    const [{ id }] = await site.security.sessionsOf(name);
    const [other, token] = [
      await site.loggedIn(name, { rememberMe: true }),
      await site.tokenFor(name),
    ];
    site.events.length = 0;
    expect([await site.security.endSession(id), await site.security.endSession(id)]).toEqual([
      true,
      false,
    ]);
    expect(site.events).toEqual([{ type: 'logout', principal: name, everywhere: false }]);
    expect([await whoIs(jar.copy(REMEMBER)), await whoIs(jar)]).toEqual(['guest', 'guest']);
    expect(await whoIs(other.copy(REMEMBER))).toBe(`${name} (remembered)`);

    const { body } = await site.run(site.browser(), ({ session }) => session!.id, bearer(token));
    expect(await site.security.endSession(body.result)).toBe(true);
    expect(await site.status('/private', bearer(token))).toBe(401);
    expect(idsIn((await pagesOf(site.security)).flat())).not.toContain(id);
  });

  it('gives each session of a tenant once, while others begin and end between the pages', async () => {
    const login = (tenant = 'paged') => site.tokenFor(site.accounts.add(), inTenant(tenant));
    for (let count = 0; count < 12; count++) await Promise.all([login(), login('beside')]);
    const [whole, ...more] = await pagesOf(site.security, { tenant: 'paged' });
    expect([whole.length, more]).toEqual([12, []]);

    const pages = await pagesOf(site.security, { tenant: 'paged', limit: 5 }, async (page) => {
      if (page.length > 0) await site.security.endSession(page.at(-1)!.id);
      await login();
    });
    expect(pages.slice(0, 2).map(({ length }) => length)).toEqual([5, 5]);
    expect(idsIn(pages.flat()).filter((id) => idsIn(whole).includes(id))).toEqual(idsIn(whole));
  });

  it('lists and ends within one tenant, where a name may be that of several users', async () => {
    const name = site.accounts.add();
    for (const headers of [inTenant('acme'), inTenant('globex'), {}])
      await site.tokenFor(name, headers);
    const tenantsIn = async (options?) =>
      (await site.security.sessionsOf(name, options)).map(({ tenant }) => tenant).sort();
    expect(await tenantsIn({ tenant: 'acme' })).toEqual(['acme']);
    expect(await tenantsIn({ tenant: undefined })).toEqual([undefined]);
    expect(await tenantsIn(0)).toEqual(['acme', 'globex', undefined]);
    await expect(tenantsIn('acme')).rejects.toThrow('"sessionsOf" must be an object');

    const [{ id }] = await site.security.sessionsOf(name, { tenant: 'globex' });
    for (const tenant of ['acme', undefined])
      expect(await site.security.endSession(id, { tenant })).toBe(false);
    expect(await site.security.endSession(id, { tenant: 'globex' })).toBe(true);
    expect(await tenantsIn()).toEqual(['acme', undefined]);
  });

  it('keeps tenants apart, whatever they and their users are called', async () => {
    const tenants = ['all', 'a', 'a,', 'a","byRealm":', '"\\', 'é\ud800'];
    const names = tenants.map((_, place) =>
      site.accounts.add({}, `${place},"tenant":"a","byRealm":,`),
    );
    for (const [place, tenant] of tenants.entries())
      await site.tokenFor(names[place], inTenant(tenant));
    await site.tokenFor(site.accounts.add({ login: { attributes: { tenant: 'a', byRealm: 1 } } }));
    for (const [place, tenant] of tenants.entries()) {
      const found = (await pagesOf(site.security, { tenant })).flat();
      expect(found).toMatchObject([{ principal: names[place], tenant }]);
    }
  });
}
