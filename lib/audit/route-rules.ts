import { covers } from '../chains/ant-pattern.js';
import type { ChainTable } from '../chains/chain-table.js';
import type { Chain } from '../chains/chain.js';
import type { Handler } from '../enforcement/handler-table.js';
import type { HandlerRoute } from '../transports/http/routes.js';

/** Which chains one method of one route can meet. */
export interface RouteRule {
  readonly handler: Handler;
  readonly route: HandlerRoute;
  readonly method: string;
  /** The first rule that matches whatever the parameters are. */
  readonly chain: Chain | undefined;
  /** Earlier rules that match for some values of the parameters, or in another case. */
  readonly exceptions: readonly Chain[];
}

const COMMON_METHODS = ['GET', 'POST', 'PUT', 'PATCH', 'DELETE'];

export function routeRulesOf(handlers: readonly Handler[], rules: ChainTable): RouteRule[] {
  return handlers.flatMap((handler) =>
    handler.routes.flatMap((route) => {
      const overlapping = rules.overlapping(route.pattern);
      const methods = route.method === 'ALL' ? COMMON_METHODS : [route.method];
      return methods.map((method) => {
        const chains = overlapping.filter((chain) => chain.methods?.has(method) !== false);
        const at = chains.findIndex(
          ({ pattern }) =>
            covers(pattern, route.pattern) || (route.path === '/' && pattern.text === '/*'),
        );
        return {
          handler,
          route,
          method,
          chain: chains[at],
          exceptions: at === -1 ? chains : chains.slice(0, at),
        };
      });
    }),
  );
}

export function rulesMetBy(routeRules: readonly RouteRule[]): Set<Chain | undefined> {
  const met = new Set<Chain | undefined>();
  for (const { chain, exceptions } of routeRules) {
    met.add(chain);
    for (const exception of exceptions) met.add(exception);
  }
  return met;
}

export function describeRoute({ method, route, handler }: RouteRule): string {
  return `${route.method === 'ALL' ? 'ALL' : method} ${route.path} (${handler.place})`;
}

/** Whether the chain asks anything of the subject. */
export function turnsGuestsAway(chain: Chain | undefined, method: string, path: string): boolean {
  return chain?.links.some(({ step }) => step.demand(method, path).requirement) ?? false;
}
