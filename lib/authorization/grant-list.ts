import { ConfigurationError, LimitExceededError, quote } from '../errors.js';
import { describeValue } from '../foundation/option-checks.js';
import type { Log } from '../foundation/reporter.js';
import { take } from '../foundation/take.js';
import { MAX_GRANTS } from '../permissions/permission-index.js';
import type { AuthorizationInfo } from '../realms/realm.js';

/** An `AuthorizationInfo` as plain JSON. */
export interface GrantList {
  readonly roles: readonly string[];
  readonly permissions: readonly string[];
}

/** `source` names who gave the answer, for messages. */
export function toGrantList(info: AuthorizationInfo, source: string, log: Log): GrantList {
  if (typeof info !== 'object' || Symbol.iterator in info) {
    throw new ConfigurationError(
      `${source} gave ${describeValue(info)}. Give { roles, permissions }, or null for an unknown subject.`,
    );
  }
  return {
    roles: toStrings(info.roles, `${source} gave roles`, log),
    permissions: toStrings(info.permissions, `${source} gave permissions`, log),
  };
}

/** The grants that come with one login, or `undefined` if it says nothing of them. */
export function toLoginGrants(
  info: AuthorizationInfo,
  source: string,
  log: Log,
): GrantList | undefined {
  return (info.roles ?? info.permissions) == null ? undefined : toGrantList(info, source, log);
}

export function toStrings(given: unknown, what: string, log: Log): string[] {
  if (given === undefined || given === null) return [];
  // A string is iterable too, and the "*" among its characters would grant everything.
  if (typeof given !== 'object' || !(Symbol.iterator in given) || given instanceof String) {
    const shown = typeof given === 'string' ? `the string ${quote(given)}` : describeValue(given);
    throw new ConfigurationError(`${what} as ${shown}. Give an array of strings.`);
  }
  // A subclass, such as Mongoose's, would give a copy of its own kind.
  const items =
    Array.isArray(given) && given.constructor === Array
      ? given.slice(0, MAX_GRANTS + 1)
      : take(given as Iterable<unknown>, MAX_GRANTS + 1);
  if (items.length > MAX_GRANTS) {
    throw new LimitExceededError(`${what} beyond the limit of ${MAX_GRANTS} grants a subject.`);
  }
  // `findIndex` also meets the holes of a sparse array.
  if (items.findIndex((item) => typeof item !== 'string') === -1) return items as string[];
  const strings = items.filter((item) => typeof item === 'string');
  log.warn(`${what} of which ${items.length - strings.length} are not strings. Those are skipped.`);
  return strings;
}
