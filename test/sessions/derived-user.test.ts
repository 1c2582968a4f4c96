// A global guard fills `request.user` from the subject of our own session, and `identify` reads that.
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it } from '@jest/globals';
import { Controller, Get, Sse } from '@nestjs/common';
import {
  CurrentSubject,
  RequiresAuthentication,
  RequiresPermissions,
  RequiresRoles,
  RequiresUser,
  SecurityManager,
} from 'nestjs-shiro';
import { delivers, events, streamOpener } from '../streams/streams.js';
import { ADAPTERS, type TestApp } from '../support/app.js';
import { shortLivedApps } from '../support/short-lived.js';

const start = shortLivedApps();
let app: TestApp;
const open = streamOpener(() => app);
const API = { accept: 'application/json' };

@Controller()
class Routes {
  @Get('fresh') @RequiresAuthentication() fresh() {}
  @Get('delete') @RequiresPermissions('doc:delete') remove() {}
  @Get('admin') @RequiresRoles('admin') admin() {}
  @Get('session') @RequiresUser() session(@CurrentSubject() subject) {
    return [subject.principal, subject.session !== undefined];
  }
  @Sse('events') @RequiresUser() events(@CurrentSubject() subject) {
    streaming = subject;
    return events();
  }
}
let streaming;

const realm = {
  supports: () => true,
  getAuthenticationInfo: ({ username }) => ({
    principal: username,
    verified: true,
    roles: ['admin'],
    limitTo: username === 'reader' ? { permissions: ['doc:read'] } : undefined,
  }),
  getAuthorizationInfo: () => ({ permissions: ['doc'] }),
};

describe.each(ADAPTERS)('on %s', (adapter) => {
  async function logIn(username: string, derive: (principal: string) => unknown) {
    app = await start({
      adapter,
      controllers: [Routes],
      shiro: {
        realms: [realm],
        identify: (request) => request.user,
        subjectContext: true,
        loginUrl: '/login',
        chains: { '/login': 'authc' },
      },
      prepare(each) {
        const security = each.get(SecurityManager);
        each.useGlobalGuards({
          async canActivate(context) {
            const { principal } = await security.currentSubject();
            context.getArgByIndex(0).user = principal && derive(principal);
            return true;
          },
        });
      },
    });
    const { headers } = await app.send('/login', {
      json: { username, password: 'any', rememberMe: true },
      headers: API,
    });
    const cookies = headers['set-cookie']!.map((each) => each.split(';')[0]!);
    const only = (name: string) => ({
      headers: { ...API, cookie: cookies.find((each) => each.startsWith(name))! },
    });
    return { session: only('shiro.sid'), remembered: only('shiro.remember') };
  }

  describe.each([
    ['the same id', (principal) => principal],
    ['the same id with roles', (principal) => ({ principal, roles: ['admin'] })],
    ['another id', (principal) => `id-of-${principal}`],
  ])('a user with %s', (_, derive) => {
    it('is still only remembered', async () => {
      const { session, remembered } = await logIn('ann', derive);
      expect([await app.status('/fresh', session), await app.status('/fresh', remembered)]).toEqual(
        [200, 401],
      );
    });

    it.each([
      ['ann', 200],
      ['reader', 403],
    ])("has the limit of %s's session", async (name, status) => {
      const { session } = await logIn(name, derive);
      expect(await app.status('/delete', session)).toBe(status);
    });

    it('has a stream that ends with the session', async () => {
      const stream = await open('/events', (await logIn('ann', derive)).session.headers);
      expect(await delivers(stream)).toBe(true);
      await app.security.logoutEverywhere('ann');
      expect(await delivers(stream)).toBe(false);
    });
  });

  it('the same user keeps the session and its roles', async () => {
    const { session } = await logIn('ann', (principal) => principal);
    expect([
      (await app.send('/session', session)).body,
      await app.status('/admin', session),
    ]).toEqual([['ann', true], 200]);
  });

  it("the guard may take the session's role away", async () => {
    const { session } = await logIn('ann', (principal) => ({ principal, roles: [] }));
    expect(await app.status('/admin', session)).toBe(403);
  });

  it('a limit that the guard adds holds, in a stream too', async () => {
    const { session } = await logIn('ann', (principal) => ({
      principal,
      limitTo: { permissions: ['doc:read'] },
    }));
    expect(await app.status('/delete', session)).toBe(403);
    expect(await delivers(await open('/events', session.headers))).toBe(true);
    expect([streaming.isPermitted('doc:read'), streaming.isPermitted('doc:delete')]).toEqual([
      true,
      false,
    ]);
  });

  it('an expiry that the guard adds ends a stream', async () => {
    let expiresAt;
    const { session } = await logIn('ann', (principal) => ({
      principal,
      expiresAt: (expiresAt = Date.now() + 1000),
    }));
    const stream = await open('/events', session.headers);
    expect(await delivers(stream)).toBe(true);
    await sleep(expiresAt - Date.now() + 10);
    expect(await delivers(stream)).toBe(false);
  });

  it('a stream ends once an identity guard refuses its user, after a revocation', async () => {
    let isKnown = true;
    const canActivate = (context) => isKnown && Boolean((context.getArgByIndex(0).user = 'ann'));
    const shiro = { identify: (request) => request.user, identityGuards: [{ canActivate }] };
    app = await start({ adapter, controllers: [Routes], shiro });
    const stream = await open('/events');
    expect(await delivers(stream)).toBe(true);
    isKnown = false;
    await app.security.logoutEverywhere('ann');
    expect(await delivers(stream)).toBe(false);
  });
});
