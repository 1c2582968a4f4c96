import { quote } from '../errors.js';
import {
  asksForGrant,
  asksForLogin,
  refusingLimitedLogins,
  type RulePart,
} from '../subject/limited-logins.js';
import type { Check, Requirement } from '../subject/requirement.js';
import type { Chain } from './chain.js';

/** What a route, a field or a message's handler asks by itself. */
export interface HandlerRule {
  /** Such as `DocsController.edit`. */
  readonly place: string;
  readonly marks: {
    readonly requirements: readonly RulePart[];
    readonly allowsLimitedLogins: boolean;
  };
  /** Its decorators' requirements, if it has any. */
  readonly check: Check | undefined;
  /** What `defaultAccess` asks if no decorator marks it. A chain that marks it lifts this. */
  readonly fallback: { readonly requirement: Requirement; readonly check: Check } | undefined;
}

/** The chains that come before a handler. */
export interface ChainsMet {
  readonly chains: readonly Chain[];
  /**
   * The rule of what is really served, for each way of reading its URL. Only a grant in these counts,
   * since a client can add other chains by a trailing slash, a rewrite or a method override.
   */
  readonly own: readonly (Chain | undefined)[];
  readonly method: string;
  readonly path: string;
  /** Whether they say who may call it, so that `defaultAccess` does not. */
  readonly isMarked: boolean;
}

export const NO_CHAINS_MET: ChainsMet = {
  chains: [],
  own: [],
  method: 'GET',
  path: '',
  isMarked: false,
};

/**
 * All that is asked once the chains have passed. `handler` is unset for what no controller answers.
 * `needsGrant` is `limitedLogins: 'need-grant'`.
 */
export function checkAfter(
  { chains, own, method, path, isMarked }: ChainsMet,
  handler: HandlerRule | undefined,
  needsGrant: boolean,
): Check | undefined {
  const fallback = isMarked ? undefined : handler?.fallback;
  const check = handler?.check ?? fallback?.check;
  if (!needsGrant || handler?.marks.allowsLimitedLogins) return check;
  const partsOf = (chain: Chain | undefined): RulePart[] =>
    chain?.links.map(({ step }) => step.demand(method, path)) ?? [];
  const ofHandler = fallback ? [fallback] : (handler?.marks.requirements ?? []);
  const hasGrant =
    ofHandler.some(asksForGrant) ||
    (own.length > 0 && own.every((chain) => partsOf(chain).some(asksForGrant)));
  if (hasGrant || ![...ofHandler, ...chains.flatMap(partsOf)].some(asksForLogin)) return check;
  return refusingLimitedLogins(check, handler?.place ?? `the chain ${quote(chains.at(-1)!.key)}`);
}
