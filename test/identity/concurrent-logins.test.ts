import { expect, it } from '@jest/globals';
import { Controller, Post } from '@nestjs/common';
import {
  CurrentSubject,
  UnavailableError,
  UsernamePasswordToken,
  type Subject,
} from 'nestjs-shiro';
import { deferred, settle } from '../authorization/support.js';
import { shortLivedApps } from '../support/short-lived.js';
import { CHEAP_HASHES, passwordRealm } from './support.js';

const start = shortLivedApps();

it('a login that changes while its grants load gets the grants of the new one', async () => {
  const asked = { alice: deferred<void>(), bob: deferred<void>() };
  const answered = { alice: deferred<void>(), bob: deferred<void>() };
  const grants = {
    name: 'grants',
    async getAuthorizationInfo({ primary }) {
      const name = primary.replace('users-', '');
      asked[name].resolve();
      await answered[name].promise;
      return { roles: [name] };
    },
  };

  @Controller()
  class LoginController {
    @Post('twice')
    async twice(@CurrentSubject() subject: Subject) {
      const first = subject
        .login(new UsernamePasswordToken('alice', 'a'))
        .then(() => [subject.principal, subject.hasRole('alice'), subject.hasRole('bob')]);
      await asked.alice.promise;
      const second = subject.login(new UsernamePasswordToken('bob', 'b'));
      await asked.bob.promise;
      answered.alice.resolve();
      void settle().then(answered.bob.resolve);
      return (await Promise.all([first, second]))[0];
    }
  }
  const realms = [passwordRealm('users', { alice: 'a', bob: 'b' }), grants];
  const app = await start({
    controllers: [LoginController],
    shiro: { realms, passwords: CHEAP_HASHES, defaultAccess: 'allow' },
  });
  expect((await app.send('/twice', { method: 'POST' })).body).toEqual(['users-bob', false, true]);
});

it.each([
  ['finds a user', () => Promise.resolve('alice'), 200],
  ['fails', () => Promise.reject(new Error('down')), 500],
  ['meets an outage', () => Promise.reject(new UnavailableError('down')), 503],
])('an identify that %s is asked once, however many want to know', async (_, find, status) => {
  let calls = 0;
  const asks = {
    isAccessAllowed: async ({ subject }) =>
      Boolean(await Promise.allSettled([subject(), subject()])),
  };
  const app = await start({
    shiro: {
      identify: () => (calls++, find()),
      filters: { asks },
      chains: { '/**': 'asks, authc' },
    },
    prepare: (each) => each.use('/x', (_, response) => response.end()),
  });
  expect([await app.status('/x'), calls]).toEqual([status, 1]);
});

it("a remembered user whom one filter has passed cannot become another's Basic login", async () => {
  const app = await start({
    shiro: {
      realms: [passwordRealm('users', { alice: 'a', bob: 'b' })],
      passwords: CHEAP_HASHES,
      loginUrl: '/login',
      rememberMe: {},
      chains: { '/login': 'authc', '/**': 'user, authcBasic' },
    },
    prepare: (each) => each.use('/x', (_, response) => response.end()),
  });
  const asRemembered = async (basic: string) => {
    const form = { username: 'alice', password: 'a', rememberMe: 'on' };
    const cookies = (await app.send('/login', { form })).headers['set-cookie']!;
    const cookie = cookies.find((each) => each.includes('remember'))!.split(';')[0]!;
    return app.status('/x', { basic, headers: { cookie } });
  };
  expect([await asRemembered('alice:a'), await asRemembered('bob:b')]).toEqual([200, 401]);
});
