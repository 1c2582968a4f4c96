import { AntPattern } from '../chains/ant-pattern.js';
import { patternOf } from '../chains/route.js';
import type { ExpressLayers, Layer } from '../gate/express/layers.js';
import { middlewareOf, type FastifyAdapter } from '../gate/fastify/hooks.js';
import { overlaps } from './pattern-relations.js';

/** What the app serves beside its controllers, as far as its adapter tells. Only warnings rest on it. */
export interface ServedPaths {
  /** `prefix` is the global one, under which Nest's 404 and wildcard middleware match everything. */
  read(
    prefix: string,
    controllerPaths: readonly string[],
  ): Promise<(pattern: AntPattern) => boolean>;
}

export function expressPaths(all: ExpressLayers): ServedPaths {
  return {
    read(prefix) {
      const serves = (layer: Layer, place: number): boolean => {
        const kind = all.kindOf(layer);
        if (kind === 'controller' || layer.handle.length > 3) return false;
        if (kind === 'static-files' || !layer.match(nowhereUnder(prefix))) return true;
        // ServeStaticModule mounts its files behind the controllers. Before them, only its name
        // tells `app.use(express.static(…))` from middleware that serves nothing.
        return !kind && !layer.route && (place >= all.rearStart || layer.name === 'serveStatic');
      };
      const layers = all.stack.filter(serves);
      const routes = layers.flatMap(({ route }) =>
        typeof route?.path === 'string' ? patternOf(route.path) : [],
      );
      return Promise.resolve(
        (pattern) =>
          routes.some((route) => overlaps(route, pattern)) ||
          samplesOf(pattern).some((sample) => layers.some((layer) => layer.match(sample))),
      );
    },
  };
}

export function fastifyPaths(adapter: FastifyAdapter): ServedPaths {
  const fastify = adapter.getInstance();
  const urls = new Set<string>();
  fastify.addHook('onRoute', (route) => {
    const isOthers = route.method !== 'OPTIONS' && route.method !== 'HEAD';
    if (isOthers) urls.add(route.url);
  });
  return {
    async read(prefix, controllerPaths) {
      // Plugins such as @fastify/static add their routes only once they are loaded.
      await fastify.after();
      for (const path of controllerPaths) urls.delete(path);
      const mounts = (middlewareOf(fastify) ?? [])
        .flatMap(([path]) => (typeof path === 'string' ? patternOf(path).text : []))
        .map((text) => new AntPattern(`${text.replace(/\/(?:\*\*)?$/, '')}/**`))
        .filter((mount) => !overlaps(mount, new AntPattern(nowhereUnder(prefix))));
      const served = (): AntPattern[] =>
        [...urls].map((url) => patternOf(url.replace(/^\/?/, '/')));
      let patterns: AntPattern[] | undefined;
      return (pattern) =>
        (patterns ??= [...mounts, ...served()]).some((each) => overlaps(each, pattern));
    },
  };
}

function nowhereUnder(prefix: string): string {
  return `/${prefix}/no-such-path/at-all`.replace(/\/+/g, '/');
}

function samplesOf({ text }: AntPattern): string[] {
  return ['', '/x'].map(
    (span) => encodeURI(text.replaceAll('/**', span).replace(/[*?]/g, 'x')) || '/',
  );
}
