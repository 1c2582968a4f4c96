import type { CanActivate } from '@nestjs/common';
import { NO_CHAINS } from '../chains/plan.js';
import { isUnavailableError } from '../errors.js';
import type { MaybePromise } from '../foundation/maybe-promise.js';
import { ANSWERED, isRefusalError, type Verdict } from '../subject/verdict.js';
import type { AdapterRequest } from '../transports/http/adapters.js';
import { refusalOf } from '../logins/call-guard.js';
import type { RequestContext } from '../transports/http/request-context.js';

/**
 * Gives the verdict of `decide`. If that refuses the user, it calls the app's global guards, which
 * would have run later and may name another, and decides again for the one that they leave.
 */
export async function decideOrAskGuards(
  request: RequestContext,
  guards: readonly CanActivate[],
  decide: () => MaybePromise<Verdict>,
): Promise<Verdict> {
  let verdict: Verdict;
  try {
    verdict = await decide();
  } catch (error) {
    if (isRefusalError(error) || isUnavailableError(error)) throw error;
    // `identify: (request) => request.user.id` throws until a guard has set the user.
    const second = await decideBehind(guards, request, decide);
    if (second === undefined) throw error;
    return second;
  }
  if (verdict === true || (verdict.kind !== 'unauthenticated' && verdict.kind !== 'forbidden'))
    return verdict;
  return (await decideBehind(guards, request, decide)) ?? verdict;
}

/** `undefined` if one of the guards refuses the request. */
async function decideBehind(
  guards: readonly CanActivate[],
  request: RequestContext,
  decide: () => MaybePromise<Verdict>,
): Promise<Verdict | undefined> {
  const real = request.request;
  // The guards run again in their own place, and the layers before that must not see their work.
  request.request = viewOf(real);
  try {
    for (const guard of guards) {
      const refusal = await refusalOf(guard, request);
      if (request.isAnswered) return ANSWERED;
      if (refusal !== undefined) return undefined;
    }
    request.subject.forgetFailure();
    request.passedChains = NO_CHAINS;
    return await decide();
  } finally {
    request.request = real;
  }
}

/** Reads as the request does, and keeps to itself what is set on it. */
function viewOf(request: AdapterRequest & { readonly raw?: AdapterRequest }): AdapterRequest {
  const own = (value: unknown): PropertyDescriptor => ({ value, writable: true });
  const { raw, headers } = request;
  // Fastify's request reads its headers from Node's.
  const properties: PropertyDescriptorMap = raw
    ? { raw: own(viewOf(raw)) }
    : { headers: own({ ...headers }) };
  return Object.create(request, properties) as AdapterRequest;
}
