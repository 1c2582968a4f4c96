import { isText, must, oneOrMore, recordOf, type Check } from '../foundation/option-checks.js';
import { factorName } from '../foundation/factor-name.js';
import type { JwtClaims } from './claims.js';

/** By the name of each factor, the value of `amr` that stands for it, or a list of which any does. */
export type AmrFactors = Readonly<Record<string, string | readonly string[]>>;

export const amrFactors: Check = (value, path) => {
  recordOf(must('a value of "amr", or a list of them', oneOrMore(isText)))(value, path);
  for (const name of Object.keys(value as object)) factorName(name, `${path}: each key`);
};

/**
 * The factors that a token's `amr` names, each at its `auth_time`. A token with no such time proves none.
 * Its `iat` cannot stand in, since a provider issues new tokens from an old login.
 */
export function factorsOfClaims(
  { amr, auth_time: seconds }: JwtClaims,
  factors: AmrFactors,
): Record<string, number> {
  if (typeof seconds !== 'number') return {};
  const methods: unknown[] = [amr].flat();
  return Object.fromEntries(
    Object.entries(factors)
      .filter(([, values]) => [values].flat().some((value) => methods.includes(value)))
      .map(([name]) => [name, seconds * 1000]),
  );
}
