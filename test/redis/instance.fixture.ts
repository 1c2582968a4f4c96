// One instance of an app. The grants are in a file that all instances read, as from a database.
import { readFileSync } from 'node:fs';
import { Body, Controller, Get, Post } from '@nestjs/common';
import {
  AuthenticationError,
  CurrentSubject,
  RequiresPermissions,
  SecurityManager,
  Subject,
  type PrincipalCollection,
  type UsernamePasswordToken,
} from 'nestjs-shiro';
import { redisBackend } from 'nestjs-shiro/redis';
import { startApp, type AdapterName } from '../support/app.js';
import { reportPort } from '../support/spawn-fixture.js';
import { through, type ClientName } from './clients.js';

const [adapter, client, url, grantsFile] = process.argv.slice(2);
const loads: Record<string, number> = {};
let gate: Promise<void> | undefined;
let release = () => {};

const realm = {
  name: 'file',
  getAuthenticationInfo({ username, password }: UsernamePasswordToken) {
    if (password !== 'secret') throw new AuthenticationError('incorrect-credentials');
    // A "carrier" gets its grants with the login, as from an identity provider.
    const permissions = username.startsWith('carrier') ? ['doc:read:1'] : undefined;
    return { principal: username, verified: true, permissions };
  },
  async getAuthorizationInfo({ primary }: PrincipalCollection) {
    const permissions = JSON.parse(readFileSync(grantsFile, 'utf8'))[primary];
    loads[primary] = (loads[primary] ?? 0) + 1;
    const held = gate;
    gate = undefined;
    await held;
    return { permissions };
  },
};

@Controller()
class AppController {
  constructor(private readonly security: SecurityManager) {}

  @Get(['me', 'remembered'])
  me(@CurrentSubject() subject: Subject) {
    return { principal: subject.principal };
  }

  @Get('docs/:id')
  @RequiresPermissions('doc:read:{id}')
  read() {
    return 'doc';
  }

  @Get('control/state')
  state() {
    return { loads, logs: app.logs };
  }

  @Post('control/hold-next-load')
  hold() {
    gate = new Promise((resolve) => (release = resolve));
  }

  @Post('control/release-load')
  release() {
    release();
  }

  @Post('control/security')
  async call(@Body() { method, principal }: any) {
    // A timer in this process is held up by a busy machine as much as the call is.
    let tookOver2s = false;
    const timer = setTimeout(() => setImmediate(() => (tookOver2s = true)), 2000);
    const outcome = await this.security[method](principal).then(
      (value: unknown) => ({ value }),
      (error: any) => ({ error: error.code }),
    );
    clearTimeout(timer);
    return { ...outcome, ...(tookOver2s && { tookOver2s }) };
  }
}

const app = await startApp({
  adapter: adapter as AdapterName,
  controllers: [AppController],
  shiro: {
    backend: redisBackend(through(client as ClientName, { url })),
    realms: [realm],
    realmTimeout: 60_000,
    cache: { ttl: 600_000 },
    session: { maxPerPrincipal: 3 },
    throttle: { maxFailures: 4 },
    loginUrl: '/login',
    chains: {
      '/login': 'authc',
      '/logout': 'logout',
      '/me': 'authc',
      '/remembered': 'user',
      '/docs/*': 'authcBasic',
      '/control/**': 'anon',
    },
  },
});
reportPort(app.port);
