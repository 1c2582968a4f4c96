// Random stacks of ordinary layers, and the requests to send through them.
import fc from 'fast-check';
import type { AdapterName } from '../../support/app.js';

export interface LayerSpec {
  kind: string;
  path: string;
  /** Whether it answers, and does not pass the request on. One with no path answers `path` only. */
  answers: boolean;
  isAsync: boolean;
}

export interface Stack {
  layers: LayerSpec[];
  /** Where among the layers a middleware sets the user. Unset: the user is in a header. */
  loginAt: number | undefined;
}

const SHARED = [
  'middleware',
  'middleware',
  'middleware on a path',
  'route',
  'raw body route',
  'router',
  'router on a path',
  'static files',
  'static files on a path',
  'cors',
  'nest middleware',
  'nest middleware on a path',
  'guard',
  'late route',
];
const KINDS = {
  express: [
    ...SHARED,
    'route for all methods',
    'sub-app',
    'express.static',
    'express.json',
    'useBodyParser',
    'compression',
    'fallback',
    'late fallback',
    'error handler',
  ],
  fastify: [...SHARED, 'onRequest', 'preHandler', 'onSend', 'adapter hook'],
};

const PATHS = ['/docs', '/docs/7', '/docs/export', '/admin', '/admin/jobs', '/app.js'];

export const REQUESTS = [...PATHS, '/admin/app.js', '/nothing'].flatMap((path) => [
  { method: 'GET', path },
  { method: 'POST', path },
]);

export function stacksFor(adapter: AdapterName, seed: number, count: number): Stack[] {
  const layer = fc.record({
    kind: fc.constantFrom(...KINDS[adapter]),
    path: fc.constantFrom(...PATHS),
    answers: fc.constantFrom(true, false, false),
    isAsync: fc.boolean(),
  });
  const stack = fc.record({
    layers: fc.array(layer, { minLength: 2, maxLength: 8, size: 'max' }),
    loginAt: fc.nat(adapter === 'express' ? 20 : 0),
  });
  return fc.sample(stack, { seed, numRuns: count, unbiased: true }).map(({ layers, loginAt }) => ({
    layers,
    loginAt: loginAt > 0 && loginAt <= layers.length ? loginAt : undefined,
  }));
}
