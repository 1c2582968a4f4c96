import { HttpException } from '@nestjs/common';
import { mountOf, type Route } from '../chains/route.js';
import { messageOf, quote } from '../errors.js';
import { preflightMethodOf } from '../filters/http-request.js';
import { after, attempt } from '../foundation/maybe-promise.js';
import type { FastifyReply, FastifyRequest } from '../transports/http/adapters.js';
import {
  addFirstHook,
  addFirstMiddleware,
  type Done,
  type FastifyAdapter,
  type Middleware,
} from '../transports/http/fastify-hooks.js';
import type { RequestContext } from '../transports/http/request-context.js';
import {
  ControllerRoutes,
  isLeftToGuard,
  isMountedFor,
  type RoutingAdapter,
} from './controller-routes.js';
import { responseFor, type Gate } from './gate.js';

/**
 * Fastify has chosen the route before any hook runs. If it is a controller's, the guard runs the
 * chains. If not, they run behind the adapter's own hook, whose CORS headers a denial needs:
 *
 *     open → CORS → chains → middleware → the app's hooks → route, file or 404
 */
export class FastifyGate {
  private readonly controllers = new ControllerRoutes();
  /** Under this key, the `config` of a controller's route holds that route. */
  private readonly key = Symbol('nestjs-shiro.route');
  private registering: Route | undefined;

  /** As soon as the adapter exists, so as to come before every plugin. */
  constructor(
    private readonly adapter: FastifyAdapter & RoutingAdapter,
    private readonly gate: Gate,
  ) {
    const fastify = adapter.getInstance();
    const { requests } = gate;
    addFirstHook(fastify, (request, reply, done) => {
      this.open(request, reply);
      done();
    });
    addFirstMiddleware(fastify, (raw, _, done) => this.enter(requests.find(raw)!, done));
    fastify.addHook('onRequest', ({ raw }, _, done) => this.enter(requests.find(raw)!, done));
    fastify.addHook('onRoute', (options) => {
      // A plugin may copy a route's `config` to another route.
      const route = this.registering?.path === options.url ? this.registering : undefined;
      if (route ?? options.config?.[this.key])
        options.config = { ...options.config, [this.key]: route };
    });
    this.watchMiddleware();
  }

  /** After the app's plugins, and before Nest adds its middleware and routes. */
  mount(methods: ReadonlySet<unknown>): void {
    this.controllers.watch(this.adapter, methods, (route, register) => {
      this.registering = isLeftToGuard(route) ? route : undefined;
      try {
        return register();
      } finally {
        this.registering = undefined;
      }
    });
    this.adapter.getInstance().addHook('onRequest', (fastifyRequest, _, done) => {
      const { raw } = fastifyRequest;
      const request = this.gate.requests.find(raw)!;
      if (raw.headers.upgrade !== undefined) request.upgradeHeaders = { ...raw.headers };
      // A preflight was let through for a CORS plugin or middleware, and none has answered it.
      if (request.method === 'OPTIONS' && !fastifyRequest.routeOptions.config?.[this.key])
        request.route = null;
      // A file server goes by the URL as a hook has left it.
      if (!request.route) request.follow(request.method, raw.url!);
      this.enter(request, done);
    });
  }

  /** Once Nest has added the controllers' routes. */
  closeRoutes(): void {
    this.controllers.stopWatching();
  }

  private open(request: FastifyRequest, reply: FastifyReply): void {
    const { raw, originalUrl, routeOptions } = request;
    const incoming = { request, raw, rawResponse: reply.raw, reply, originalUrl };
    const context = this.gate.open(incoming, this.decideHeld);
    const route = routeOptions.config?.[this.key] as Route | undefined;
    if (route?.plainUrls?.test(context.url)) return void (context.route = route);

    const path = context.chains.pathOf(context.url);
    if (route) context.route = path ? route : null;
    else if (preflightMethodOf(context)) context.route = this.controllers.find(context, () => true);
    // @fastify/static answers "/private" with "/private/index.html", and no redirect.
    else if (/[*/]$/.test(routeOptions.url ?? ''))
      context.folder = path?.segments.at(-1)?.includes('.') ? 'unlikely' : 'likely';
  }

  /** Goes on, after the chains unless the guard is going to run them. */
  private enter(request: RequestContext, done: Done, mayRunFirst = Boolean(request.route)): void {
    if (request.holding) return void request.holding.then((isSent) => isSent && done());
    if (mayRunFirst || request.stage === 'passed') return this.gate.proceed(request, done);
    void after(this.gate.decide(request), (outcome) => {
      if (outcome === true) this.gate.proceed(request, done);
      else if (outcome) done(outcome);
    });
  }

  /** Makes middleware on a path wait for the chains, unless it is there for the controller. */
  private watchMiddleware(): void {
    const { adapter } = this;
    const watched = (paths: unknown, given: unknown): unknown => {
      if (Array.isArray(given)) return given.map((each) => watched(paths, each));
      const mounts = [paths]
        .flat()
        .flatMap((path) => (typeof path === 'string' ? [mountOf(path)] : []));
      const middleware: Middleware = (raw, response, done) => {
        const request = this.gate.requests.find(raw)!;
        const { route } = request;
        if (!route || mounts.some((mount) => isMountedFor(route, mount)))
          return (given as Middleware)(raw, response, done);
        const run = (): unknown => (given as Middleware)(raw, response, done);
        return this.enter(request, (error) => (error ? done(error) : attempt(run, done)), false);
      };
      return middleware;
    };
    const use = adapter.use.bind(adapter);
    adapter.use = (...args) =>
      args.length === 2 ? use(args[0], watched(args[0], args[1])) : use(...args);
    const createMiddlewareFactory = adapter.createMiddlewareFactory.bind(adapter);
    adapter.createMiddlewareFactory = async (method) => {
      const add = await createMiddlewareFactory(method);
      return (path, middleware) => add(path, watched(path, middleware) as Middleware);
    };
  }

  /** Fastify takes a held response for sent, and would not run its error handler. */
  private readonly decideHeld = async (request: RequestContext): Promise<boolean> => {
    const outcome = await this.gate.decide(request);
    if (typeof outcome === 'boolean') return outcome;
    const isDenial = outcome instanceof HttpException;
    if (!isDenial) {
      const message = `The chain for ${quote(request.target)} failed: ${quote(messageOf(outcome))}`;
      request.subject.reporter.log.error(message);
    }
    const body = JSON.stringify(
      isDenial ? outcome.getResponse() : { statusCode: 500, message: 'Internal server error' },
    );
    const response = responseFor(request);
    response.statusCode = isDenial ? outcome.getStatus() : 500;
    response.setHeader('Content-Type', 'application/json; charset=utf-8');
    response.setHeader('Content-Length', Buffer.byteLength(body));
    response.end(body);
    return false;
  };
}
