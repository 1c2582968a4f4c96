import { HttpException } from '@nestjs/common';
import type { Route } from '../../chains/route.js';
import { messageOf, quote } from '../../errors.js';
import { preflightMethodOf } from '../../filters/http-request.js';
import { after } from '../../foundation/maybe-promise.js';
import type { FastifyReply, FastifyRequest } from '../../transports/http/adapters.js';
import { ControllerRoutes, type RoutingAdapter } from '../controller-routes.js';
import type { GateState } from '../gate-state.js';
import { responseFor, type Gate } from '../gate.js';
import {
  addFirstHook,
  addFirstMiddleware,
  type Done,
  type FastifyAdapter,
  type Hook,
} from './hooks.js';
import { FastifyMiddleware } from './middleware.js';

/**
 * Fastify has chosen the route before any hook runs. If it is a controller's, the guard runs the
 * chains. If not, they run behind the adapter's own hook, whose CORS headers a denial needs:
 *
 *     open → CORS → chains → middleware → the app's hooks → route, file or 404
 */
export class FastifyGate {
  private readonly controllers = new ControllerRoutes();
  private readonly middleware: FastifyMiddleware;
  /** Under this key, the `config` of a controller's route holds that route. */
  private readonly key = Symbol('nestjs-shiro.route');
  private registering: Route | undefined;
  /** As it was before `FastifyMiddleware` began to count the app's hooks. */
  private readonly addHook: (name: 'onRequest', hook: Hook) => unknown;

  /** As soon as the adapter exists, so as to come before every plugin. */
  constructor(
    private readonly adapter: FastifyAdapter & RoutingAdapter,
    private readonly gate: Gate,
  ) {
    const fastify = adapter.getInstance();
    this.addHook = fastify.addHook.bind(fastify) as FastifyGate['addHook'];
    addFirstHook(fastify, (request, reply, done) => {
      this.open(request, reply);
      done();
    });
    addFirstMiddleware(fastify, (raw, _, done) => this.enter(gate.find(raw)!, done));
    this.addHook('onRequest', ({ raw }, _, done) => this.enter(gate.find(raw)!, done));
    fastify.addHook('onRoute', (options) => {
      // A plugin may copy a route's `config` to another route.
      const route = this.registering?.path === options.url ? this.registering : undefined;
      if (route ?? options.config?.[this.key])
        options.config = { ...options.config, [this.key]: route };
    });
    this.middleware = new FastifyMiddleware(adapter, gate, (state, done) =>
      this.enter(state, done, false),
    );
  }

  /** After the app's plugins, and before Nest adds its middleware and routes. */
  mount(methods: ReadonlySet<unknown>): void {
    this.middleware.watchUse();
    this.controllers.watch(this.adapter, methods, (route, register) => {
      this.registering = route;
      try {
        return register();
      } finally {
        this.registering = undefined;
      }
    });
    this.addHook('onRequest', (fastifyRequest, _, done) => {
      const { raw } = fastifyRequest;
      const state = this.gate.find(raw)!;
      const { request } = state;
      if (raw.headers.upgrade !== undefined) state.upgradeHeaders = { ...raw.headers };
      // A preflight was let through for a CORS plugin or middleware, and none has answered it.
      if (request.method === 'OPTIONS' && !fastifyRequest.routeOptions.config?.[this.key])
        state.route = null;
      // A file server goes by the URL as a hook has left it.
      if (!state.route) state.follow(request.method, raw.url!);
      this.enter(state, done);
    });
  }

  /** Once Nest has added the controllers' routes. */
  closeRoutes(): void {
    this.controllers.stopWatching();
  }

  private open(fastifyRequest: FastifyRequest, reply: FastifyReply): void {
    const { raw, originalUrl, routeOptions } = fastifyRequest;
    const incoming = { request: fastifyRequest, raw, rawResponse: reply.raw, reply, originalUrl };
    const state = this.gate.open(incoming, this.decideHeld);
    const { request } = state;
    const route = routeOptions.config?.[this.key] as Route | undefined;
    if (route?.plainUrls?.test(request.url)) return void (state.route = route);

    const path = request.chains.pathOf(request.url);
    if (route) state.route = path ? route : null;
    else if (preflightMethodOf(request)) state.route = this.controllers.find(request, () => true);
    // @fastify/static answers "/private" with "/private/index.html", and no redirect.
    else if (/[*/]$/.test(routeOptions.url ?? ''))
      state.folder = path?.segments.at(-1)?.includes('.') ? 'unlikely' : 'likely';
  }

  /** Goes on, after the chains unless the guard is going to run them. */
  private enter(state: GateState, done: Done, mayRunFirst = Boolean(state.route)): void {
    if (state.holding) return void state.holding.then((isSent) => isSent && done());
    if (mayRunFirst || state.stage === 'passed') return this.gate.proceed(state, done);
    void after(this.gate.decide(state), (result) => {
      if (result === true) this.gate.proceed(state, done);
      else if (result) done(result);
    });
  }

  /** Fastify takes a held response for sent, and would not run its error handler. */
  private readonly decideHeld = async (state: GateState): Promise<boolean> => {
    const result = await this.gate.decide(state);
    if (typeof result === 'boolean') return result;
    const isDenial = result instanceof HttpException;
    if (!isDenial) {
      const { target, subject } = state.request;
      subject.reporter.log.error(
        `The chain for ${quote(target)} failed: ${quote(messageOf(result))}`,
      );
    }
    const body = JSON.stringify(
      isDenial ? result.getResponse() : { statusCode: 500, message: 'Internal server error' },
    );
    const response = responseFor(state);
    response.statusCode = isDenial ? result.getStatus() : 500;
    response.setHeader('Content-Type', 'application/json; charset=utf-8');
    response.setHeader('Content-Length', Buffer.byteLength(body));
    response.end(body);
    return false;
  };
}
