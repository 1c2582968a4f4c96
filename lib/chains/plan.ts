import type { HttpRequest } from '../filters/http-request.js';
import type { Step } from '../filters/step.js';
import { isPending, type MaybePromise } from '../foundation/maybe-promise.js';
import type { Inputs } from '../subject/placeholders.js';
import type { Check } from '../subject/requirement.js';
import type { Verdict } from '../subject/verdict.js';
import type { Chain } from './chain.js';

/** All that a request must pass, as one list. The guard and the gate decide by nothing else. */
export interface Plan {
  readonly chains: readonly Chain[];
  /** What the handler asks, by its decorators or by `defaultAccess`. */
  readonly check: Check | undefined;
  /** The filters of the chains in order, and then that check. */
  readonly steps: readonly Pick<Step, 'run'>[];
}

export interface PlannedRequest extends HttpRequest {
  passedChains: readonly Chain[];
}

export const NO_CHAINS: readonly Chain[] = [];

/** Leaves out each filter that an earlier chain has too, or one that the request has `passed`. */
export function planOf(chains: readonly Chain[], check?: Check, passed = NO_CHAINS): Plan {
  const all = [...passed];
  const steps: Pick<Step, 'run'>[] = [];
  for (const chain of chains) {
    if (all.includes(chain)) continue;
    for (const { use, step } of chain.links) if (!hasFilter(all, use.text)) steps.push(step);
    all.push(chain);
  }
  if (check) steps.push({ run: ({ subject, request }) => check(subject, request as Inputs) });
  return { chains: all, check, steps };
}

/** Runs the steps until one refuses. It makes no promise unless a step does. */
export function runPlan(request: PlannedRequest, plan: Plan, from = 0): MaybePromise<Verdict> {
  const { steps } = plan;
  for (let place = from; place < steps.length; place++) {
    const verdict = steps[place]!.run(request);
    if (verdict === true) continue;
    if (!isPending(verdict)) return verdict;
    return verdict.then((settled) =>
      settled === true ? runPlan(request, plan, place + 1) : settled,
    );
  }
  request.passedChains = plan.chains;
  request.subject.runAsSincePassed = 0;
  return true;
}

/** By its text, since two readings of one path may meet two chains that share a filter. */
function hasFilter(chains: readonly Chain[], text: string): boolean {
  return chains.some(({ links }) => links.some(({ use }) => use.text === text));
}
