import { AntPattern, covers } from '../chains/ant-pattern.js';
import type { ChainTable } from '../chains/chain-table.js';
import { mountOf, patternOf } from '../chains/route.js';
import { quote } from '../errors.js';
import { isMountedFor } from '../gate/controller-routes.js';
import { layersIn, type ExpressLayers, type Layer } from '../gate/express/layers.js';
import type { Finding } from './finding.js';
import type { RouteRule } from './route-rules.js';

interface Served {
  /** Such as "the route". */
  readonly what: string;
  readonly path: string;
}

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
  // Nest's own CORS and parsers check no user.
  const last = early.findLastIndex((layer) => layers.hasNoPath(layer) && !layers.kindOf(layer));
  return early.slice(0, Math.max(last, 0)).flatMap((layer) => {
    const served = servedBy(layer, layers, routeRules);
    if (!served || !isProtected(served.path, Boolean(layer.route), rules)) return [];
    const { what, path } = served;
    return {
      // Swagger UI alone adds a dozen layers, and most of them share their first segment.
      id: `early-layer:/${mountOf(path)[0] ?? ''}`,
      message: `In main.ts, ${what} ${quote(path)} stands before middleware that has no path, and so answers without it. If that middleware sets the user or can refuse one, as a second factor does, mount it first.`,
      isNotice: true,
    };
  });
}

/** Unset for what only passes requests on, as far as that can be told. */
function servedBy(
  layer: Layer,
  layers: ExpressLayers,
  routeRules: readonly RouteRule[],
): Served | undefined {
  const kind = layers.kindOf(layer);
  const given = layer.route ? [layer.route.path].flat()[0] : layers.paths.get(layer);
  const path = typeof given === 'string' ? given : '/';
  if (layer.route) return { what: 'the route', path };
  // Only its name tells `app.use(express.static(…))` from middleware. Under another, this notice is lost.
  if (kind === 'static-files' || layer.name === 'serveStatic')
    return { what: 'the folder of static files on', path };
  if (kind === 'sub-app' || layersIn(layer)) return { what: 'the router on', path };
  if (layer.slash) return undefined;
  const isForController = routeRules.some(({ route }) =>
    isMountedFor(route.pattern, mountOf(path)),
  );
  return isForController ? undefined : { what: 'the middleware on', path };
}

/** Whether a rule that asks who is calling can apply to it. */
function isProtected(path: string, isRoute: boolean, rules: ChainTable): boolean {
  const own = patternOf(path.replace(/^\/?/, '/'));
  const pattern = isRoute ? own : new AntPattern(`${own.text.replace(/\/(?:\*\*)?$/, '')}/**`);
  const chains = rules.overlapping(pattern);
  const end = chains.findIndex((chain) => !chain.methods && covers(chain.pattern, pattern));
  return chains.slice(0, end + 1 || undefined).some(({ marks, protects }) => marks && protects);
}
