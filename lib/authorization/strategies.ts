import { ConfigurationError } from '../errors.js';
import { describeValue } from '../foundation/option-checks.js';

export interface RealmVote {
  readonly realm: string;
  /** `'unknown'`: the realm does not know the subject. */
  readonly outcome: 'granted' | 'denied' | 'unknown';
}

/** Combines the realms' votes on one permission or role. */
export interface AuthorizationStrategy {
  /**
   * Called after each vote, with all the votes so far and the number of realms still to ask.
   * Return a boolean to settle it, or `undefined` to ask the next realm; after the last, that denies.
   * It must depend on its arguments alone: for a realm that failed it is tried with each outcome,
   * and the request gets 503 unless they all agree.
   */
  decide(votes: readonly RealmVote[], remaining: number): boolean | undefined;
}

export type Outcome = RealmVote['outcome'];

/** A strategy as the authorizer calls it. The built-in ones need the latest vote alone. */
export interface Strategy {
  readonly needsVotes: boolean;
  /** `votes`, which end in the latest, are given if it `needsVotes`. */
  decide(latest: Outcome, remaining: number, votes?: readonly RealmVote[]): boolean | undefined;
}

const builtIn = (decide: Strategy['decide']): Strategy => ({ needsVotes: false, decide });

export const AUTHORIZATION_STRATEGIES = {
  any: builtIn((latest) => (latest === 'granted' ? true : undefined)),
  all: builtIn((latest, remaining) => {
    if (latest !== 'granted') return false;
    return remaining === 0 ? true : undefined;
  }),
  first: builtIn((latest) => (latest === 'unknown' ? undefined : latest === 'granted')),
};

/** For a user's strategy, which must neither change the votes nor pass a promise off as a yes. */
export function checkedStrategy(strategy: AuthorizationStrategy): Strategy {
  return {
    needsVotes: true,
    decide(_, remaining, votes) {
      const frozen = Object.freeze(votes!.map((vote) => Object.freeze(vote)));
      const decision: unknown = strategy.decide(frozen, remaining);
      if (decision === undefined || typeof decision === 'boolean') return decision;
      throw new ConfigurationError(
        `authorizationStrategy.decide gave ${describeValue(decision)}. It must give true, false or undefined, and cannot be async.`,
      );
    },
  };
}
