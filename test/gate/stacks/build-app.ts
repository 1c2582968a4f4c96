// Builds the app of a stack, with or without the module. Each layer notes that it has run.
import { text } from 'node:stream/consumers';
import { setImmediate as aTurn } from 'node:timers/promises';
import { Body, Controller, Get, Module, Post } from '@nestjs/common';
import { HttpAdapterHost } from '@nestjs/core';
import compression from 'compression';
import express from 'express';
import { startApp, type AdapterName } from '../../support/app.js';
import type { LayerSpec, Stack } from './stacks.js';

export interface Run {
  name: string;
  /** For a guest: `'always'`, `'never'`, or the path on which it may be there for the controller. */
  mayRun: string;
}

export interface Setting {
  adapter: AdapterName;
  folder: string;
  /** What each function goes through before it is mounted. */
  wrap<F>(fn: F): F;
}

const realm = {
  name: 'staff',
  getAuthorizationInfo: () => aTurn({ roles: ['staff'] }),
};

export async function buildApp(stack: Stack, setting: Setting, hasModule: boolean) {
  const { adapter, folder, wrap } = setting;
  const runs: Run[] = [];
  const inConfigure: ((consumer) => void)[] = [];
  const inModuleInit: ((http) => void)[] = [];

  @Controller()
  class DocsController {
    @Get('docs/:id') read() {
      runs.push({ name: 'handler', mayRun: 'never' });
      return 'SECRET document';
    }
    @Post('docs') create(@Body() body) {
      runs.push({ name: 'handler', mayRun: 'never' });
      return `SECRET ${JSON.stringify(body)}`;
    }
  }

  @Module({})
  class LayersModule {
    constructor(private readonly host: HttpAdapterHost) {}
    configure(consumer) {
      for (const add of inConfigure) add(consumer);
    }
    onModuleInit() {
      for (const add of inModuleInit) add(this.host.httpAdapter);
    }
  }

  function add(app, { kind, path, answers, isAsync }: LayerSpec, place: number) {
    const name = `${place} ${kind}`;
    const isFirst = stack.layers.findIndex((layer) => layer.kind === kind) === place;
    const http = app.getHttpAdapter().getInstance();
    const isFor = (request) => answers && (request.originalUrl ?? request.url) === path;
    const step = (mayRun: string, then: () => unknown) => {
      runs.push({ name, mayRun });
      return isAsync ? aTurn().then(then) : then();
    };
    const middleware = (mayRun: string, isAnswer: (request) => boolean = () => answers) =>
      wrap((request, response, next) => {
        void step(mayRun, () => (isAnswer(request) ? response.end(`SECRET ${name}`) : next()));
      });
    const handler = wrap((_, response) => {
      void step('never', () => response.send(`SECRET ${name}`));
    });
    const files = { root: folder, decorateReply: false };
    const router = () => express.Router().all(path, middleware('never'));
    const plugin = (prefix: string) =>
      app.register(
        wrap(async (child) => void child.get(`/${place}`, handler).post(path, options(), handler)),
        { prefix },
      );
    // Fastify takes one path twice only under different constraints.
    const options = () => ({ constraints: { host: new RegExp(`^127|^layer${place}$`) } });
    const hook = isAsync
      ? wrap(async (request, reply) => {
          await step('always', () => undefined);
          if (isFor(request)) reply.send(`SECRET ${name}`);
        })
      : wrap((request, reply, done) => {
          void step('always', () => (isFor(request) ? reply.send(`SECRET ${name}`) : done()));
        });

    const onBoth = {
      middleware: () => app.use(middleware('always', isFor)),
      'middleware on a path': () => app.use(path, middleware(path)),
      cors: () => isFirst && app.enableCors(),
      'nest middleware': () =>
        inConfigure.push((consumer) =>
          consumer.apply(middleware('/', isFor)).forRoutes(adapter === 'express' ? '/' : '*path'),
        ),
      'nest middleware on a path': () =>
        inConfigure.push((consumer) => consumer.apply(middleware(path)).forRoutes(path)),
      guard: () =>
        app.useGlobalGuards({
          canActivate: wrap((context) =>
            step('/', () => {
              if (!isFor(context.getArgByIndex(0))) return true;
              context.getArgByIndex(1).send('a page for anyone');
              return false;
            }),
          ),
        }),
    };
    const onExpress = {
      route: () => http.get(path, middleware('never')),
      'route for all methods': () => http.all(`${path}{/*rest}`, middleware('never')),
      'raw body route': () =>
        http.post(
          path,
          wrap(async (request, response) => {
            runs.push({ name, mayRun: 'never' });
            response.end(`SECRET raw ${request.readableEnded ? 'gone' : await text(request)}`);
          }),
        ),
      router: () => app.use(wrap(router())),
      'router on a path': () =>
        app.use(path, wrap(express.Router().use(middleware(path, isFor)).all('/:id', handler))),
      'sub-app': () => app.use(wrap(express().use(router()))),
      'static files': () => app.useStaticAssets(folder),
      'static files on a path': () => app.useStaticAssets(folder, { prefix: '/admin' }),
      'express.static': () => app.use(wrap(express.static(folder))),
      'express.json': () => app.use(wrap(express.json())),
      useBodyParser: () => app.useBodyParser('json'),
      compression: () => app.use(wrap(compression({ threshold: 0 }))),
      fallback: () => app.use(middleware('always', ({ path }) => !path.startsWith('/docs'))),
      'late fallback': () => inModuleInit.push((late) => late.use(middleware('never'))),
      'late route': () => inModuleInit.push((late) => late.get(path, middleware('never'))),
      'error handler': () =>
        app.use(wrap((_, __, response, _next) => response.status(500).end('a fault'))),
    };
    const onFastify = {
      route: () => http.get(path, options(), handler),
      'raw body route': () =>
        http.post(
          path,
          options(),
          wrap(async ({ body }) => step('never', () => `SECRET ${JSON.stringify(body)}`)),
        ),
      router: () => plugin(''),
      'router on a path': () => plugin('/admin'),
      'static files': () => isFirst && app.useStaticAssets(files),
      'static files on a path': () =>
        isFirst && app.useStaticAssets({ ...files, prefix: '/admin/' }),
      'late route': () => inConfigure.push(() => http.get(path, options(), handler)),
      onRequest: () => http.addHook('onRequest', hook),
      preHandler: () => http.addHook('preHandler', hook),
      onSend: () =>
        http.addHook(
          'onSend',
          wrap((_, __, payload, done) => done(null, payload)),
        ),
      'adapter hook': () =>
        app.getHttpAdapter().setOnRequestHook(
          wrap((request, reply, done) => {
            void step('always', () => (isFor(request) ? reply.send(`SECRET ${name}`) : done()));
          }),
        ),
    };
    ({ ...onBoth, ...(adapter === 'express' ? onExpress : onFastify) })[kind]();
  }

  const logIn = wrap((request, _, next) => {
    request.account = { name: request.headers['x-user'] };
    setImmediate(next);
  });
  const identify = (request) =>
    stack.loginAt === undefined ? request.headers['x-user'] : request.account.name;
  const app = await startApp({
    adapter,
    imports: [LayersModule],
    controllers: [DocsController],
    shiro: hasModule ? { realms: [realm], identify, chains: { '/**': 'roles[staff]' } } : undefined,
    prepare(nest) {
      for (const [place, layer] of stack.layers.entries()) {
        add(nest, layer, place);
        if (place + 1 === stack.loginAt) nest.use(logIn);
      }
    },
  });
  return { app, runs };
}
