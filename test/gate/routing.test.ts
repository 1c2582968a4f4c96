import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { Controller, Get, Version, VersioningType } from '@nestjs/common';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { Test } from '@nestjs/testing';
import { ShiroModule } from 'nestjs-shiro';
import { as, USERS } from '../chains/users.js';
import { ADAPTERS, send, startApp, type TestApp } from '../support/app.js';

@Controller()
class PagesController {
  @Get('admin/stats')
  stats() {
    return 'stats';
  }
  @Get(':section/page')
  page() {
    return 'page';
  }
}

@Controller({ host: 'staff.example.com' })
class HostController {
  @Get('admin/host')
  host() {
    return 'host';
  }
}

@Controller()
class VersionedController {
  @Get('admin/versioned')
  @Version('2')
  versioned() {
    return 'versioned';
  }
}

const shiro = { ...USERS, chains: { '/admin/**': 'roles[admin]', '/blog/**': 'anon' } };

describe.each(ADAPTERS)('between the gate and the guard, on %s', (adapter) => {
  describe('routes that may or may not take a request', () => {
    let app: TestApp;
    beforeAll(async () => {
      app = await startApp({
        adapter,
        controllers: [PagesController, HostController, VersionedController],
        shiro,
        prepare: (each) => each.enableVersioning({ type: VersioningType.HEADER, header: 'x-v' }),
      });
    });
    afterAll(() => app.close());

    it('go by the path that was sent when the route begins with a parameter', async () => {
      expect(await app.status('/blog/page')).toBe(200);
      expect(await app.status('/other/page', as('alice'))).toBe(403);
      for (const path of ['/admin/page', '/ADMIN/page', '/%61dmin/page']) {
        expect(await app.status(path, as('bob'))).toBe(403);
      }
      expect(await app.status('/admin/page', as('alice'))).toBe(200);
    });

    it.each([
      ['/admin/host', { host: 'staff.example.com' }],
      ['/admin/versioned', { 'x-v': '2' }],
    ])('serve %s only with %j and to the permitted user', async (path, headers) => {
      expect(await app.status(path, as('bob', 'GET', headers))).toBe(403);
      expect(await app.status(path, as('alice', 'GET', headers))).toBe(200);
      // On Fastify a controller for another host goes straight to the 404 handler.
      const isPassedOn = adapter === 'fastify' && 'host' in headers;
      expect(await app.status(path, as('bob'))).toBe(isPassedOn ? 404 : 403);
      expect(await app.status(path, as('alice'))).toBe(404);
    });
  });

  it("counts the user of the app's global guard at the guard, and not at the gate", async () => {
    const signIn = {
      canActivate: (context) => Boolean((context.switchToHttp().getRequest().user = 'alice')),
    };
    const options = { ...shiro, identify: (request) => request.user };
    for (const [identityGuards, atGate] of [
      [[], 401],
      [[signIn], 200],
    ] as const) {
      const app = await startApp({
        adapter,
        controllers: [PagesController],
        shiro: { ...options, identityGuards },
        prepare: (each) =>
          each.useGlobalGuards(signIn).use('/admin/file', (_, response) => response.end()),
      });
      try {
        expect(await app.status('/admin/stats')).toBe(200);
        expect(await app.status('/admin/page')).toBe(200);
        expect(await app.status('/admin/file')).toBe(atGate);
      } finally {
        await app.close();
      }
    }
  });

  it('holds under Test.createTestingModule', async () => {
    const module = await Test.createTestingModule({
      imports: [ShiroModule.forRoot(shiro)],
      controllers: [PagesController],
    }).compile();
    const app: any = module.createNestApplication(
      adapter === 'express' ? new ExpressAdapter() : new FastifyAdapter(),
    );
    let runs = 0;
    app.use('/admin/file', (_, response) => response.end(String(++runs)));
    await app.listen(0, '127.0.0.1');
    try {
      const { port } = app.getHttpServer().address();
      for (const path of ['/admin/stats', '/admin/file']) {
        expect((await send(port, path)).status).toBe(401);
        expect((await send(port, path, as('alice'))).status).toBe(200);
      }
      expect(runs).toBe(1);
    } finally {
      await app.close();
    }
  });
});

describe('on Fastify', () => {
  const hooked: string[] = [];
  let app: TestApp;
  beforeAll(async () => {
    app = await startApp({
      adapter: 'fastify',
      controllers: [PagesController],
      shiro,
      prepare(each) {
        each.getHttpAdapter().setOnRequestHook((request, _, done) => {
          hooked.push(request.url);
          done();
        });
        each.getHttpAdapter().get('/admin/plain', (_, reply) => reply.send('plain'));
      },
    });
  });
  afterAll(() => app.close());

  it("the app's own request hook runs beside the gate", async () => {
    hooked.length = 0;
    expect(await app.status('/admin/plain')).toBe(401);
    expect(await app.status('/admin/stats', as('alice'))).toBe(200);
    expect(hooked).toEqual(['/admin/plain', '/admin/stats']);
  });

  it.each([
    ['addHook', (each, hook) => each.getHttpAdapter().getInstance().addHook('onRequest', hook)],
    ['setOnRequestHook', (each, hook) => each.getHttpAdapter().setOnRequestHook(hook)],
  ])('a hook from %s that answers is heard only by the permitted user', async (_, add) => {
    const other = await startApp({
      adapter: 'fastify',
      controllers: [PagesController],
      shiro,
      prepare: (each) => void add(each, (_, reply) => void reply.send('SECRET')),
    });
    try {
      for (const path of ['/admin/stats', '/admin/file']) {
        expect((await other.send(path, as('alice'))).text).toBe('SECRET');
        expect([path, await other.status(path)]).toEqual([path, 401]);
      }
    } finally {
      await other.close();
    }
  });
});
