import { describe, expect, it, jest } from '@jest/globals';
import { Controller, Query, Sse } from '@nestjs/common';
import {
  createApiKey,
  CurrentSubject,
  Public,
  RequiresRoles,
  RequiresUser,
  SecurityManager,
  UsernamePasswordToken,
} from 'nestjs-shiro';
import { JwtRealm } from 'nestjs-shiro/jwt';
import { map } from 'rxjs';
import { expected, inSeconds, secret, sign } from '../jwt/tokens.js';
import { keyTable } from '../keys/keys.js';
import { JsonStore } from '../sessions/json-store.js';
import { ADAPTERS, type TestApp } from '../support/app.js';
import { shortLivedApps } from '../support/short-lived.js';
import { logIn, LoginController } from '../transports/directory.js';
import { until } from '../transports/until.js';
import { delivers, feed, streamOpener } from './streams.js';

const start = shortLivedApps();
let app: TestApp;
const open = streamOpener(() => app);
let streaming;

async function namesOf(subject, as?: string) {
  streaming = subject;
  if (as) await subject.runAs(as);
  return feed.pipe(map(() => ({ data: `${subject.principal} ${subject.hasRole('admin')}` })));
}

@Controller()
class Streams {
  @Sse('admin') @RequiresRoles('admin') admin(@CurrentSubject() subject, @Query('as') as) {
    return namesOf(subject, as);
  }
  @Sse('user') @RequiresUser() user(@CurrentSubject() subject) {
    return namesOf(subject);
  }
  @Sse('logging-in') @RequiresUser() async loggingIn(@CurrentSubject() subject) {
    await subject.login(new UsernamePasswordToken('bob', 'any'));
    return namesOf(subject);
  }
  @Sse('public') @Public() everyone(@CurrentSubject() subject) {
    return namesOf(subject);
  }
}

describe.each(ADAPTERS)('runAs on a stream, on %s', (adapter) => {
  let admins: string[];
  let duringFind: (() => Promise<unknown>) | undefined;
  const keys = keyTable({ header: 'X-Api-Key' });
  const row: any = {};
  const users = {
    name: 'users',
    getAuthenticationInfo: ({ username }) => ({ principal: username, verified: true }),
    getAuthorizationInfo: ({ primary }) => ({ roles: admins.includes(primary) ? ['admin'] : [] }),
  };
  async function startWith(shiro = {}) {
    admins = ['alice'];
    row.limitTo = duringFind = undefined;
    app = await start({
      adapter,
      controllers: [Streams, LoginController],
      shiro: {
        realms: [users, new JwtRealm({ ...expected, secret }), keys.realm],
        authSchemes: ['bearer'],
        identify: ({ headers }) => headers['x-user'] && JSON.parse(headers['x-user']),
        subjectContext: true,
        ...shiro,
      },
      prepare(nest) {
        const security = nest.get(SecurityManager);
        nest.useGlobalGuards({
          async canActivate(context) {
            const as = context.getArgByIndex(0).headers['x-run-as'];
            if (as) await (await security.currentSubject()).runAs(as);
            return true;
          },
        });
      },
    });
  }
  const WAYS = {
    'a JWT': async () => ({ authorization: `Bearer ${await sign()}` }),
    Basic: async () => ({ authorization: `Basic ${btoa('alice:any')}` }),
    identify: async () => ({
      'x-user': JSON.stringify({ principal: 'alice', expiresAt: inSeconds(600) * 1000 }),
    }),
    'a key': async () => ({
      'x-api-key': keys.issue(
        async () => (
          await duringFind?.(),
          { principal: 'alice', expiresAt: row.expiresAt, limitTo: row.limitTo }
        ),
      ).key,
    }),
    'a session': async () => ({ cookie: await logIn(app, 'alice') }),
  };
  const startFor = (way: string) =>
    startWith(
      way === 'Basic'
        ? {
            chains: {
              '/admin': 'authcBasic',
              '/user': 'authcBasic',
              '/public': 'authcBasic[permissive]',
            },
          }
        : {},
    );

  it.each(Object.keys(WAYS))(
    "lasts if an admin's handler makes it, by %s, while that user is an admin",
    async (way) => {
      await startFor(way);
      const stream = await open('/admin?as=bob', await WAYS[way]());
      await delivers(stream);
      await app.security.invalidate('bob');
      for (let count = 0; count < 2; count++) await delivers(stream);
      expect(stream.data).toEqual(new Array(3).fill('bob false'));
      admins = [];
      await app.security.invalidate('alice');
      expect(await delivers(stream)).toBe(false);
    },
  );

  describe.each(['a JWT', 'identify', 'a key'])('if a guard makes it, by %s', (way) => {
    it.each(
      ['/user', '/public'].flatMap((path) =>
        ['expiry', 'invalidate', 'logoutEverywhere'].map((end) => [path, end]),
      ),
    )("%s ends at the real user's %s", async (path, end) => {
      await startFor(way);
      row.expiresAt = inSeconds(600) * 1000;
      const stream = await open(path, { ...(await WAYS[way]()), 'x-run-as': 'bob' });
      await app.security.invalidate('someone-else');
      expect([await delivers(stream), stream.data]).toEqual([true, ['bob false']]);
      const clock = jest.spyOn(Date, 'now');
      if (end === 'expiry') clock.mockReturnValue(inSeconds(601) * 1000);
      else await app.security[end]('alice');
      expect(await delivers(stream).finally(() => clock.mockRestore())).toBe(false);
    });
  });

  it("made by a guard, the route's rule is about the other user", async () => {
    await startWith();
    admins.push('bob');
    const stream = await open('/admin', { ...(await WAYS['a JWT']()), 'x-run-as': 'bob' });
    expect(await delivers(stream)).toBe(true);
    await streaming.runAs('carl');
    await streaming.releaseRunAs();
    admins.pop();
    await app.security.invalidate('bob');
    expect(await delivers(stream)).toBe(false);
  });

  it.each([
    [['user'], true],
    [['contractor'], false],
  ])(
    'with a realm that invalidates at each login, and then gives %j, goes on: %s',
    async (later, goesOn) => {
      let logins = 0;
      const syncing = {
        ...users,
        async getAuthenticationInfo({ username }) {
          await app.security.invalidate(username);
          return { principal: username, verified: true, roles: logins++ === 0 ? ['user'] : later };
        },
      };
      await startWith({ realms: [syncing], authSchemes: ['basic'] });
      const headers = { ...(await WAYS.Basic()), 'x-run-as': 'bob' };
      if (!goesOn) return expect((await app.send('/user', { headers })).text).toBe('');
      const stream = await open('/user', headers);
      expect([await delivers(stream), await delivers(stream)]).toEqual([true, true]);
    },
  );

  it('the subject of a stream that has ended makes no key', async () => {
    await startWith();
    const stream = await open('/user', await WAYS['a session']());
    expect(createApiKey(streaming).owner).toEqual(expect.any(String));
    await app.security.logoutEverywhere('alice');
    expect(await delivers(stream)).toBe(false);
    expect(() => createApiKey(streaming)).toThrow(expect.objectContaining({ status: 401 }));
  });

  it("a login() with no session ends at a revocation, and does not become identify's user", async () => {
    await startWith({ chains: { '/logging-in': 'noSessionCreation' } });
    const stream = await open('/logging-in', await WAYS.identify());
    await delivers(stream);
    await app.security.logoutEverywhere('bob');
    expect([await delivers(stream), stream.data]).toEqual([false, ['bob false']]);
  });

  it('ends when the key behind it gets another limit', async () => {
    await startWith();
    const stream = await open('/user', { ...(await WAYS['a key']()), 'x-run-as': 'bob' });
    expect(await delivers(stream)).toBe(true);
    row.limitTo = {};
    expect(await delivers(stream)).toBe(false);
  });

  it('is not undone by a review that was under way, and can be released', async () => {
    await startWith({ session: { store: new JsonStore() } });
    const stream = await open('/admin', await WAYS['a key']());
    let goOn;
    duringFind = () => new Promise((resolve) => ((goOn = resolve), (duringFind = undefined)));
    const first = delivers(stream);
    await until(() => goOn);
    await streaming.runAs('bob');
    goOn();
    await first;
    await delivers(stream);
    await streaming.releaseRunAs();
    await delivers(stream);
    expect(stream.data).toEqual(['alice true', 'bob false', 'alice true']);
  });

  it('a stream under authcBasic[permissive] ends when its password is refused', async () => {
    await startFor('Basic');
    const stream = await open('/public', await WAYS.Basic());
    expect(await delivers(stream)).toBe(true);
    const refusing = jest.spyOn(users, 'getAuthenticationInfo').mockReturnValue(null as any);
    await app.security.logoutEverywhere('alice');
    expect(await delivers(stream).finally(() => refusing.mockRestore())).toBe(false);
  });
});
