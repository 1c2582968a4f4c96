import { splitPath } from '../chains/ant-pattern.js';
import { isOpen, type Route } from '../chains/route.js';
import { pathOf } from '../filters/http-request.js';
import type { ExpressLayers, Layer } from '../transports/http/express-layers.js';
import type { RequestContext } from '../transports/http/request-context.js';
import { isMountedFor, type ControllerRoutes } from './controller-routes.js';

export type MayRunFirst = (request: RequestContext) => boolean;

export const ALWAYS: MayRunFirst = () => true;
export const NEVER: MayRunFirst = () => false;

/** Says whether a layer before the controllers may run before the chains, or must wait for them. */
export class ExpressLayerRules {
  readonly controllerLayers = new Map<Route, Layer>();

  constructor(
    private readonly layers: ExpressLayers,
    private readonly controllers: ControllerRoutes,
  ) {}

  for(layer: Layer): MayRunFirst {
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
      return route !== null && isFixedPartOf(route, request.basePath);
    };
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
  return splitPath(base).segments.every((_, at) => !isOpen(pattern.segments[at] ?? '*'));
}

function hasBody({ headers }: RequestContext): boolean {
  return (headers['content-length'] ?? headers['transfer-encoding']) !== undefined;
}
