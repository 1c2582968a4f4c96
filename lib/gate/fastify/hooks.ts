import type { IncomingMessage, ServerResponse } from 'node:http';
import { ConfigurationError } from '../../errors.js';
import type { FastifyReply, FastifyRequest } from '../../transports/http/adapters.js';

export type Done = (error?: unknown) => void;
export type Hook = (request: FastifyRequest, reply: FastifyReply, done: Done) => unknown;
export type Middleware = (
  request: IncomingMessage,
  response: ServerResponse,
  done: Done,
) => unknown;

export interface RouteOptions {
  readonly url: string;
  readonly method: unknown;
  config?: Record<symbol, unknown>;
}

export interface FastifyInstance {
  addHook(name: 'onRequest', hook: Hook): unknown;
  addHook(name: 'onRoute', hook: (route: RouteOptions) => void): unknown;
  addHook(name: 'onReady', hook: (done: Done) => void): unknown;
  after(): PromiseLike<unknown>;
  /** From @fastify/middie. */
  use?: (...args: unknown[]) => unknown;
}

export interface FastifyAdapter {
  getInstance(): FastifyInstance;
  initHttpServer(options: unknown): void;
  use(...args: unknown[]): unknown;
  createMiddlewareFactory(
    method: unknown,
  ): Promise<(path: string, middleware: Middleware) => unknown>;
}

/** What Fastify or a plugin keeps under a private symbol. */
function hiddenIn<T>(fastify: FastifyInstance, name: string): T | undefined {
  const key = Object.getOwnPropertySymbols(fastify).find(({ description }) => description === name);
  return key && (fastify as unknown as Record<symbol, T>)[key];
}

/** Each plugin that is loaded has hooks and middleware of its own. */
function withPlugins(fastify: FastifyInstance): FastifyInstance[] {
  const children = hiddenIn<FastifyInstance[]>(fastify, 'fastify.children');
  if (!children) throw cannotPlaceGate();
  return [fastify, ...children.flatMap(withPlugins)];
}

/** Fastify has no public way to come before the hooks that are there already. */
export function addFirstHook(fastify: FastifyInstance, hook: Hook): void {
  for (const each of withPlugins(fastify)) {
    const hooks = hiddenIn<{ onRequest?: Hook[] }>(each, 'fastify.hooks')?.onRequest;
    if (!hooks) throw cannotPlaceGate();
    hooks.unshift(hook);
  }
}

/**
 * Puts a middleware before all others. Nest has usually added the hook that runs those already,
 * and nothing but its name, which tracing changes, tells that hook from the rest.
 */
export function addFirstMiddleware(fastify: FastifyInstance, first: Middleware): void {
  const engineOf = (each: FastifyInstance): { run: Middleware } | undefined =>
    hiddenIn(each, 'fastify-middie-instance');
  if ('use' in fastify && !engineOf(fastify)?.run) throw cannotPlaceGate();
  fastify.addHook('onReady', (done) => {
    for (const engine of withPlugins(fastify).flatMap((each) => engineOf(each) ?? [])) {
      const { run } = engine;
      engine.run = (request, response, next) =>
        first(request, response, (error) => (error ? next(error) : run(request, response, next)));
    }
    done();
  });
}

/** Each with its path first, if it has one. */
export function middlewareOf(fastify: FastifyInstance): unknown[][] | undefined {
  return hiddenIn(fastify, 'fastify-middie-middlewares');
}

function cannotPlaceGate(): ConfigurationError {
  return new ConfigurationError(
    'nestjs-shiro cannot place its gate before the middleware of this Fastify instance. Use Fastify 5, and let Nest register @fastify/middie.',
  );
}
