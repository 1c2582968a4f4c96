import { afterAll, afterEach, beforeAll, describe, expect, it } from '@jest/globals';
import { Controller, Get, Sse } from '@nestjs/common';
import { createCache } from 'cache-manager';
import { RequiresPermissions } from 'nestjs-shiro';
import { redisBackend } from 'nestjs-shiro/redis';
import { until } from '../redis/waiting.js';
import { delivers, events, streamOpener } from '../streams/streams.js';
import { startApp, type TestApp } from '../support/app.js';
import { startRedis, type TestRedis } from '../support/redis.js';
import { describeWithBinary } from '../support/system.js';

@Controller()
class Docs {
  @Get('docs') @RequiresPermissions('doc:read') read() {}
  @Sse('events') @RequiresPermissions('doc:read') watch() {
    return events();
  }
}

const TENANTS = ['acme', 'beta', undefined];
const apps: TestApp[] = [];
const open = streamOpener(() => apps[0]);
let permissions: string[];
let duringLogin: (() => Promise<unknown>) | undefined;
afterEach(() => Promise.all(apps.splice(0).map((each) => each.close())));

/** A "carrier" gets its grants with the login, as from an identity provider. */
async function start(more: object = {}) {
  [permissions, duringLogin] = [['doc:read'], undefined];
  const realm = {
    async getAuthenticationInfo({ username }) {
      await duringLogin?.();
      return {
        principal: username,
        verified: true,
        permissions: username === 'carrier' ? ['doc:read'] : undefined,
      };
    },
    getAuthorizationInfo: ({ primary }) => ({ roles: primary === 'carrier' ? [] : ['member'] }),
  };
  const shiro: any = {
    realms: [realm],
    rolePermissions: () => permissions,
    tenant: ({ headers }) => headers['x-org'],
    identify: ({ headers }) => headers['x-user'],
    loginUrl: '/login',
    chains: { '/login': 'authc' },
    ...more,
  };
  apps.push(await startApp({ controllers: [Docs], shiro }));
  return apps.at(-1)!;
}

const inTenant = (tenant?: string, more = {}) => ({
  accept: 'application/json',
  ...(tenant && { 'x-org': tenant }),
  ...more,
});
const readsIn = (app: TestApp) =>
  Promise.all(
    TENANTS.map(async (tenant) =>
      (await app.security.subjectFor('mia', { tenant })).isPermitted('doc:read'),
    ),
  );
const logIn = (app: TestApp, username: string, tenant?: string) =>
  app.send('/login', {
    json: { username, password: 'secret', rememberMe: true },
    headers: inTenant(tenant),
  });

async function endsJustThatTenantsCarriers(app: TestApp, other = app) {
  const logins = [
    ['carrier', 'acme'],
    ['carrier', 'beta'],
    ['mia', 'acme'],
  ];
  const visits = await Promise.all(
    logins.map(async ([username, tenant]) => {
      const cookies = (await logIn(app, username, tenant)).headers['set-cookie']!.map(
        (each) => each.split(';')[0],
      );
      expect(cookies).toHaveLength(2);
      return () =>
        Promise.all(
          cookies.map((cookie) => other.status('/docs', { headers: inTenant(tenant, { cookie }) })),
        );
    }),
  );
  await app.security.invalidateAll({ tenant: 'acme' });
  expect(await Promise.all(visits.map((visit) => visit()))).toEqual([
    [401, 401],
    [200, 200],
    [200, 200],
  ]);
}

describe('invalidateAll for one tenant', () => {
  it.each<[unknown, boolean[]]>([
    [{ tenant: 'acme' }, [false, true, false]],
    [{ tenant: undefined }, [false, false, false]],
    [{ tenant: '' }, [false, false, false]],
    [{ tenat: 'acme' }, [false, false, false]],
    [null, [false, false, false]],
  ])('given %j, leaves cached: %j', async (options, expected) => {
    const app = await start();
    const seen: unknown[] = [];
    app.security.events.subscribe((event) => seen.push(event));
    await readsIn(app);
    permissions = [];
    await app.security.invalidateAll(options as any);
    expect(await readsIn(app)).toEqual(expected);
    expect(seen).toEqual([expect.objectContaining({ type: 'invalidation' })]);
    expect((seen[0] as any).tenant).toBe(expected[1] ? 'acme' : undefined);
  });

  it('ends its sessions and remember-me tokens that hold grants', async () =>
    endsJustThatTenantsCarriers(await start()));

  it('ends such a session in an app that has no tenants', async () => {
    const app = await start({ tenant: undefined, rememberMe: false });
    await logIn(app, 'carrier');
    expect(await app.security.sessionsOf('carrier')).toHaveLength(1);
    await app.security.invalidateAll({ tenant: 'acme' });
    expect(await app.security.sessionsOf('carrier')).toEqual([]);
  });

  it.each([
    ['acme', 503],
    ['beta', 204],
  ])('for %s, a login in acme that is under way gets %i', async (tenant, status) => {
    const app = await start();
    let release: (() => void) | undefined;
    duringLogin = () => new Promise<void>((resolve) => (release = resolve));
    const login = logIn(app, 'carrier', 'acme');
    await until(async () => release !== undefined);
    await app.security.invalidateAll({ tenant });
    release!();
    expect((await login).status).toBe(status);
  });

  it('ends its streams', async () => {
    const app = await start();
    const stream = await open('/events', inTenant('acme', { 'x-user': 'mia' }));
    permissions = [];
    await app.security.invalidateAll({ tenant: 'beta' });
    expect(await delivers(stream)).toBe(true);
    await app.security.invalidateAll({ tenant: 'acme' });
    expect(await delivers(stream)).toBe(false);
  });

  it('retires its entries in cache.store, for an instance that has heard nothing', async () => {
    const store = createCache();
    const realms = [{ getAuthorizationInfo: () => ({ permissions }) }];
    const [first, second, third] = [
      await start({ cache: { store }, realms }),
      await start({ cache: { store }, realms }),
      await start({ cache: { store }, realms }),
    ];
    await first.security.subjectFor('mia', { tenant: 'acme' });
    permissions = [];
    expect((await readsIn(second))[0]).toBe(true);
    await first.security.invalidateAll({ tenant: 'acme' });
    expect((await readsIn(third))[0]).toBe(false);
  });
});

describeWithBinary('redis-server')('invalidateAll for one tenant, over Redis', (binary) => {
  let redis: TestRedis;
  beforeAll(async () => void (redis = await startRedis({ binary })));
  afterAll(() => redis.stop());
  const startTwo = async () => [
    await start({ backend: redisBackend({ url: redis.url }) }),
    await start({ backend: redisBackend({ url: redis.url }) }),
  ];

  it("reaches another instance, which keeps the other tenants' grants", async () => {
    const [first, second] = await startTwo();
    await readsIn(second);
    permissions = [];
    await first.security.invalidateAll({ tenant: 'acme' });
    await until(async () => !(await readsIn(second))[0]);
    expect(await readsIn(second)).toEqual([false, true, false]);
  });

  it('ends its sessions that hold grants', async () => {
    const [first, second] = await startTwo();
    await endsJustThatTenantsCarriers(first, second);
  });
});
