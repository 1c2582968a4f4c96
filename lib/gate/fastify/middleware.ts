import { RequestMethod } from '@nestjs/common';
import { answersMethod, mountOf, type Route } from '../../chains/route.js';
import { attempt } from '../../foundation/maybe-promise.js';
import { isMountedFor, mayMatch } from '../controller-routes.js';
import type { GateState } from '../gate-state.js';
import type { Gate } from '../gate.js';
import { middlewareOf, type Done, type FastifyAdapter, type Middleware } from './hooks.js';

type Mount = readonly string[];

interface Mounted {
  readonly mounts: readonly Mount[];
  /** An HTTP method, or `ALL`. For any other, Nest passes the request on by itself. */
  readonly method: string;
}

/** The hooks that run between the middleware and a controller's guards. */
const HOOKS_BEFORE_GUARDS = ['onRequest', 'preParsing', 'preValidation', 'preHandler'];

/** Makes middleware on a path wait for the chains, unless it is there for the controller's route. */
export class FastifyMiddleware {
  /** The options of each controller's route, to which a plugin may have added hooks. */
  readonly routeOptions = new Map<Route, object>();
  /** Each middleware, in order. */
  private readonly mounted: Mounted[] = [];
  /** The paths of the middleware that was there before the gate, and so cannot be wrapped. */
  private unwrapped: readonly Mount[] = [];
  private hasHooks = false;
  /** Set while the adapter passes a middleware on to Fastify's own `use`. */
  private isAdding = false;
  private isUseWatched = false;
  private addedCount = 0;

  /** `afterChains` calls `done` once the chains have passed, or with the error that refuses. */
  constructor(
    private readonly adapter: FastifyAdapter,
    private readonly gate: Gate,
    private readonly afterChains: (state: GateState, done: Done) => void,
  ) {
    const use = adapter.use.bind(adapter);
    adapter.use = (...args) => this.add(use, args);
    const createMiddlewareFactory = adapter.createMiddlewareFactory.bind(adapter);
    adapter.createMiddlewareFactory = async (method) => {
      const add = (await createMiddlewareFactory(method)) as (...args: unknown[]) => unknown;
      return (...args) => this.add(add, args, RequestMethod[method as RequestMethod]);
    };
    this.watchUse();
    this.watchHooks();
  }

  /** For an app that calls `getInstance().use`. In a testing module, that method comes late. */
  watchUse(): void {
    const fastify = this.adapter.getInstance();
    const use = fastify.use?.bind(fastify);
    if (!use || this.isUseWatched) return;
    this.isUseWatched = true;
    const older = (middlewareOf(fastify) ?? []).slice(0, -this.addedCount || undefined);
    this.unwrapped = older.flatMap(([paths]) => mountsOf(paths));
    fastify.use = (...args) => (this.isAdding ? use(...args) : this.add(use, args));
  }

  /** Before any middleware: whether those from before the gate may run ahead of the chains. */
  mayBegin(state: GateState): boolean {
    const { route } = state;
    if (!route || this.unwrapped.length === 0) return Boolean(route);
    const isForRoute = onPath(state, this.unwrapped).every((mount) =>
      isMountedFor(route.mount, mount),
    );
    return isForRoute || this.gate.letsRunFirst(state, () => true);
  }

  private watchHooks(): void {
    const { adapter } = this;
    const fastify = adapter.getInstance() as unknown as { addHook: (name: string) => unknown };
    const { addHook } = fastify;
    const note = (name: string): boolean => (this.hasHooks ||= HOOKS_BEFORE_GUARDS.includes(name));
    fastify.addHook = function (this: unknown, ...args): unknown {
      // A plugin with a context of its own inherits this method, and its hooks meet no controller.
      if (this === fastify) note(args[0]);
      return addHook.apply(this, args);
    };
    // Under `forceCloseConnections`, Nest adds a hook here that only keeps a list of the sockets.
    const initHttpServer = adapter.initHttpServer.bind(adapter);
    adapter.initHttpServer = (options) => {
      const { hasHooks } = this;
      initHttpServer(options);
      this.hasHooks = hasHooks;
    };
  }

  private add(use: (...args: unknown[]) => unknown, args: unknown[], method = 'ALL'): unknown {
    const [paths, ...given] = args;
    this.isAdding = true;
    this.addedCount++;
    try {
      if (given.length === 0) return (this.mounted.push({ mounts: [[]], method }), use(...args));
      const mounted = { mounts: mountsOf(paths), method };
      const watch = (each: unknown): unknown =>
        Array.isArray(each) ? each.map(watch) : this.watch(each as Middleware, mounted);
      // @fastify/middie takes no third argument.
      return use(paths, watch(given[0]));
    } finally {
      this.isAdding = false;
    }
  }

  private watch(middleware: Middleware, mounted: Mounted): Middleware {
    const next = this.mounted.push(mounted);
    return (raw, response, done) => {
      const state = this.gate.find(raw)!;
      const { route } = state;
      const mayRunFirst =
        !route ||
        !answersMethod(mounted, raw.method!) ||
        mounted.mounts.some((mount) => isMountedFor(route.mount, mount)) ||
        (!state.holding && this.gate.letsRunFirst(state, () => this.hasMore(state, next)));
      if (mayRunFirst) return middleware(raw, response, done);
      const run = (): unknown => middleware(raw, response, done);
      return this.afterChains(state, (error) => (error ? done(error) : attempt(run, done)));
    };
  }

  private hasMore(state: GateState, from: number): boolean {
    const options = this.routeOptions.get(state.route!) as Record<string, unknown>;
    const hasHook = (name: string): boolean => [options[name] ?? []].flat().length > 0;
    if (this.hasHooks || HOOKS_BEFORE_GUARDS.some(hasHook)) return true;
    const { method } = state.request.raw;
    const later = this.mounted.slice(from).filter((each) => answersMethod(each, method!));
    return later.some(({ mounts }) => onPath(state, mounts).length > 0);
  }
}

function mountsOf(paths: unknown): Mount[] {
  return [paths].flat().flatMap((path) => (typeof path === 'string' ? [mountOf(path)] : []));
}

function onPath({ request }: GateState, mounts: readonly Mount[]): Mount[] {
  const { segments } = request.chains.pathOf(request.url)!;
  return mounts.filter((mount) => mayMatch(segments, mount));
}
