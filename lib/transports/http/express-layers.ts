import type { ServerResponse } from 'node:http';
import { mountOf } from '../../chains/route.js';
import { ConfigurationError } from '../../errors.js';
import type { ExpressRequest } from './adapters.js';

export type Next = (error?: unknown) => void;
export type Middleware = (request: ExpressRequest, response: ServerResponse, next: Next) => unknown;

export interface ExpressRoute {
  readonly path: unknown;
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
  use(middleware: Middleware): unknown;
}

export interface ExpressAdapter {
  getInstance(): ExpressApp;
  createMiddlewareFactory(method: unknown): (path: string, middleware: Middleware) => unknown;
  setErrorHandler(handler: ErrorHandler, prefix?: string): unknown;
}

export type ErrorHandler = (error: unknown, ...rest: Parameters<Middleware>) => unknown;

/** What a layer was registered as. A function's name says nothing, since tracing changes it. */
export type Origin =
  | { readonly kind: 'controller' | 'body-parser' | 'static-files' | 'sub-app' | 'fallback' }
  | { readonly kind: 'nest-middleware'; readonly mount: readonly string[] };

/** The layers of an Express app, and what the adapter was asked for when it added each. */
export class ExpressLayers {
  readonly app: ExpressApp;
  readonly stack: Layer[];
  readonly origins = new WeakMap<Layer, Origin>();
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
    this.noteCalls(adapter, 'registerParserMiddleware', () => 'body-parser');
    this.noteCalls(adapter, 'useBodyParser', () => 'body-parser');
    this.noteCalls(adapter, 'useStaticAssets', () => 'static-files');
    this.noteCalls(adapter, 'setNotFoundHandler', () => 'fallback');
    this.noteCalls(this.app, 'use', (args) => (args.flat().some(isApp) ? 'sub-app' : undefined));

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

  /** Adds a layer that matches every request and does nothing. */
  insertEmpty(place: number): void {
    this.note({ kind: 'fallback' }, () => this.app.use((_, __, next) => next()));
    this.stack.splice(place, 0, this.stack.pop()!);
    if (place < this.rearStart) this.rearStart++;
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
    kindOf: (args: unknown[]) => Exclude<Origin['kind'], 'nest-middleware'> | undefined,
  ): void {
    const methods = target as Record<string, (...args: unknown[]) => unknown>;
    const method = methods[name]!.bind(target);
    methods[name] = (...args) => {
      const kind = kindOf(args);
      return this.note(kind && { kind }, () => method(...args));
    };
  }
}

/** The layers of a router. A router of Express 4 has none that can be watched. */
export function layersIn({ handle: { stack } }: Layer): Layer[] | undefined {
  return Array.isArray(stack) ? (stack as Layer[]) : undefined;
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
