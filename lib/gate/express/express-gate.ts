import type { ServerResponse } from 'node:http';
import { pathOf } from '../../filters/http-request.js';
import { after, type MaybePromise } from '../../foundation/maybe-promise.js';
import type { ExpressRequest } from '../../transports/http/adapters.js';
import { ControllerRoutes, type RoutingAdapter } from '../controller-routes.js';
import type { GateState } from '../gate-state.js';
import { responseFor, type Gate } from '../gate.js';
import { ResponseWatch } from '../watch-response.js';
import { EarlyMiddleware } from './early-middleware.js';
import {
  ALWAYS,
  ExpressLayerRules,
  mayMeet,
  NEVER,
  NOTHING_BEHIND,
  type Behind,
  type MayRunFirst,
} from './layer-rules.js';
import {
  ExpressLayers,
  layersIn,
  type ExpressAdapter,
  type ExpressRoute,
  type Layer,
  type Middleware,
  type Next,
} from './layers.js';

interface WatchedLayer {
  readonly run: Middleware;
  readonly mayRunFirst: MayRunFirst;
  /** Set for a layer of the app's own stack, and unset inside a router. */
  readonly outermost?: Layer;
}

const ROUTE = Symbol('nestjs-shiro.route');

/**
 * Every layer keeps its place, and the chains run just before the first one that needs them:
 *
 * - Middleware with no path in `main.ts` never does. CORS and sessions are mounted that way.
 * - On the way to a controller, nor does middleware for its route. The guard runs the chains.
 * - All else does: routes, routers, static files, other middleware, and the 404.
 */
export class ExpressGate {
  readonly layers: ExpressLayers;
  private readonly controllers = new ControllerRoutes();
  private readonly rules: ExpressLayerRules;
  private readonly responses: ResponseWatch;
  private readonly early = new EarlyMiddleware();
  private readonly watched = new WeakSet<Layer | ExpressRoute>();
  private watchedCount = 0;
  private readonly routeProperty: PropertyDescriptor;

  constructor(
    private readonly adapter: ExpressAdapter & RoutingAdapter,
    private readonly gate: Gate,
  ) {
    this.layers = new ExpressLayers(adapter);
    this.rules = new ExpressLayerRules(this.layers, this.controllers, gate);
    this.responses = new ResponseWatch((state) => this.decide(state));
    // A router that is called from inside a function shows its routes only as it picks one.
    const watchRoute = this.watchRoute.bind(this);
    this.routeProperty = {
      configurable: true,
      get(this: Record<symbol, unknown>) {
        return this[ROUTE];
      },
      set(this: Record<symbol, unknown>, route: ExpressRoute | undefined) {
        this[ROUTE] = route;
        if (route?.dispatch) watchRoute(route);
      },
    };
  }

  /** After `main.ts`, and before Nest adds its middleware and routes. */
  mount(methods: ReadonlySet<unknown>): void {
    const { layers } = this;
    layers.closeEarly();
    this.controllers.watch(this.adapter, methods, (route, register) => {
      const result = layers.note({ kind: 'controller' }, register);
      const layer = layers.stack.at(-1)!;
      this.rules.controllerLayers.set(route, layer);
      this.watched.add(layer).add(layer.route!);
      return result;
    });
  }

  /** Once Nest has added the controllers' routes. */
  closeRoutes(): void {
    const { layers } = this;
    const { app, stack } = layers;
    this.controllers.stopWatching();
    layers.closeRoutes();
    // The chains run before a layer, so there must be one for a request that nothing else matches.
    layers.addEmptyRear();
    this.watchStack();
    const handle = app.handle.bind(app);
    app.handle = (request, response, next) => {
      if (stack.length !== this.watchedCount) this.watchStack();
      if (!this.gate.find(request)) this.open(request, response);
      return handle(request, response, next);
    };
  }

  private open(request: ExpressRequest, response: ServerResponse): GateState {
    (request as unknown as Record<symbol, unknown>)[ROUTE] = request.route;
    Object.defineProperty(request, 'route', this.routeProperty);
    const originalUrl = request.originalUrl ?? request.url!;
    const mountPath = request.baseUrl;
    return this.gate.open(
      { request, raw: request, rawResponse: response, originalUrl, mountPath },
      this.responses,
    );
  }

  /** Watches each layer that is new. An app can add one at any time. */
  private watchStack(): void {
    const { stack, earlyEnd, rearStart } = this.layers;
    this.watchedCount = stack.length;
    for (const [place, layer] of stack.entries()) {
      if (this.watched.has(layer)) continue;
      if (place < earlyEnd && this.layers.hasNoPath(layer)) {
        this.early.add(layer, this.watch(layer, ALWAYS, layer));
        continue;
      }
      // Of the parsers that stand together, the first decides for all.
      const isParser = this.layers.kindOf(layer) === 'body-parser';
      if (isParser && place !== earlyEnd && place < rearStart) continue;
      this.watch(layer, place < rearStart ? this.rules.for(layer) : NEVER, layer);
      this.early.add(layer);
    }
  }

  private watch(
    layer: Layer,
    mayRunFirst: MayRunFirst,
    outermost?: Layer,
    behind = NOTHING_BEHIND,
  ): Middleware | undefined {
    this.watched.add(layer).add(layer.route ?? layer);
    // An error handler, or a layer of Express 4.
    if (layer.handle.length > 3 || !layer.handleRequest) return undefined;
    const watched = { run: layer.handleRequest.bind(layer), mayRunFirst, outermost };
    const inner = layersIn(layer);
    let innerCount = 0;
    layer.handleRequest = (raw, response, next) => {
      for (; inner && innerCount < inner.length; innerCount++) {
        const each = inner[innerCount]!;
        if (this.watched.has(each)) continue;
        const rest: Behind = (state) =>
          inner.slice(inner.indexOf(each) + 1).some((later) => mayMeet(later, layer, state)) ||
          behind(state);
        this.watch(each, this.rules.for(each, rest), undefined, rest);
      }
      // A router may also serve another app, whose requests are none of ours.
      const state = this.gate.find(raw) ?? (outermost && this.open(raw, response));
      if (state && inner) (state.routerPaths ??= new Map()).set(layer, pathOf(raw.url!));
      if (state) this.enter(state, watched, [raw, response, next]);
      else watched.run(raw, response, next);
    };
    return watched.run;
  }

  private watchRoute(route: ExpressRoute): void {
    if (this.watched.has(route)) return;
    this.watched.add(route);
    const watched = { run: route.dispatch.bind(route), mayRunFirst: this.rules.forRoute };
    route.dispatch = (...args) => {
      const state = this.gate.find(args[0]);
      // Behind the guard, it is a controller that has handed the request to this router.
      if (state && !state.request.handler) this.enter(state, watched, args);
      else watched.run(...args);
    };
  }

  /** Runs one layer, after the chains if it needs them. */
  private enter(state: GateState, layer: WatchedLayer, args: Parameters<Middleware>): void {
    const [raw, response, next] = args;
    if (this.early.stops(state, response)) return;
    if (state.holding)
      return void state.holding.then((isSent) => isSent && this.enter(state, layer, args));
    state.layer = layer.outermost ?? state.layer;
    if (this.early.passes(state, layer.run, next)) return;

    state.followExpress();
    const run = (): void => void layer.run(raw, response, next);
    if (layer.mayRunFirst === ALWAYS) {
      state.mayHaveNewUser = state.request.subject.login !== undefined;
      return this.gate.proceed(state, run);
    }
    if ((state.stage === 'passed' && !state.mayHaveNewUser) || layer.mayRunFirst(state))
      return this.gate.proceed(state, run);
    void after(this.decide(state, next), (passed) => passed && this.gate.proceed(state, run));
  }

  /** Runs the chains, and answers the request unless it has passed them. */
  private decide(state: GateState, next?: Next): MaybePromise<boolean> {
    const { request } = state;
    const lookAhead = (request.lookAhead = this.early.lookAheadFor(state));
    return after(this.gate.decide(state), (result) => {
      request.lookAhead = undefined;
      if (result === false) return false;
      if (result === true) {
        const failed = (error: Error): false => (this.sendError(state, error), false);
        return lookAhead?.discardAnswer().then(() => true, failed) ?? true;
      }
      if (next && lookAhead?.failure) {
        // The error is a middleware's, so the app's own error handlers get it as they always do.
        state.stage = 'undecided';
        next(lookAhead.failure);
      } else {
        this.sendError(state, result);
      }
      return false;
    });
  }

  /** Straight to Nest: an error handler in `main.ts` would take a denial for a fault. */
  private sendError(state: GateState, error: Error): void {
    const { request } = state;
    const raw = request.raw as ExpressRequest;
    const response = responseFor(state);
    const giveUp = (): void => void response.writeHead(500).end();
    raw.url = request.url;
    raw.baseUrl = request.mountPath;
    if (this.layers.errorHandler) this.layers.errorHandler(error, raw, response, giveUp);
    else giveUp();
  }
}
