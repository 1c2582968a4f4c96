import { pathOf } from '../filters/http-request.js';
import type { Refusal } from '../subject/verdict.js';
import { covers, foldCase, type Path } from './ant-pattern.js';
import type { ChainTable } from './chain-table.js';
import type { Chain } from './chain.js';
import { checkAfter, NO_CHAINS_MET, type ChainsMet, type HandlerRule } from './handler-check.js';
import { planOf, type Plan } from './plan.js';
import { readTarget, type InvalidRequestOptions } from './request-target.js';
import { answersMethod, respell, type Route } from './route.js';

export interface PlanSettings {
  /** `limitedLogins: 'need-grant'`. */
  readonly needsGrant: boolean;
  readonly invalidRequest: InvalidRequestOptions;
  /** GraphQL's. Some drivers answer for every path below one as they do for the endpoint. */
  endpoints: readonly Path[];
  /** Set once start-up has seen that each root field of those is a handler of Nest's. */
  guardsEveryField: boolean;
}

/** What the client asked for, and what the request is routed by. A rewrite makes them differ. */
export interface RoutedRequest {
  readonly originalMethod: string;
  readonly originalUrl: string;
  readonly method: string;
  readonly url: string;
  readonly passedChains: readonly Chain[];
  readonly isHandshake: boolean;
}

/** A controller's method. */
export interface RouteHandler extends HandlerRule {
  readonly routes: readonly Route[];
}

/** The plan for each request that has this method and one of these URLs. */
interface PreparedPlan {
  readonly method: string;
  readonly urls: RegExp;
  readonly plan: Plan;
}

const PREPARED_METHODS = ['GET', 'POST', 'PUT', 'PATCH', 'DELETE', 'HEAD'];

/** Makes a request's plan from every chain that it must pass, under each way of reading its URL. */
export class ChainResolver {
  private readonly prepared = new WeakMap<RouteHandler, readonly PreparedPlan[]>();

  constructor(
    readonly table: ChainTable,
    readonly settings: PlanSettings,
  ) {}

  /** Makes ahead of time the plans that do not depend on the values of a route's parameters. */
  prepare(handler: RouteHandler): readonly PreparedPlan[] {
    const { routes } = handler;
    // If one handler has both "/a" and "/A", a URL of the one must pass the rules of the other too.
    const mayDifferInCase =
      routes.length > 1 && routes.some(({ pattern }) => foldCase(pattern.text) !== pattern.text);
    const plans = mayDifferInCase ? [] : routes.flatMap((route) => this.plansOf(route, handler));
    this.prepared.set(handler, plans);
    return plans;
  }

  /** For a request that a controller answers. */
  forRoute(request: RoutedRequest, handler: RouteHandler): Plan | Refusal {
    const { method, url, originalMethod, originalUrl, passedChains } = request;
    if (url === originalUrl && method === originalMethod && passedChains.length === 0) {
      for (const each of this.prepared.get(handler) ?? this.prepare(handler))
        if (each.method === method && each.urls.test(url)) return each.plan;
    }

    const found = this.read(request);
    if ('kind' in found) return found;
    const { chains, readings } = found;
    const own: (Chain | undefined)[] = [];
    for (const reading of readings) {
      // "/ADMIN/1" reaches the route "/admin/:id", so it must also pass the rule for "/admin/1".
      const spellings = handler.routes.flatMap((each) => respell(reading, each) ?? []);
      for (const path of spellings.length > 0 ? spellings : [reading]) {
        const match = this.table.match(method, path);
        chains.push(...match.chains);
        own.push(match.exact);
      }
    }
    return this.planFor(request, chains, own, handler);
  }

  /** For whatever else answers. That may be a folder's index file, or an endpoint above the path. */
  forOthers(request: RoutedRequest, mayBeFolder: boolean): Plan | Refusal {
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
    if (!this.settings.needsGrant || this.leavesLimitsToFields(request, readings))
      return planOf(chains, undefined, request.passedChains);
    // Whatever answers may not tell "/queues/" from "/queues".
    const paths = readings.flatMap((path) =>
      path.trailingSlash && path.segments.length > 0
        ? [path, { ...path, trailingSlash: false }]
        : [path],
    );
    return this.planFor(
      request,
      chains,
      paths.map((path) => this.table.match(method, path).exact),
      undefined,
    );
  }

  /** For a GraphQL field. The endpoint's own rule is what counts, whichever URL has led to it. */
  metByField({ method, url, passedChains: chains }: RoutedRequest): ChainsMet {
    const path = this.settings.needsGrant ? this.pathOf(url) : undefined;
    if (!path) return { ...NO_CHAINS_MET, chains };
    // Of two endpoints, one below the other, either may be the one that answers.
    const served = this.settings.endpoints.filter((each) => isBelow(path, each));
    if (served.length === 0) served.push({ ...path, trailingSlash: path.segments.length === 0 });
    const own = served.map((each) => this.table.match(method, each).exact);
    return { ...NO_CHAINS_MET, chains, method, own };
  }

  /** Each GraphQL field says for itself whether it asks for a grant. */
  private leavesLimitsToFields({ isHandshake }: RoutedRequest, readings: readonly Path[]): boolean {
    const { endpoints, guardsEveryField } = this.settings;
    const isEndpoint = (reading: Path): boolean =>
      endpoints.some((each) => isSamePath(reading, each));
    return guardsEveryField && (isHandshake || readings.every(isEndpoint));
  }

  private planFor(
    { method, originalUrl, url, passedChains }: RoutedRequest,
    chains: readonly Chain[],
    own: readonly (Chain | undefined)[],
    handler: HandlerRule | undefined,
  ): Plan {
    const isMarked = own.every((chain) => chain?.marks === true);
    // `authc` leaves the login page open only to a request that was sent there, and not rewritten to it.
    const path = pathOf(url) === pathOf(originalUrl) ? pathOf(url) : '';
    const met = { chains: [...passedChains, ...chains], own, method, path, isMarked };
    return planOf(chains, checkAfter(met, handler, this.settings.needsGrant), passedChains);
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
  private plansOf(route: Route, handler: RouteHandler): PreparedPlan[] {
    const { pattern, plainUrls: urls } = route;
    if (!urls) return [];
    const rules = this.table.overlapping(pattern);
    return PREPARED_METHODS.filter((method) => answersMethod(route, method)).flatMap((method) => {
      const first = rules.find(({ methods }) => methods?.has(method) !== false);
      if (first && !covers(first.pattern, pattern)) return [];
      const chains = first ? [first] : [];
      const met = {
        chains,
        own: chains,
        method,
        path: pattern.text,
        isMarked: first?.marks === true,
      };
      const plan = planOf(chains, checkAfter(met, handler, this.settings.needsGrant));
      return { method, urls, plan };
    });
  }
}

function isSamePath(path: Path, endpoint: Path): boolean {
  const { length } = endpoint.segments;
  return path.segments.length === length && (length === 0 || isBelow(path, endpoint));
}

function isBelow({ segments }: Path, endpoint: Path): boolean {
  const isSame = (segment: string, index: number): boolean =>
    foldCase(segment) === foldCase(segments[index] ?? '');
  return endpoint.segments.length > 0 && endpoint.segments.every(isSame);
}
