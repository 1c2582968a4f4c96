import { afterAll, afterEach, beforeAll, describe, expect, it } from '@jest/globals';
import { Controller, ForbiddenException, Get, Req, UseGuards } from '@nestjs/common';
import { AuthGuard } from '@nestjs/passport';
import {
  CurrentSubject,
  Public,
  RequiresPermissions,
  RequiresRoles,
  type Subject,
} from 'nestjs-shiro';
import { EMPTY, of } from 'rxjs';
import { inSeconds } from '../jwt/tokens.js';
import { ADAPTERS, startApp, type AppSetup, type TestApp } from '../support/app.js';
import { outcomeOf, SERVERS, startGraphql } from '../transports/graphql-app.js';
import { startSockets } from '../transports/socket-app.js';
import { askOnce, LIBRARIES } from '../transports/socket-clients.js';
import { as, AuthModule, identify, JwtStrategy, readers } from './jwt-strategy.js';

@Controller()
class DocsController {
  @Get('docs') @RequiresPermissions('doc:read') docs(@Req() request) {
    return request.user.id;
  }

  @Get('chained/docs') chained() {
    return 'ok';
  }

  @Get('admin') @RequiresRoles('admin') admin() {
    return 'ok';
  }

  @Get('me') @Public() me(@CurrentSubject() subject: Subject) {
    return subject.principal ?? 'guest';
  }

  @Get(':team/board') @RequiresPermissions('doc:read') board() {
    return 'ok';
  }
}

const adopting = { realms: [readers], identityGuards: [AuthGuard('jwt')], identify };

describe.each(ADAPTERS)("identityGuards with AuthGuard('jwt'), on %s", (adapter) => {
  let app: TestApp;
  beforeAll(async () => {
    const needsRead = 'perms[doc:read]';
    app = await startApp({
      adapter,
      imports: [AuthModule],
      controllers: [DocsController],
      shiro: {
        ...adopting,
        chains: { '/chained/**': needsRead, '/files/**': needsRead, '/*/board': needsRead },
      },
      prepare(nest) {
        nest.use((request, _, next) => {
          if (request.headers['x-stale']) request.user = { id: 'alice' };
          next();
        });
        nest.use('/files', (_, response) => response.end('file'));
      },
    });
  });
  afterAll(() => app.close());

  describe.each([
    ['a decorator', '/docs'],
    ['a chain, at the guard', '/chained/docs'],
    ['a chain, at the gate', '/files/report.txt'],
    ['the gate and then the guard', '/red/board'],
  ])('under %s', (_, path) => {
    it('admits a permitted user, and runs the strategy once', async () => {
      const strategy = app.app.get(JwtStrategy);
      strategy.calls = 0;
      expect(await app.status(path, await as('alice'))).toBe(200);
      expect(strategy.calls).toBe(1);
    });

    it('denies a user who lacks the permission', async () => {
      expect(await app.status(path, await as('bob'))).toBe(403);
    });

    it('takes a missing, bad or expired token for a guest', async () => {
      expect(await app.status(path)).toBe(401);
      expect(await app.status(path, { headers: { authorization: 'Bearer a.b.c' } })).toBe(401);
      expect(await app.status(path, await as('alice', { exp: inSeconds(-5) }))).toBe(401);
    });

    it('does not adopt a request.user that the guard did not set', async () => {
      expect(await app.status(path, { headers: { 'x-stale': 'yes' } })).toBe(401);
    });

    it('reports a fault in the strategy as an error', async () => {
      expect(await app.status(path, await as('broken'))).toBe(500);
    });
  });

  it('leaves request.user for the handler', async () => {
    expect((await app.send('/docs', await as('alice'))).text).toBe('alice');
  });

  it('keeps the roles from identify to their own login', async () => {
    expect(await app.status('/admin', await as('bob', { roles: ['admin'] }))).toBe(200);
    expect(await app.status('/admin', await as('bob'))).toBe(403);
  });

  it('serves a public route to a guest and to a user', async () => {
    expect((await app.send('/me')).text).toBe('guest');
    expect((await app.send('/me', await as('bob'))).text).toBe('bob');
  });
});

describe('identityGuards', () => {
  const apps: TestApp[] = [];
  const keep = <App extends TestApp>(app: App) => (apps.push(app), app);
  afterEach(() => Promise.all(apps.splice(0).map((app) => app.close())));
  const tokenOf = async (user: string) => (await as(user)).headers.authorization.slice(7);

  it.each(LIBRARIES)('identify a %s handshake', async (library) => {
    const { port } = keep(await startSockets(library, { imports: [AuthModule], shiro: adopting }));
    const opening = async (user: string) =>
      library === 'ws' ? as(user) : { auth: { token: await tokenOf(user) } };
    expect(await askOnce(library, port, await opening('alice'), 'read')).toBe('read');
    expect(await askOnce(library, port, await opening('bob'), 'read')).toBe('FORBIDDEN');
    expect(await askOnce(library, port, {}, 'read')).toBe('UNAUTHENTICATED');
  });

  it.each(SERVERS)('identify an operation of %s, with no getRequest override', async (server) => {
    const app = keep(
      await startGraphql(server, {
        shiro: { ...adopting, imports: [AuthModule], authSchemes: [] },
      }),
    );
    expect(outcomeOf(await app.post('{ q_read }', (await as('alice')).headers))).toBe('read');
    expect(outcomeOf(await app.post('{ q_read }'))).toBe('UNAUTHENTICATED');
    const subscribe = async (token?: string) =>
      outcomeOf(await app.overSocket('subscription { s_read }', { params: { token } }));
    expect(await subscribe(await tokenOf('alice'))).toBe('read');
    expect(await subscribe()).toBe('UNAUTHENTICATED');
  });

  it.each([
    ['an Observable of true', () => of(true), 404],
    ['an Observable of false', () => of(false), 401],
    ['an empty Observable', () => EMPTY, 401],
    ['a ForbiddenException', () => Promise.reject(new ForbiddenException()), 401],
  ])('may give %s', async (_, canActivate, status) => {
    const identityGuards = [{ canActivate }];
    const shiro = { identityGuards, identify: () => 'alice', chains: { '/**': 'authc' } };
    expect(await keep(await startApp({ shiro })).status('/nowhere')).toBe(status);
  });

  it('do not start without identify', async () => {
    await expect(startApp({ shiro: { identityGuards: [AuthGuard('jwt')] } })).rejects.toThrow(
      '"identityGuards" needs "identify"',
    );
  });

  describe("and a controller's own @UseGuards(AuthGuard())", () => {
    class JwtAuthGuard extends AuthGuard('jwt') {}

    @Controller()
    @UseGuards(JwtAuthGuard)
    class OnClass {
      @Get('class') @RequiresPermissions('doc:read') read() {
        return 'ok';
      }
    }

    @Controller()
    class OnMethod {
      @Get('method') @UseGuards(AuthGuard('jwt')) @RequiresPermissions('doc:read') read() {
        return 'ok';
      }
    }

    const start = async (shiro: AppSetup['shiro']) =>
      keep(await startApp({ imports: [AuthModule], controllers: [OnClass, OnMethod], shiro }));

    it.each(['OnClass', 'OnMethod'])(
      'are named in a warning when %s runs too late',
      async (name) => {
        const app = await start({ realms: [readers], identify });
        expect(app.logs).toContainEqual(
          expect.stringMatching(new RegExp(`^warn: .*${name}\\.read.*"identityGuards"`, 's')),
        );
        expect(await app.status(name === 'OnClass' ? '/class' : '/method', await as('alice'))).toBe(
          401,
        );
      },
    );

    it('work together, with no warning', async () => {
      const app = await start({ ...adopting, strict: true });
      expect(await app.status('/class', await as('alice'))).toBe(200);
      expect(await app.status('/method', await as('bob'))).toBe(403);
    });
  });
});
