import { types } from 'node:util';
import { ConfigurationError, quote } from '../errors.js';
import { FACTOR_NAME_RULE, isFactorName } from '../foundation/factor-name.js';
import { describeValue, isPlainObject } from '../foundation/option-checks.js';

/** When each factor was last proved, in milliseconds since 1970: `{ password: 1767000000000 }`. */
export type Factors = Readonly<Record<string, number>>;

/** What a login still has to prove: one factor from each list. Each realm adds one list at most. */
export type FactorNeeds = readonly (readonly string[])[];

export const NO_FACTORS: Factors = Object.freeze({});
export const PASSWORD = 'password';

const MAX_FACTORS = 32;
/** The year 2001. An earlier time is in seconds, or is a flag or a count. */
const EARLIEST = 1e12;
/** How far another machine's clock may be ahead. A later time would stay fresh for too long. */
const CLOCK_TOLERANCE = 60_000;

/** Whether one of the `names` was proved, and at most `within` milliseconds ago. */
export function hasFactor(
  factors: Factors | undefined,
  names: readonly string[],
  within = Infinity,
): boolean {
  return names.some((name) => {
    const time = factors?.[name];
    return typeof time === 'number' && Date.now() - time <= within;
  });
}

export function unmetNeeds(needs: FactorNeeds, factors: Factors | undefined): FactorNeeds {
  return needs.filter((names) => !hasFactor(factors, names));
}

/** Of two proofs of one factor the later counts. Past the limit, the oldest proofs are forgotten. */
export function addFactors(one: Factors, other: Factors | undefined): Factors {
  if (other === undefined || other === NO_FACTORS) return one;
  const oldestFirst = [...Object.entries(one), ...Object.entries(other)].sort(
    ([, a], [, b]) => a - b,
  );
  return Object.freeze(Object.fromEntries(oldestFirst.slice(-2 * MAX_FACTORS)));
}

/** For a login that two realms accept. Their users may be two people, so each must have seen the proof. */
export function commonFactors(
  one: Factors | undefined,
  other: Factors | undefined,
): Factors | undefined {
  if (!one || !other) return undefined;
  const shared = Object.keys(one).filter((name) => Object.hasOwn(other, name));
  return Object.freeze(
    Object.fromEntries(shared.map((name) => [name, Math.min(one[name]!, other[name]!)])),
  );
}

/** The `factors` that a realm or `identify` gave. `onWrong` is told of each part that is left out. */
export function toFactors(
  given: unknown,
  onWrong: (problem: string) => void,
  earliest = EARLIEST,
): Factors {
  if (given === undefined || given === null) return NO_FACTORS;
  const wrong = (what: string): [] => {
    onWrong(
      `gave ${what}. Give the time at which the user proved each factor, in milliseconds since 1970, as in { totp: 1767000000000 }.`,
    );
    return [];
  };
  const entries = isPlainObject(given)
    ? Object.entries(given)
    : wrong(`${describeValue(given)} as "factors"`);
  const times =
    entries.length > MAX_FACTORS
      ? wrong(`more than ${MAX_FACTORS} "factors"`)
      : entries.flatMap(([name, value]): [string, number][] => {
          if (value === undefined || value === null) return [];
          if (!isFactorName(name)) return wrong(`a factor that is not ${FACTOR_NAME_RULE}`);
          const time = types.isDate(value) ? value.getTime() : value;
          const isPast =
            typeof time === 'number' && time >= earliest && time <= Date.now() + CLOCK_TOLERANCE;
          return isPast
            ? [[name, time]]
            : wrong(`the factor ${quote(name)} with no time at which it can have been proved`);
        });
  return times.length > 0 ? Object.freeze(Object.fromEntries(times)) : NO_FACTORS;
}

/** The `requiresFactor` that a realm gave. What cannot be read is an error, since it may be a demand. */
export function toNeeds(given: unknown, source: string, isByPassword: boolean): FactorNeeds {
  if (given === undefined || given === null || given === false || given === 0) return [];
  const names: unknown[] = Array.isArray(given) ? given : [given];
  if (isByPassword && names.length > 1 && names.includes(PASSWORD)) {
    throw new ConfigurationError(
      `${source} has "password" in "requiresFactor". Any one of that list will do, so the password alone would log in. Remove it.`,
    );
  }
  if (names.length <= MAX_FACTORS && names.every(isFactorName))
    return names.length > 0 ? [[...names]] : [];
  throw new ConfigurationError(
    `${source} gave ${describeValue(given)} as "requiresFactor", which names no factor. Give a list such as ['totp', 'recovery-code'], or nothing.`,
  );
}
