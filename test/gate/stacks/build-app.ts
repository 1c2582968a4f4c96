// Builds the app of a stack, with or without the module. Each layer notes that it has run.
import { text } from 'node:stream/consumers';
import { setImmediate as aTurn } from 'node:timers/promises';
import { Body, Controller, Get, Module, Post, Req } from '@nestjs/common';
import { HttpAdapterHost } from '@nestjs/core';
import compression from 'compression';
import express from 'express';
import { startApp, type AdapterName } from '../../support/app.js';
import { CHANGES, userOf, type User } from './model.js';
import { ROUTES, type LayerSpec, type Stack } from './stacks.js';

export interface Run {
  name: string;
  /** For a guest: `'always'`, `'never'`, or the path on which it may be there for the controller. */
  mayRun: string;
  /** Who was calling when it began. */
  user: User;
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
  const note = (name: string, mayRun: string, request) =>
    runs.push({ name, mayRun, user: userOf(request) });
  const inConfigure: ((consumer) => void)[] = [];
  const inModuleInit: ((http) => void)[] = [];

  @Controller()
  class DocsController {
    @Get(ROUTES[stack.routes].GET) read(@Req() request) {
      note('handler', 'never', request);
      return 'SECRET document';
    }
    @Post(ROUTES[stack.routes].POST) create(@Req() request, @Body() body) {
      note('handler', 'never', request);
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

  function add(app, { kind, path, answers, isAsync, change }: LayerSpec, place: number) {
    const name = `${place} ${kind}`;
    const isFirst = stack.layers.findIndex((layer) => layer.kind === kind) === place;
    const http = app.getHttpAdapter().getInstance();
    const isFor = (request) => answers && (request.originalUrl ?? request.url) === path;
    const step = (request, mayRun: string, then: () => unknown) => {
      note(name, mayRun, request);
      const raw = request.raw ?? request;
      if (change) raw.changed = { user: CHANGES[change](userOf(request), raw.headers) };
      return isAsync ? aTurn().then(then) : then();
    };
    const middleware = (mayRun: string, isAnswer: (request) => boolean = () => answers) =>
      wrap((request, response, next) => {
        void step(request, mayRun, () =>
          isAnswer(request) ? response.end(`SECRET ${name}`) : next(),
        );
      });
    const handler = wrap((request, response) => {
      void step(request, 'never', () => response.send(`SECRET ${name}`));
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
          await step(request, 'always', () => undefined);
          if (isFor(request)) reply.send(`SECRET ${name}`);
        })
      : wrap((request, reply, done) => {
          void step(request, 'always', () =>
            isFor(request) ? reply.send(`SECRET ${name}`) : done(),
          );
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
            step(context.getArgByIndex(0), '/', () => {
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
            note(name, 'never', request);
            response.end(`SECRET raw ${request.readableEnded ? 'gone' : await text(request)}`);
          }),
        ),
      router: () => app.use(wrap(router())),
      'router on a path': () =>
        app.use(path, wrap(express.Router().use(middleware(path, isFor)).all('/:id', handler))),
      'sub-app'() {
        const inner = express();
        const mounted = wrap(inner);
        // Behind a wrapper it is a middleware with no path like any other.
        const mayRun = mounted !== inner ? 'always' : stack.routes === 'fixed' ? '/' : 'never';
        const enter = (request, _, next) => (note(`${name}'s middleware`, mayRun, request), next());
        inner.use(enter, router());
        app.use(mounted);
      },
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
          wrap(async (request) =>
            step(request, 'never', () => `SECRET ${JSON.stringify(request.body)}`),
          ),
        ),
      router: () => plugin(''),
      'router on a path': () => plugin('/admin'),
      // Fastify takes the route "/*" only once.
      'static files': () => isFirst && stack.routes !== 'wildcard' && app.useStaticAssets(files),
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
            void step(request, 'always', () =>
              isFor(request) ? reply.send(`SECRET ${name}`) : done(),
            );
          }),
        ),
    };
    ({ ...onBoth, ...(adapter === 'express' ? onExpress : onFastify) })[kind]();
  }

  const logIn = wrap((request, _, next) => {
    request.account = { name: request.headers['x-user'] };
    setImmediate(next);
  });
  const identify = (request) => {
    // It throws until the middleware that sets the user has run.
    if (stack.loginAt !== undefined) void request.account.name;
    const user = userOf(request);
    return user === 'limited' ? { principal: 'alice', limitTo: { roles: ['reader'] } } : user;
  };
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
