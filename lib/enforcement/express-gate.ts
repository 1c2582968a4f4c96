import type { ServerResponse } from 'node:http';
import { after, type MaybePromise } from '../foundation/maybe-promise.js';
import type { ExpressRequest } from '../transports/http/adapters.js';
import {
  ExpressLayers,
  layersIn,
  type ExpressAdapter,
  type ExpressRoute,
  type Layer,
  type Middleware,
  type Next,
} from '../transports/http/express-layers.js';
import type { RequestContext } from '../transports/http/request-context.js';
import { ControllerRoutes, isLeftToGuard, type RoutingAdapter } from './controller-routes.js';
import { ALWAYS, ExpressLayerRules, NEVER, type MayRunFirst } from './express-layer-rules.js';
import { ExpressLookAhead } from './express-look-ahead.js';
import { responseFor, type Gate } from './gate.js';

interface WatchedLayer {
  readonly run: Middleware;
  readonly mayRunFirst: MayRunFirst;
  /** How many of the early middleware have had their turn once this has. Unset inside a router. */
  readonly position?: number;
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
  /** The middleware of `main.ts` that has no path. */
  private readonly early: Middleware[] = [];
  private readonly watched = new WeakSet<Layer | ExpressRoute>();
  private watchedCount = 0;
  private readonly routeProperty: PropertyDescriptor;

  constructor(
    private readonly adapter: ExpressAdapter & RoutingAdapter,
    private readonly gate: Gate,
  ) {
    this.layers = new ExpressLayers(adapter);
    this.rules = new ExpressLayerRules(this.layers, this.controllers);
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
    // The chains run before a layer. So there must be one for a request that nothing else matches,
    // and one before the routes whose chains are not left to the guard.
    layers.insertEmpty(layers.rearStart);
    if (![...this.rules.controllerLayers.keys()].every(isLeftToGuard))
      layers.insertEmpty(layers.earlyEnd);
    this.watchStack();
    const handle = app.handle.bind(app);
    app.handle = (request, response, next) => {
      if (stack.length !== this.watchedCount) this.watchStack();
      if (!this.gate.requests.find(request)) this.open(request, response);
      return handle(request, response, next);
    };
  }

  private open(request: ExpressRequest, response: ServerResponse): RequestContext {
    (request as unknown as Record<symbol, unknown>)[ROUTE] = request.route;
    Object.defineProperty(request, 'route', this.routeProperty);
    const originalUrl = request.originalUrl ?? request.url!;
    const mountPath = request.baseUrl;
    return this.gate.open(
      { request, raw: request, rawResponse: response, originalUrl, mountPath },
      this.decide,
    );
  }

  /** Watches each layer that is new. An app can add one at any time. */
  private watchStack(): void {
    const { stack, earlyEnd, rearStart } = this.layers;
    this.watchedCount = stack.length;
    for (const [place, layer] of stack.entries()) {
      if (this.watched.has(layer)) continue;
      const kind = this.layers.kindOf(layer);
      const isPlain = layer.slash && !layersIn(layer) && (!kind || kind === 'body-parser');
      if (place < earlyEnd && isPlain) {
        const run = this.watch(layer, ALWAYS, this.early.length + 1);
        if (run) this.early.push(run);
      } else if (kind !== 'body-parser' || place === earlyEnd || place >= rearStart) {
        // Of the parsers that stand together, the first decides for all.
        this.watch(layer, place < rearStart ? this.rules.for(layer) : NEVER, this.early.length);
      }
    }
  }

  private watch(layer: Layer, mayRunFirst: MayRunFirst, position?: number): Middleware | undefined {
    this.watched.add(layer).add(layer.route ?? layer);
    // An error handler, or a layer of Express 4.
    if (layer.handle.length > 3 || !layer.handleRequest) return undefined;
    const watched = { run: layer.handleRequest.bind(layer), mayRunFirst, position };
    const inner = layersIn(layer);
    let innerCount = 0;
    layer.handleRequest = (raw, response, next) => {
      for (; inner && innerCount < inner.length; innerCount++) {
        const each = inner[innerCount]!;
        if (!this.watched.has(each)) this.watch(each, this.rules.for(each));
      }
      // A router may also serve another app, whose requests are none of ours.
      const request =
        this.gate.requests.find(raw) ??
        (position === undefined ? undefined : this.open(raw, response));
      if (request) this.enter(request, watched, [raw, response, next]);
      else watched.run(raw, response, next);
    };
    return watched.run;
  }

  private watchRoute(route: ExpressRoute): void {
    if (this.watched.has(route)) return;
    this.watched.add(route);
    const watched = { run: route.dispatch.bind(route), mayRunFirst: NEVER };
    route.dispatch = (...args) => {
      const request = this.gate.requests.find(args[0]);
      // Behind the guard, it is a controller that has handed the request to this router.
      if (request && !request.handler) this.enter(request, watched, args);
      else watched.run(...args);
    };
  }

  /** Runs one layer, after the chains if it needs them. */
  private enter(request: RequestContext, layer: WatchedLayer, args: Parameters<Middleware>): void {
    const [raw, response, next] = args;
    const lookAhead = request.lookAhead as ExpressLookAhead | undefined;
    if (lookAhead?.stopsAt(response)) return;
    if (request.holding)
      return void request.holding.then((isSent) => isSent && this.enter(request, layer, args));
    request.position = layer.position ?? request.position;
    const resume = request.ranAhead?.get(layer.run);
    if (resume && request.ranAhead!.delete(layer.run)) return resume(next);

    request.followExpress();
    const run = (): void => void layer.run(raw, response, next);
    if (layer.mayRunFirst === ALWAYS) {
      request.mayHaveNewUser = request.subject.login !== undefined;
      return this.gate.proceed(request, run);
    }
    if ((request.stage === 'passed' && !request.mayHaveNewUser) || layer.mayRunFirst(request))
      return this.gate.proceed(request, run);
    void after(this.decide(request, next), (passed) => passed && this.gate.proceed(request, run));
  }

  /** Runs the chains, and answers the request unless it has passed them. */
  private readonly decide = (request: RequestContext, next?: Next): MaybePromise<boolean> => {
    const later = this.early.slice(request.position);
    const lookAhead = later.length > 0 ? new ExpressLookAhead(request, later) : undefined;
    request.lookAhead = lookAhead;
    return after(this.gate.decide(request), (outcome) => {
      request.lookAhead = undefined;
      if (outcome === false) return false;
      if (outcome === true) {
        const failed = (error: Error): false => (this.sendError(request, error), false);
        return lookAhead?.discardAnswer().then(() => true, failed) ?? true;
      }
      if (next && lookAhead?.failure) {
        // The error is a middleware's, so the app's own error handlers get it as they always do.
        request.stage = 'undecided';
        next(lookAhead.failure);
      } else {
        this.sendError(request, outcome);
      }
      return false;
    });
  };

  /** Straight to Nest: an error handler in `main.ts` would take a denial for a fault. */
  private sendError(request: RequestContext, error: Error): void {
    const raw = request.raw as ExpressRequest;
    const response = responseFor(request);
    const giveUp = (): void => void response.writeHead(500).end();
    raw.url = request.url;
    raw.baseUrl = request.mountPath;
    if (this.layers.errorHandler) this.layers.errorHandler(error, raw, response, giveUp);
    else giveUp();
  }
}
