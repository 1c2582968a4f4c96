import type { Refusal } from '../subject/verdict.js';
import { covers, foldCase, type Path } from './ant-pattern.js';
import type { ChainTable } from './chain-table.js';
import type { Chain } from './chain.js';
import { readTarget, type InvalidRequestOptions } from './request-target.js';
import { respell, type Route } from './route.js';

export interface PathSettings {
  readonly invalidRequest: InvalidRequestOptions;
  /** GraphQL's. Some drivers answer for every path below one as they do for the endpoint. */
  endpoints: readonly Path[];
}

/** What the client asked for, and what the request is routed by. A rewrite makes them differ. */
export interface RoutedRequest {
  readonly originalMethod: string;
  readonly originalUrl: string;
  readonly method: string;
  readonly url: string;
}

export interface ResolvedChains {
  /** All of them must pass, in this order. */
  readonly chains: readonly Chain[];
  /** Whether they say who may call the route, so that `defaultAccess` does not. */
  readonly marksRoute: boolean;
}

/** Finds every chain that a request must pass, under each way of reading its URL. */
export class ChainResolver {
  /** For a route's plain URLs. `null` where the values of its parameters decide. */
  private readonly byRoute = new WeakMap<Route, ResolvedChains | null>();

  constructor(
    readonly table: ChainTable,
    readonly settings: PathSettings,
  ) {}

  /** For a controller's handler, which has these routes. */
  forRoutes(request: RoutedRequest, routes: readonly Route[]): ResolvedChains | Refusal {
    const { method, url, originalMethod, originalUrl } = request;
    const route = routes.length === 1 ? routes[0]! : undefined;
    const isRewritten = url !== originalUrl || method !== originalMethod;
    if (route?.method === method && !isRewritten && route.plainUrls?.test(url)) {
      const known = this.byRoute.get(route) ?? this.resolveOnce(route);
      if (known) return known;
    }

    const found = this.read(request);
    if ('kind' in found) return found;
    const { chains, readings } = found;
    let marksRoute = true;
    for (const reading of readings) {
      // "/ADMIN/1" reaches the route "/admin/:id", so it must also pass the rule for "/admin/1".
      const spellings = routes.flatMap((each) => respell(reading, each) ?? []);
      for (const path of spellings.length > 0 ? spellings : [reading]) {
        const match = this.table.match(method, path);
        chains.push(...match.chains);
        marksRoute &&= match.exact?.marks === true;
      }
    }
    return { chains, marksRoute };
  }

  /** For whatever else answers. That may be a folder's index file, or an endpoint above the path. */
  forOthers(request: RoutedRequest, mayBeFolder: boolean): ResolvedChains | Refusal {
    const found = this.read(request);
    if ('kind' in found) return found;
    const { chains, readings } = found;
    const { method } = request;
    for (const endpoint of this.settings.endpoints) {
      if (readings.some((reading) => isBelow(reading, endpoint)))
        chains.push(...this.table.match(method, endpoint).chains);
    }
    if ((mayBeFolder || readings[0]!.trailingSlash) && (method === 'GET' || method === 'HEAD'))
      chains.push(...readings.flatMap((reading) => this.table.indexFileChains(method, reading)));
    return { chains, marksRoute: false };
  }

  /** The plain, decoded path, unless the URL is one that gets 400. */
  pathOf(url: string): Path | undefined {
    const readings = readTarget(url, this.settings.invalidRequest);
    return Array.isArray(readings) ? readings[0] : undefined;
  }

  /** The chains of both the old and the new URL, and the readings of the new one. */
  private read(request: RoutedRequest): { chains: Chain[]; readings: Path[] } | Refusal {
    const { method, url, originalMethod, originalUrl } = request;
    const targets = [[originalMethod, originalUrl] as const];
    if (url !== originalUrl || method !== originalMethod) targets.push([method, url]);
    const chains: Chain[] = [];
    let readings: Path[] | Refusal = [];
    for (const [itsMethod, itsUrl] of targets) {
      readings = readTarget(itsUrl, this.settings.invalidRequest);
      if (!Array.isArray(readings)) return readings;
      for (const reading of readings) chains.push(...this.table.match(itsMethod, reading).chains);
    }
    return { chains, readings };
  }

  /** If the first rule that touches a route covers all of it, that rule is the route's. */
  private resolveOnce(route: Route): ResolvedChains | null {
    if (this.byRoute.has(route)) return null;
    const first = this.table
      .overlapping(route.pattern)
      .find(({ methods }) => methods?.has(route.method) !== false);
    const resolved =
      first && !covers(first.pattern, route.pattern)
        ? null
        : { chains: first ? [first] : [], marksRoute: first?.marks === true };
    this.byRoute.set(route, resolved);
    return resolved;
  }
}

function isBelow({ segments }: Path, endpoint: Path): boolean {
  const isSame = (segment: string, index: number): boolean =>
    foldCase(segment) === foldCase(segments[index] ?? '');
  return endpoint.segments.length > 0 && endpoint.segments.every(isSame);
}
