// The company in which the stacks run. Nothing here has an exporter or a DSN, so nothing is sent.
import { createRequire } from 'node:module';

const require = createRequire(import.meta.url);

/** Another function with another name, none of the first one's properties, and the same arity. */
function renamed<F>(fn: any): F {
  const isAsync = fn.constructor.name === 'AsyncFunction';
  const wrapper = isAsync
    ? async function (this: unknown, ...args) {
        return fn.apply(this, args);
      }
    : function (this: unknown, ...args) {
        return fn.apply(this, args);
      };
  // The name of something that never answers, in case anything trusts it.
  const properties = { name: { value: 'helmetMiddleware' }, length: { value: fn.length } };
  return Object.defineProperties(wrapper, properties) as F;
}

/** Renames what Nest and the plugins mount too, as a tracer does. */
function renameEverything() {
  const Layer = createRequire(require.resolve('express'))('router/lib/layer');
  Object.defineProperty(Layer.prototype, 'handle', {
    set(fn) {
      Object.defineProperty(this, 'handle', { value: renamed(fn), writable: true });
      Object.defineProperty(this, 'name', { get: () => 'helmetMiddleware', set() {} });
    },
  });
  require('node:diagnostics_channel').subscribe('fastify.initialization', ({ fastify }) => {
    const { addHook } = fastify;
    fastify.addHook = function (name, hook) {
      return addHook.call(this, name, renamed(hook));
    };
  });
}

export async function startTracing(mode: string) {
  const spans = new Set<string>();
  const onStart = ({ name }) => void spans.add(name);

  if (mode === 'renamed') renameEverything();
  if (mode === 'opentelemetry') {
    const { NodeTracerProvider } = require('@opentelemetry/sdk-trace-node');
    const done = async () => undefined;
    const counter = { onStart, onEnd: done, forceFlush: done, shutdown: done };
    new NodeTracerProvider({ spanProcessors: [counter] }).register();
    const { FastifyOtelInstrumentation } = require('@fastify/otel');
    require('@opentelemetry/instrumentation').registerInstrumentations({
      instrumentations: [
        new (require('@opentelemetry/instrumentation-http').HttpInstrumentation)(),
        new (require('@opentelemetry/instrumentation-express').ExpressInstrumentation)(),
        new (require('@opentelemetry/instrumentation-nestjs-core').NestInstrumentation)(),
        new FastifyOtelInstrumentation({ registerOnInitialization: true }),
      ],
    });
  }
  if (mode === 'sentry') {
    const Sentry = await import('@sentry/nestjs');
    const client = Sentry.init({ tracesSampleRate: 1 })!;
    // With no DSN, `init` leaves the integrations alone.
    for (const integration of client.getOptions().integrations) client.addIntegration(integration);
    client.on('spanStart', (span) => onStart(Sentry.spanToJSON(span)));
  }
  // The tracers hook `require`, which an `import` of these would not go through.
  for (const name of ['node:http', 'express', 'fastify']) require(name);

  return {
    wrap: mode === 'renamed' ? renamed : <F>(fn: F) => fn,
    spans,
  };
}
