import type { ResolvedChains } from '../chains/chain-resolver.js';
import type { Chain, Link } from '../chains/chain.js';
import { isPending, type MaybePromise } from '../foundation/maybe-promise.js';
import type { Refusal, Verdict } from '../subject/verdict.js';
import type { RequestContext } from '../transports/http/request-context.js';

/** Runs the filters in order until one refuses. What the request has passed is not run again. */
export function runChains(
  request: RequestContext,
  resolved: ResolvedChains | Refusal,
): MaybePromise<Verdict> {
  if ('kind' in resolved) return resolved;
  const verdict = request.mayHaveNewUser
    ? request.checkUser().then(() => runFrom(request, resolved.chains, 0, 0))
    : runFrom(request, resolved.chains, 0, 0);
  return isPending(verdict) || request.entered ? request.enteredFilters().during(verdict) : verdict;
}

function runFrom(
  request: RequestContext,
  chains: readonly Chain[],
  chainAt: number,
  linkAt: number,
): MaybePromise<Verdict> {
  for (; chainAt < chains.length; chainAt++, linkAt = 0) {
    const chain = chains[chainAt]!;
    const passed = request.passedChains;
    for (; linkAt < chain.links.length; linkAt++) {
      const link = chain.links[linkAt]!;
      if (passed.length > 0 && hasFilter(passed, link)) continue;
      const verdict = link.step.run(request);
      if (verdict === true) continue;
      if (!isPending(verdict)) return verdict;
      return verdict.then((settled) =>
        settled === true ? runFrom(request, chains, chainAt, linkAt + 1) : settled,
      );
    }
    request.passedChains = [...passed, chain];
  }
  return true;
}

/** By its text, since two readings of one path may meet two chains that share a filter. */
function hasFilter(chains: readonly Chain[], { use }: Link): boolean {
  return chains.some(({ links }) => links.some((link) => link.use.text === use.text));
}
