// One instance, whose realm reads the accounts from a file and can be held before it answers.
// It also runs on the second release's code, so it uses nothing newer.
import { readFileSync } from 'node:fs';
import { Body, Controller, Get, Post, Sse } from '@nestjs/common';
import { AuthenticationError, CurrentSubject, SecurityManager } from 'nestjs-shiro';
import { redisBackend } from 'nestjs-shiro/redis';
import { interval, map } from 'rxjs';
import { startApp, type AdapterName } from '../support/app.js';
import { reportPort } from '../support/spawn-fixture.js';
import { through, type ClientName } from './clients.js';

const [adapter, client, url, accountsFile] = process.argv.slice(2);
const held = new Map<string, (() => void) | undefined>();

const accountOf = (name) => JSON.parse(readFileSync(accountsFile, 'utf8'))[name];

const realm = {
  name: 'file',
  async getAuthenticationInfo({ username, password }) {
    const { password: right, ...login } = accountOf(username);
    if (held.has(username)) await new Promise<void>((resolve) => held.set(username, resolve));
    if (password !== right) throw new AuthenticationError('incorrect-credentials');
    return { principal: username, verified: true, ...login };
  },
  getAuthorizationInfo: () => ({}),
};

@Controller()
class AppController {
  constructor(private readonly security: SecurityManager) {}

  @Get('me') me(@CurrentSubject() subject) {
    return subject.principal;
  }

  @Sse('basic/events') events() {
    return interval(20).pipe(map(() => ({ data: 'news' })));
  }

  @Post('control/hold') hold(@Body('name') name) {
    held.set(name, undefined);
  }

  @Post('control/is-held') isHeld(@Body('name') name) {
    return { value: held.get(name) !== undefined };
  }

  @Post('control/release') release(@Body('name') name) {
    held.get(name)!();
    held.delete(name);
  }

  @Post('control/security') call(@Body() { method, name }) {
    return this.security[method](name).then(
      (value) => ({ value }),
      (error) => ({ error: error.code }),
    );
  }
}

const app = await startApp({
  adapter: adapter as AdapterName,
  controllers: [AppController],
  shiro: {
    backend: redisBackend(through(client as ClientName, { url })),
    realms: [realm],
    realmTimeout: 60_000,
    filters: {
      unbanned: {
        isAccessAllowed: async (context) =>
          !accountOf((await context.subject()).principal).isBanned,
      },
    },
    loginUrl: '/login',
    chains: {
      '/login': 'authc',
      '/me': 'user',
      '/basic/**': 'authcBasic, unbanned',
      '/control/**': 'anon',
    },
  },
});
reportPort(app.port);
