import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import { describe, expect, it } from '@jest/globals';
import { Controller, Get } from '@nestjs/common';
import express from 'express';
import { CHEAP_HASHES, passwordRealm } from '../identity/support.js';
import { send } from '../support/app.js';
import { shortLivedApps } from '../support/short-lived.js';

@Controller()
class LoginController {
  @Get('login') page() {}
}

const start = shortLivedApps();
const setupFor = (loginUrl: string) => ({
  controllers: [LoginController],
  shiro: {
    realms: [passwordRealm('users', { bob: 'right' })],
    passwords: CHEAP_HASHES,
    loginUrl,
    chains: { '/**': 'authc' },
  },
});

async function expectLogin(port: number, path: string) {
  const headers = { accept: 'application/json' };
  const post = (password: string) =>
    send(port, path, { headers, form: { username: 'bob', password } });
  const answers = [await send(port, path, { headers }), await post('wrong'), await post('right')];
  expect(answers.map(({ status }) => status)).toEqual([200, 401, 204]);
}

it('a wrong password leads back to a login URL that has a query', async () => {
  const app = await start(setupFor('/login?lang=en'));
  const { headers } = await app.send('/login', { form: { username: 'bob', password: 'wrong' } });
  expect(headers.location).toBe('/login?lang=en&error=1');
});

describe('on Express, a form login works', () => {
  it('with a middleware on the login path, and a later one at the root', async () => {
    const pass = (_, __, next) => next();
    const prepare = (app) => app.use('/login', pass).use(pass);
    await expectLogin((await start({ ...setupFor('/login'), prepare })).port, '/login');
  });

  it('in an app that is mounted under a path', async () => {
    const { app } = await start(setupFor('/api/login'));
    const outer = express().use('/api', app.getHttpAdapter().getInstance()).listen(0, '127.0.0.1');
    try {
      await once(outer, 'listening');
      await expectLogin((outer.address() as AddressInfo).port, '/api/login');
    } finally {
      outer.close();
    }
  });
});
