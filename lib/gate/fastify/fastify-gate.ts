import { HttpException } from '@nestjs/common';
import type { Route } from '../../chains/route.js';
import { messageOf, quote } from '../../errors.js';
import { preflightMethodOf } from '../../filters/http-request.js';
import { after } from '../../foundation/maybe-promise.js';
import type { FastifyReply, FastifyRequest } from '../../transports/http/adapters.js';
import { ControllerRoutes, type RoutingAdapter } from '../controller-routes.js';
import type { GateState } from '../gate-state.js';
import { responseFor, type Gate } from '../gate.js';
import { ResponseWatch } from '../watch-response.js';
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
  private readonly responses: ResponseWatch;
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
    this.addHook = fastify.addHook.bind(fastify);
    this.responses = new ResponseWatch((state) => this.decideHeld(state));
    addFirstHook(fastify, this.open.bind(this));
    addFirstMiddleware(fastify, (raw, _, done) => {
      const state = gate.find(raw)!;
      this.enter(state, done, this.middleware.mayBegin(state));
    });
    this.addGateHook((state, done) => this.enter(state, done));
    fastify.addHook('onRoute', (options) => {
      // A plugin may copy a route's `config` to another route.
      const route = this.registering?.path === options.url ? this.registering : undefined;
      if (route ?? options.config?.[this.key])
        options.config = { ...options.config, [this.key]: route };
      if (route) this.middleware.routeOptions.set(route, options);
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
    this.addGateHook((state, done, fastifyRequest) => {
      const { request } = state;
      const { raw } = request;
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

  /** Adds a hook that has nothing to do for an ordinary request to a controller. */
  private addGateHook(hook: (state: GateState, done: Done, request: FastifyRequest) => void): void {
    const { gate } = this;
    this.addHook('onRequest', (request, _, done) => {
      const state = gate.find(request.raw)!;
      const isOrdinary = state.route && !state.holding && state.request.method !== 'OPTIONS';
      if (isOrdinary && !gate.hasSubjectContext) done();
      else hook(state, done, request);
    });
  }

  private open(request: FastifyRequest, reply: FastifyReply, done: Done): void {
    const { raw, originalUrl, routeOptions } = request;
    const incoming = { request, raw, rawResponse: reply.raw, reply, originalUrl };
    const state = this.gate.open(incoming, this.responses);
    const route = routeOptions.config?.[this.key] as Route | undefined;
    if (route?.plainUrls?.test(raw.url!)) state.route = route;
    else this.readUrl(state, route, routeOptions.url ?? '');
    done();
  }

  /** `pattern` is that of the route which Fastify has chosen, be it a controller's or not. */
  private readUrl(state: GateState, route: Route | undefined, pattern: string): void {
    const { request } = state;
    const path = request.chains.pathOf(request.url);
    if (route) state.route = path ? route : null;
    else if (preflightMethodOf(request)) state.route = this.controllers.find(request, () => true);
    // @fastify/static answers "/private" with "/private/index.html", and no redirect.
    else if (/[*/]$/.test(pattern))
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
  private async decideHeld(state: GateState): Promise<boolean> {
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
  }
}
