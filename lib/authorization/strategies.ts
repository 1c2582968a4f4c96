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

function latest(votes: readonly RealmVote[]): RealmVote['outcome'] {
  return votes[votes.length - 1]!.outcome;
}

export const AUTHORIZATION_STRATEGIES = {
  any: { decide: (votes) => (latest(votes) === 'granted' ? true : undefined) },
  all: {
    decide(votes, remaining) {
      if (latest(votes) !== 'granted') return false;
      return remaining === 0 ? true : undefined;
    },
  },
  first: {
    decide: (votes) => (latest(votes) === 'unknown' ? undefined : latest(votes) === 'granted'),
  },
} satisfies Record<string, AuthorizationStrategy>;

/** For a user's strategy, which must neither change the votes nor pass a promise off as a yes. */
export function checkedStrategy(strategy: AuthorizationStrategy): AuthorizationStrategy {
  return {
    decide(votes, remaining) {
      const frozen = Object.freeze(votes.map((vote) => Object.freeze(vote)));
      const decision: unknown = strategy.decide(frozen, remaining);
      if (decision === undefined || typeof decision === 'boolean') return decision;
      throw new ConfigurationError(
        `authorizationStrategy.decide gave ${describeValue(decision)}. It must give true, false or undefined, and cannot be async.`,
      );
    },
  };
}
