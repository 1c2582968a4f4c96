import { RequestMethod } from '@nestjs/common';
import { foldCase } from '../chains/ant-pattern.js';
import { PatternIndex } from '../chains/pattern-index.js';
import { answersMethod, isOpen, toRoute, type Route } from '../chains/route.js';
import { preflightMethodOf } from '../filters/http-request.js';
import type { RequestContext } from '../transports/http/request-context.js';

type Register = (path: string, handler: object) => unknown;

export interface RoutingAdapter {
  normalizePath(path: string): string;
  getOnRouteTriggered?(): unknown;
}

const IS_PATTERN = /[*{}(?:\\]/;
const MAY_SPAN_SEGMENTS = /[{(?]|.\*|\*./;
const METHODS = Object.keys(RequestMethod).filter((key) => Number.isNaN(Number(key)));

/** The routes that Nest has registered for this app's controllers. The guard runs their chains. */
export class ControllerRoutes {
  private readonly routes: Route[] = [];
  private index: PatternIndex | undefined;
  private isWatching = false;

  /**
   * Sees each route that is given to the adapter, and calls `onRoute` in its place for a
   * controller's. `methods` are the controllers' own, which have no guards if an app mounts them.
   */
  watch(
    adapter: RoutingAdapter,
    methods: ReadonlySet<unknown>,
    onRoute: (route: Route, register: () => unknown) => unknown,
  ): void {
    this.isWatching = true;
    // Nest copies a method's metadata to the handler that it registers. Under `setOnRouteTriggered`
    // Nest 11 does not, and there the sign is that it has just asked the adapter for the path.
    let normalized: string | undefined;
    const normalizePath = adapter.normalizePath.bind(adapter);
    if (adapter.getOnRouteTriggered?.())
      adapter.normalizePath = (path) => (normalized = normalizePath(path));

    const verbs = adapter as unknown as Record<string, Register | undefined>;
    for (const method of METHODS) {
      const register = verbs[method.toLowerCase()]?.bind(adapter);
      if (!register) continue;
      verbs[method.toLowerCase()] = (...args) => {
        const [path, handler] = args;
        const isController =
          this.isWatching &&
          typeof handler === 'function' &&
          !methods.has(handler) &&
          (Reflect.hasMetadata('path', handler) || path === normalized);
        normalized = undefined;
        if (!isController) return register(...args);
        return onRoute(this.add(toRoute(method, path)), () => register(...args));
      };
    }
  }

  /** Another app may share the adapter, and its controllers do not have our guard. */
  stopWatching(): void {
    this.isWatching = false;
  }

  /** A preflight goes by the method that it asks about, so that CORS set up later can answer it. */
  find(request: RequestContext, matches: (route: Route) => boolean): Route | undefined {
    const path = request.chains.pathOf(request.url);
    if (!path) return undefined;
    const method = preflightMethodOf(request) ?? request.method;
    this.index ??= new PatternIndex(this.routes.map(({ pattern }) => pattern));
    for (const place of this.index.find(path)) {
      const route = this.routes[place]!;
      if (answersMethod(route, method) && matches(route)) return route;
    }
    return undefined;
  }

  private add(route: Route): Route {
    this.routes.push(route);
    this.index = undefined;
    return route;
  }
}

/**
 * For middleware on `mount` that a request has come to: whether it covers all of the route whose own
 * `mount` is `route`. Middleware on "/docs" or "/docs/:id" covers "/docs/:id", and so may set its
 * user. Middleware on "/docs/export" does not, though the route matches that too.
 */
export function isMountedFor(route: readonly string[], mount: readonly string[]): boolean {
  return mount.every((segment, at) => {
    const own = route[at] ?? '';
    if (isOpen(segment) || foldCase(segment) === foldCase(own)) return true;
    // "docs*" has matched the route's fixed "docs", but would be a path of its own beside "*".
    const isFixed =
      !IS_PATTERN.test(own) && !route.slice(0, at).some((each) => MAY_SPAN_SEGMENTS.test(each));
    return isFixed && IS_PATTERN.test(segment);
  });
}

/** False only if middleware on `mount` cannot run for a path with these segments. */
export function mayMatch(segments: readonly string[], mount: readonly string[]): boolean {
  for (const [at, segment] of mount.entries()) {
    if (MAY_SPAN_SEGMENTS.test(segment)) return true;
    if (!IS_PATTERN.test(segment) && foldCase(segment) !== foldCase(segments[at] ?? ''))
      return false;
  }
  return true;
}
