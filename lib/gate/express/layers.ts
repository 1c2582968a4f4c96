import type { ServerResponse } from 'node:http';
import { mountOf } from '../../chains/route.js';
import { ConfigurationError } from '../../errors.js';
import type { ExpressRequest } from '../../transports/http/adapters.js';

export type Next = (error?: unknown) => void;
export type Middleware = (request: ExpressRequest, response: ServerResponse, next: Next) => unknown;

export interface ExpressRoute {
  readonly path: unknown;
  /** In lower case, or `_all`. */
  readonly methods?: Readonly<Record<string, boolean>>;
  dispatch: Middleware;
}

/** One entry of the stack of Express's router. */
export interface Layer {
  readonly name: string;
  /** Mounted with no path. */
  readonly slash: boolean;
  readonly route?: ExpressRoute;
  /** It has a `stack` if it is a router. */
  readonly handle: Middleware & { readonly stack?: unknown };
  handleRequest: Middleware;
  match(path: string): unknown;
}

export interface ExpressApp {
  readonly router: { readonly stack: Layer[] };
  handle: Middleware;
  use(...args: unknown[]): unknown;
}

export interface ExpressAdapter {
  getInstance(): ExpressApp;
  createMiddlewareFactory(method: unknown): (path: string, middleware: Middleware) => unknown;
  setErrorHandler(handler: ErrorHandler, prefix?: string): unknown;
}

export type ErrorHandler = (error: unknown, ...rest: Parameters<Middleware>) => unknown;

/** What a layer was registered as. A function's name says nothing, since tracing changes it. */
export type Origin =
  | {
      readonly kind:
        'controller' | 'cors' | 'body-parser' | 'static-files' | 'sub-app' | 'fallback';
    }
  | { readonly kind: 'nest-middleware'; readonly mount: readonly string[] };

/** The layers of an Express app, and what the adapter was asked for when it added each. */
export class ExpressLayers {
  readonly app: ExpressApp;
  readonly stack: Layer[];
  readonly origins = new WeakMap<Layer, Origin>();
  /** The paths that `app.use` was given, if all of them were strings. */
  readonly paths = new WeakMap<Layer, readonly string[]>();
  /** Where the layers of `main.ts` end, less the body parsers that stand last. */
  earlyEnd = 0;
  /** Where the layers begin that a request meets only if no controller has taken it. */
  rearStart = 0;
  /** Nest's own, which applies the app's exception filters. */
  errorHandler: ErrorHandler | undefined;
  private readonly early = new WeakSet<Layer>();

  constructor(adapter: ExpressAdapter) {
    this.app = adapter.getInstance();
    this.stack = stackOf(this.app);
    this.noteCalls(adapter, 'registerParserMiddleware', 'body-parser');
    this.noteCalls(adapter, 'useBodyParser', 'body-parser');
    this.noteCalls(adapter, 'enableCors', 'cors');
    this.noteCalls(adapter, 'useStaticAssets', 'static-files');
    this.noteCalls(adapter, 'setNotFoundHandler', 'fallback');
    const use = this.app.use.bind(this.app);
    this.app.use = (...args) => {
      const from = this.stack.length;
      const paths = [args[0]].flat();
      const result = this.note(args.flat().some(isApp) ? { kind: 'sub-app' } : undefined, () =>
        use(...args),
      );
      if (paths.every((path) => typeof path === 'string'))
        for (const layer of this.stack.slice(from)) this.paths.set(layer, paths);
      return result;
    };

    const createMiddlewareFactory = adapter.createMiddlewareFactory.bind(adapter);
    adapter.createMiddlewareFactory = (method) => {
      const add = createMiddlewareFactory(method);
      return (path, middleware) =>
        this.note({ kind: 'nest-middleware', mount: mountOf(path) }, () => add(path, middleware));
    };
    const setErrorHandler = adapter.setErrorHandler.bind(adapter);
    adapter.setErrorHandler = (handler, prefix) => {
      this.errorHandler ??= handler;
      return this.note({ kind: 'fallback' }, () => setErrorHandler(handler, prefix));
    };
  }

  /** Before Nest adds its middleware and routes. */
  closeEarly(): void {
    for (const layer of this.stack) this.early.add(layer);
  }

  /** After Nest has added its routes. A module may have put a layer before all others by now. */
  closeRoutes(): void {
    const { stack, early } = this;
    const isNests = (layer: Layer): boolean =>
      this.kindOf(layer) === 'controller' || this.kindOf(layer) === 'nest-middleware';
    this.earlyEnd =
      stack.findLastIndex((layer) => early.has(layer) && this.kindOf(layer) !== 'body-parser') + 1;
    this.rearStart = stack.findLastIndex((layer) => early.has(layer) || isNests(layer)) + 1;
  }

  /** Adds a layer behind the controllers that matches every request and does nothing. */
  addEmptyRear(): void {
    const passOn: Middleware = (_, __, next) => next();
    this.note({ kind: 'fallback' }, () => this.app.use(passOn));
    this.stack.splice(this.rearStart, 0, this.stack.pop()!);
  }

  /** Whether it is a middleware for every request, as CORS, sessions and parsers are. */
  hasNoPath(layer: Layer): boolean {
    const kind = this.kindOf(layer);
    return layer.slash && !layersIn(layer) && (!kind || kind === 'body-parser' || kind === 'cors');
  }

  kindOf(layer: Layer): Origin['kind'] | undefined {
    return this.origins.get(layer)?.kind;
  }

  /** Gives that origin to each layer that `register` adds. */
  note(origin: Origin | undefined, register: () => unknown): unknown {
    const from = this.stack.length;
    const result = register();
    if (origin) for (const layer of this.stack.slice(from)) this.origins.set(layer, origin);
    return result;
  }

  private noteCalls(
    target: object,
    name: string,
    kind: Exclude<Origin['kind'], 'nest-middleware'>,
  ): void {
    const methods = target as Record<string, (...args: unknown[]) => unknown>;
    const method = methods[name]!.bind(target);
    methods[name] = (...args) => this.note({ kind }, () => method(...args));
  }
}

/** The layers of a router. A router of Express 4 has none that can be watched. */
export function layersIn({ handle: { stack } }: Layer): Layer[] | undefined {
  return Array.isArray(stack) ? (stack as Layer[]) : undefined;
}

/** Spelt as a controller's are: in upper case, or `ALL`. */
export function methodsOf({ methods = {} }: ExpressRoute): string[] {
  return Object.keys(methods).map((name) => (name === '_all' ? 'ALL' : name.toUpperCase()));
}

/** Express's own test. */
function isApp(value: unknown): boolean {
  return typeof value === 'function' && 'handle' in value && 'set' in value;
}

function stackOf(app: ExpressApp): Layer[] {
  // In Express 4, `app.router` throws.
  const stack = 'del' in app ? undefined : (app.router as ExpressApp['router'] | undefined)?.stack;
  if (stack?.every((layer) => 'handleRequest' in layer)) return stack;
  throw new ConfigurationError(
    'nestjs-shiro cannot place its gate in the router of this Express instance. Use Express 5.',
  );
}
