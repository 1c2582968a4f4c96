import { AntPattern, covers } from '../chains/ant-pattern.js';
import type { ChainTable } from '../chains/chain-table.js';
import { mountOf, patternOf } from '../chains/route.js';
import { quote } from '../errors.js';
import { isMountedFor } from '../gate/controller-routes.js';
import { layersIn, methodsOf, type ExpressLayers, type Layer } from '../gate/express/layers.js';
import type { Finding } from './finding.js';
import type { RouteRule } from './route-rules.js';

interface Served {
  /** Such as "the route". */
  readonly what: string;
  readonly path: string;
  /** Whether it is known to serve the paths below that one too, as files and routers do. */
  readonly servesBelow?: boolean;
  /** Unset if nothing tells which it answers. */
  readonly methods?: readonly string[];
}

const USUAL_METHODS = ['GET', 'POST', 'PUT', 'PATCH', 'DELETE'];

/**
 * Express runs its layers in order. So files that `main.ts` mounts before a second factor's
 * middleware are served to a user whom that middleware would have refused.
 */
export function layersBeforeMiddleware(
  layers: ExpressLayers,
  rules: ChainTable,
  routeRules: readonly RouteRule[],
): Finding[] {
  const early = layers.stack.slice(0, layers.earlyEnd).filter(({ handle }) => handle.length < 4);
  const checks = early.filter((layer) => mayCheckUser(layer, layers));
  return early.flatMap((layer, place) => {
    const later = checks.filter((check) => early.indexOf(check) > place);
    if (later.length === 0) return [];
    const served = pathsOf(layer, layers)
      .map((path) => servedBy(layer, path, layers, routeRules))
      .find((each) => each && isProtected(each, layer, rules));
    if (!served) return [];
    const { what, path } = served;
    const names = later.map(({ name }) => quote(name)).join(', ');
    return {
      // Swagger UI alone adds a dozen layers, and most of them share their first segment.
      id: `early-layer:/${mountOf(path)[0] ?? ''}`,
      message: `In main.ts, ${what} ${quote(path)} stands before middleware that has no path (${names}), and so answers without it. If that middleware sets the user or can refuse one, as a second factor does, move ${what} ${quote(path)} below it.`,
      isNotice: true,
    };
  });
}

/** Middleware with no path, also inside a router with none. Nest's own CORS and parsers check no user. */
function mayCheckUser(layer: Layer, layers: ExpressLayers): boolean {
  if (!layer.slash || layer.handle.length > 3 || layers.kindOf(layer)) return false;
  return layersIn(layer)?.some((inner) => mayCheckUser(inner, layers)) ?? true;
}

function pathsOf(layer: Layer, layers: ExpressLayers): readonly string[] {
  const given = layer.route ? [layer.route.path].flat() : (layers.paths.get(layer) ?? ['/']);
  return given.map((path) => (typeof path === 'string' ? path : '/'));
}

/** Unset for what only passes requests on, as far as that can be told. */
function servedBy(
  layer: Layer,
  path: string,
  layers: ExpressLayers,
  routeRules: readonly RouteRule[],
): Served | undefined {
  const kind = layers.kindOf(layer);
  if (layer.route) {
    const methods = methodsOf(layer.route);
    return { what: 'the route', path, methods: methods.includes('ALL') ? USUAL_METHODS : methods };
  }
  // Only its name tells `app.use(express.static(…))` from middleware. Under another, this notice is lost.
  if (kind === 'static-files' || layer.name === 'serveStatic')
    return { what: 'the folder of static files on', path, servesBelow: true, methods: ['GET'] };
  if (kind === 'sub-app' || layersIn(layer))
    return { what: 'the router on', path, servesBelow: true, methods: USUAL_METHODS };
  if (layer.slash) return undefined;
  const isForController = routeRules.some(({ route }) => isMountedFor(route.mount, mountOf(path)));
  return isForController ? undefined : { what: 'the middleware on', path };
}

/** Whether a rule that asks who is calling can apply to it. */
function isProtected(served: Served, { route }: Layer, rules: ChainTable): boolean {
  const own = patternOf(served.path.replace(/^\/?/, '/'));
  const below = new AntPattern(`${own.text.replace(/\/(?:\*\*)?$/, '')}/**`);
  const overlapping = rules.overlapping(route ? own : below);
  // A webhook's own rule opens it, though a later "/**" still covers the paths below it.
  const whole = served.servesBelow ? below : own;
  const isWebhook = overlapping.some(
    ({ methods, pattern }) => methods?.has('POST') && covers(pattern, own),
  );
  return (served.methods ?? (isWebhook ? ['POST'] : USUAL_METHODS)).some((method) => {
    const chains = overlapping.filter(({ methods }) => methods?.has(method) !== false);
    const end = chains.findIndex(({ pattern }) => covers(pattern, whole));
    return chains.slice(0, end + 1 || undefined).some(({ marks, protects }) => marks && protects);
  });
}
