import { ConfigurationError, quote } from '../errors.js';
import { editDistance } from '../foundation/did-you-mean.js';
import { isRecord } from '../foundation/option-checks.js';

/** The keys of a realm's answer that take something away. */
type RestrictingKey = 'limitTo' | 'expiresAt';

/**
 * Throws if the answer has a key such as `limitsTo`, which would restrict nothing. Other unknown keys
 * pass, since a realm may return a whole row. `fix` says what to write in its place.
 */
export function refuseNearMiss(
  info: object,
  meant: RestrictingKey,
  source: string,
  fix: string,
): void {
  // Whoever gives the right key knows of it, and the other is then just a column.
  if (meant in info) return;
  for (const [key, value] of Object.entries(info)) {
    if (value == null || !(isNear(key, meant) || (meant === 'limitTo' && isLimit(key, value))))
      continue;
    throw new ConfigurationError(`${source} gave ${quote(key)}, which restricts nothing. ${fix}`);
  }
}

/** For an app that uses factors. In any other, a row may have such a column for the app's own second factor. */
export function refuseFactorNearMiss(info: object, source: string): void {
  if ('requiresFactor' in info) return;
  for (const [key, value] of Object.entries(info)) {
    const isLike = /^(?:(?:requir|need|pending)\w*)?factors?$/i.test(key.replace(/[_-]/g, ''));
    const mayDemand =
      value === true || value === 1 || [value].flat().some((each) => typeof each === 'string');
    if (!mayDemand || !(isLike || isNear(key, 'requiresFactor'))) continue;
    throw new ConfigurationError(
      `${source} gave ${quote(key)}, which asks the user for nothing. Write "requiresFactor", or add "requiresFactor: null" if you do not mean it.`,
    );
  }
}

/** In any case, with any "_" or "-", and with one letter wrong or the letters in another order. */
function isNear(key: string, meant: string): boolean {
  const [typed, right] = [key.toLowerCase().replace(/[_-]/g, ''), meant.toLowerCase()];
  if (typed === 'limitedto') return meant === 'limitTo';
  if (Math.abs(typed.length - right.length) > 1) return false;
  const sorted = (text: string): string => [...text].sort().join('');
  return editDistance(typed, right) <= 1 || sorted(typed) === sorted(right);
}

/** A `limit` may be a credit limit. It is ours only if it has the shape of one. */
function isLimit(key: string, value: unknown): boolean {
  return /^limit/i.test(key) && isRecord(value) && ('permissions' in value || 'roles' in value);
}
