import { splitPath } from '../../chains/ant-pattern.js';
import { answersMethod, isOpen, type Route } from '../../chains/route.js';
import { pathOf } from '../../filters/http-request.js';
import { isMountedFor, type ControllerRoutes } from '../controller-routes.js';
import type { GateState } from '../gate-state.js';
import type { Gate } from '../gate.js';
import { methodsOf, type ExpressLayers, type Layer } from './layers.js';

export type MayRunFirst = (state: GateState) => boolean;

export const ALWAYS: MayRunFirst = () => true;
export const NEVER: MayRunFirst = () => false;

/** Whether the request may meet more layers behind this one, in the routers that it lies in. */
export type Behind = (state: GateState) => boolean;

export const NOTHING_BEHIND: Behind = () => false;
const NEVER_FOR_ROUTE = (): boolean => false;

/** Says whether a layer before the controllers may run before the chains, or must wait for them. */
export class ExpressLayerRules {
  readonly controllerLayers = new Map<Route, Layer>();

  constructor(
    private readonly layers: ExpressLayers,
    private readonly controllers: ControllerRoutes,
    private readonly gate: Gate,
  ) {}

  /** A route is there to answer, and so is never taken for a controller's middleware. */
  readonly forRoute = this.onWayToController(NEVER_FOR_ROUTE, NOTHING_BEHIND);

  for(layer: Layer, behind: Behind = NOTHING_BEHIND): MayRunFirst {
    const origin = this.layers.origins.get(layer);
    if (origin?.kind === 'nest-middleware')
      return this.onWayToController(({ mount }) => isMountedFor(mount, origin.mount), behind);
    if (layer.route) return this.onWayToController(NEVER_FOR_ROUTE, behind);
    if (origin?.kind === 'body-parser') {
      // A guest's body is not worth parsing, unless the app's guards may need it.
      return (state) => !hasBody(state) || this.controllerRouteOf(state) !== null;
    }
    // The gate cannot see the layers of an inner app, and a catch-all route would open them all.
    const depth = origin?.kind === 'sub-app' ? 1 : 0;
    const base = origin ? undefined : beforeWildcard(this.layers.paths.get(layer));
    const rule = this.onWayToController(
      (route, state) => isFixedPartOf(route, base ?? state.basePath, depth),
      behind,
    );
    if (origin?.kind !== 'static-files') return rule;
    // A file server passes other methods on, and so need not wait with them.
    return (state) => !['GET', 'HEAD'].includes(state.request.method) || rule(state);
  }

  private controllerRouteOf(state: GateState): Route | null {
    if (state.route !== undefined) return state.route;
    const path = pathOf(state.request.url);
    const matches = (route: Route): boolean => isMatch(this.controllerLayers.get(route)!, path);
    return (state.route = this.controllers.find(state.request, matches) ?? null);
  }

  private onWayToController(
    isForRoute: (route: Route, state: GateState) => boolean,
    behind: Behind,
  ): MayRunFirst {
    return (state) => {
      const route = this.controllerRouteOf(state);
      if (route === null) return false;
      const hasMore = (): boolean => behind(state) || this.hasMore(state);
      return isForRoute(route, state) || this.gate.letsRunFirst(state, hasMore);
    };
  }

  /** Whether the request will meet more of the app's own code before the controllers. */
  private hasMore({ layer, request }: GateState): boolean {
    const { layers } = this;
    const path = pathOf(request.url);
    const isApps = (each: Layer): boolean => {
      const kind = layers.kindOf(each);
      return kind ? kind === 'nest-middleware' || kind === 'sub-app' : each.handle.length < 4;
    };
    return layers.stack
      .slice(layers.stack.indexOf(layer as Layer) + 1, layers.rearStart)
      .some((each) => isApps(each) && takesMethod(each, request.method) && isMatch(each, path));
  }
}

function takesMethod({ route }: Layer, asked: string): boolean {
  return !route?.methods || methodsOf(route).some((method) => answersMethod({ method }, asked));
}

/** Whether the request may meet this layer of `router`, which it is in. */
export function mayMeet(layer: Layer, router: Layer, { request, routerPaths }: GateState): boolean {
  const { route, handle } = layer;
  if (!route) return handle.length < 4;
  if (route.methods?._all) return true;
  const path = routerPaths?.get(router);
  return takesMethod(layer, request.method) && (path === undefined || isMatch(layer, path));
}

/** Middleware on "/api/*rest" is for the same routes as middleware on "/api". */
function beforeWildcard(paths: readonly string[] = []): string | undefined {
  return paths.length === 1 ? /^([^*{}:]*)(?:\/\{?|\{\/)\*\w+\}?$/.exec(paths[0]!)?.[1] : undefined;
}

function isMatch(layer: Layer, path: string): boolean {
  try {
    return Boolean(layer.match(path));
  } catch {
    // Express cannot decode a parameter, and will answer 400.
    return false;
  }
}

/**
 * Express keeps no pattern for `app.use(path, fn)`, so `base` is mostly what that path has
 * matched. At least `depth` segments of the route must be fixed.
 */
function isFixedPartOf({ pattern }: Route, base: string, depth: number): boolean {
  const { length } = splitPath(base).segments;
  const covered = pattern.segments.slice(0, Math.max(length, depth));
  return covered.length >= length && !covered.some(isOpen);
}

function hasBody({ request: { headers } }: GateState): boolean {
  return (headers['content-length'] ?? headers['transfer-encoding']) !== undefined;
}
