import type { ServerResponse } from 'node:http';
import { splitPath } from '../chains/ant-pattern.js';
import { isOpen, type Route } from '../chains/route.js';
import { localPartOf, pathOf } from '../filters/http-request.js';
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
import {
  ControllerRoutes,
  isLeftToGuard,
  isMountedFor,
  type RoutingAdapter,
} from './controller-routes.js';
import { ExpressLookAhead } from './express-look-ahead.js';
import { responseFor, type Gate } from './gate.js';

/** Whether a layer may run before the chains, or must wait for them. */
type MayRunFirst = (request: RequestContext) => boolean;

interface WatchedLayer {
  readonly run: Middleware;
  readonly mayRunFirst: MayRunFirst;
  /** Whether Express leaves the URL whole for it. */
  readonly isAtRoot: boolean;
  /** How many of the early middleware have had their turn once this has. Unset inside a router. */
  readonly position?: number;
}

const ALWAYS: MayRunFirst = () => true;
const NEVER: MayRunFirst = () => false;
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
  private readonly controllerLayers = new Map<Route, Layer>();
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
      this.controllerLayers.set(route, layer);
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
    if (![...this.controllerLayers.keys()].every(isLeftToGuard))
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
        this.watch(layer, place < rearStart ? this.ruleFor(layer) : NEVER, this.early.length);
      }
    }
  }

  private ruleFor(layer: Layer): MayRunFirst {
    const origin = this.layers.origins.get(layer);
    if (origin?.kind === 'nest-middleware') {
      return (request) => {
        const route = this.controllerRouteOf(request);
        return route !== null && isMountedFor(route, origin.mount);
      };
    }
    if (layer.route) return NEVER;
    if (origin?.kind === 'body-parser') {
      // A guest's body is not worth parsing, unless the app's guards may need it.
      return (request) => !hasBody(request) || this.controllerRouteOf(request) !== null;
    }
    // A file server at the root passes other methods on, and so need not wait with them.
    const isForReads = origin?.kind === 'static-files' && layer.slash;
    return (request) => {
      if (isForReads && request.method !== 'GET' && request.method !== 'HEAD') return true;
      const route = this.controllerRouteOf(request);
      return route !== null && isFixedPartOf(route, baseOf(request));
    };
  }

  private watch(layer: Layer, mayRunFirst: MayRunFirst, position?: number): Middleware | undefined {
    this.watched.add(layer).add(layer.route ?? layer);
    // An error handler, or a layer of Express 4.
    if (layer.handle.length > 3 || !layer.handleRequest) return undefined;
    const isAtRoot = layer.slash && position !== undefined;
    const watched = { run: layer.handleRequest.bind(layer), mayRunFirst, isAtRoot, position };
    const inner = layersIn(layer);
    let innerCount = 0;
    layer.handleRequest = (raw, response, next) => {
      for (; inner && innerCount < inner.length; innerCount++) {
        const each = inner[innerCount]!;
        if (!this.watched.has(each)) this.watch(each, this.ruleFor(each));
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
    const watched = { run: route.dispatch.bind(route), mayRunFirst: NEVER, isAtRoot: false };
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
    if (request.ranAhead && ExpressLookAhead.skips(request, layer.run)) return next();

    request.follow(raw.method!, layer.isAtRoot ? raw.url! : urlOf(request));
    const run = (): void => void layer.run(raw, response, next);
    if (request.stage === 'passed' || layer.mayRunFirst(request))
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
      if (outcome === true) return lookAhead?.discardAnswer() ?? true;
      if (outcome === false) return false;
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

  private controllerRouteOf(request: RequestContext): Route | null {
    if (request.route !== undefined) return request.route;
    const path = pathOf(request.url);
    const matches = (route: Route): boolean => {
      try {
        return Boolean(this.controllerLayers.get(route)!.match(path));
      } catch {
        // Express cannot decode a parameter, and will answer 400.
        return false;
      }
    };
    return (request.route = this.controllers.find(request, matches) ?? null);
  }
}

/** Express keeps no pattern for `app.use(path, fn)`, so this goes by what that path has matched. */
function isFixedPartOf({ pattern }: Route, base: string): boolean {
  if (base === '') return true;
  return splitPath(base).segments.every((_, at) => !isOpen(pattern.segments[at] ?? '*'));
}

function hasBody({ headers }: RequestContext): boolean {
  return (headers['content-length'] ?? headers['transfer-encoding']) !== undefined;
}

function baseOf({ raw, mountPath }: RequestContext): string {
  return (raw as ExpressRequest).baseUrl!.slice(mountPath.length);
}

/** Inside a mounted layer Express has cut the mount path off, and put "/" there if nothing was left. */
function urlOf(request: RequestContext): string {
  const base = baseOf(request);
  if (!base) return request.raw.url!;
  const rest = localPartOf(request.raw.url!);
  const known = localPartOf(request.url);
  return known === base + rest || known === base + rest.slice(1) ? request.url : base + rest;
}
