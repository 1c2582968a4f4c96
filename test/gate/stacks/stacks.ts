// Random stacks of ordinary layers, and the requests to send through them.
import fc from 'fast-check';
import type { AdapterName } from '../../support/app.js';

export interface LayerSpec {
  kind: string;
  path: string;
  /** Whether it answers, and does not pass the request on. One with no path answers `path` only. */
  answers: boolean;
  isAsync: boolean;
  /** What it does to the user, if it is of a kind that can. */
  change: Change | undefined;
}

export type Change = 'sets' | 'narrows' | 'clears';

export interface Stack {
  layers: LayerSpec[];
  /** The controller's routes. */
  routes: keyof typeof ROUTES;
  /** Where among the layers a middleware sets the user. Unset: the user is in a header. */
  loginAt: number | undefined;
}

export const ROUTES = {
  fixed: { GET: 'docs/:id', POST: 'docs' },
  parameter: { GET: ':section/:id', POST: ':section/:id' },
  wildcard: { GET: '*', POST: '*' },
};

const CAN_CHANGE_USER = ['guard', 'nest middleware', 'nest middleware on a path'];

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

export const REQUESTS = [
  ...[...PATHS, '/admin/app.js', '/nothing'].flatMap((path) => [
    { method: 'GET', path, isLarge: false },
    { method: 'POST', path, isLarge: false },
  ]),
  // Twice the limit of Express's parsers.
  ...['/docs', '/admin/jobs'].map((path) => ({ method: 'POST', path, isLarge: true })),
];

/** Every second stack changes the user on the way to the controller. */
export function stacksFor(adapter: AdapterName, seed: number, count: number): Stack[] {
  const layerOf = (kinds: string[], answers: boolean[], changes: (Change | undefined)[]) =>
    fc.record({
      kind: fc.constantFrom(...kinds),
      path: fc.constantFrom(...PATHS),
      answers: fc.constantFrom(...answers),
      isAsync: fc.boolean(),
      change: fc.constantFrom(...changes),
    });
  const ordinary = layerOf(KINDS[adapter], [true, false, false], [undefined]);
  const changing = layerOf(CAN_CHANGE_USER, [false], ['sets', 'sets', 'narrows', 'clears']);
  const stack = fc.record({
    layers: fc.array(ordinary, { minLength: 2, maxLength: 8, size: 'max' }),
    changers: fc.array(fc.tuple(changing, fc.nat(8)), { minLength: 1, maxLength: 3 }),
    routes: fc.constantFrom(...(Object.keys(ROUTES) as Stack['routes'][])),
    loginAt: fc.nat(adapter === 'express' ? 20 : 0),
  });
  return fc.sample(stack, { seed, numRuns: count, unbiased: true }).map((sampled, index) => {
    const { layers, changers, routes, loginAt } = sampled;
    if (index % 2) for (const [layer, place] of changers) layers.splice(place, 0, layer);
    return {
      layers,
      routes,
      loginAt: loginAt > 0 && loginAt <= layers.length ? loginAt : undefined,
    };
  });
}
