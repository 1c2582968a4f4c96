import { LimitExceededError } from '../errors.js';
import {
  commonParts,
  MAX_PERMISSION_LENGTH,
  parseParts,
  valuesOf,
  type Parts,
} from '../permissions/parts.js';
import type { PermittedValues } from '../permissions/permission-index.js';
import type { Grants } from './grants.js';
import { holdsRole } from './questions.js';
import type { SubjectGrants } from './subject-grants.js';

// Both lists gather candidates from every realm and put each to the strategy, so they agree with
// single checks whichever strategy is in use. Every realm must be loaded.

export interface GrantSnapshot {
  roles: string[];
  permissions: string[];
}

// Each grant can overlap with each entry of a limit. So many pairs are looked at, and no more.
const FREE_PAIRS = 100_000;
const PAIRS_PER_GRANT = 4;

export function permittedValues(
  subject: SubjectGrants,
  query: Parts,
  slot: number,
): PermittedValues {
  const candidates = new Set<string>();
  const holdingAll = new Set<Grants>();
  for (const grants of [...subject.loadedGrants(), ...subject.limits]) {
    for (const { index } of grants.sources) {
      const found = index.valuesAt(query, slot);
      if (found.all) holdingAll.add(grants);
      else found.values.forEach((value) => candidates.add(value));
    }
  }
  // This also throws if a failed realm could have added values.
  const all = subject.holdsLoaded((grants) => holdingAll.has(grants));
  const values = [...candidates].filter((value) => subject.holdsLoaded(query.with(slot, value)));
  return all && values.length === candidates.size ? { all } : { all: false, values };
}

export function snapshot(subject: SubjectGrants): GrantSnapshot {
  // Asked only to throw if a failed realm could have added grants.
  subject.owner.holdsLoaded(() => false);
  const loaded = subject.loadedGrants();
  const roles = new Set(loaded.flatMap((grants) => [...grants.roles]));
  const permissions = subject.limits.reduce(
    narrow,
    new Set(loaded.flatMap(({ sources }) => sources.flatMap(({ index }) => [...index.grants()]))),
  );
  return {
    roles: [...roles].filter((role) => subject.holdsLoaded(holdsRole(role))).sort(),
    permissions: [...permissions].filter((text) => subject.holdsLoaded(parseParts(text))).sort(),
  };
}

/** What is left of each grant within a limit: `doc:*:7` within `doc:read` is `doc:read:7`. */
function narrow(grants: ReadonlySet<string>, limit: Grants): Set<string> {
  const left = new Set<string>();
  let pairs = FREE_PAIRS + PAIRS_PER_GRANT * grants.size;
  for (const grant of grants) {
    const parts = parseParts(grant);
    if (limit.holds(parts)) {
      left.add(grant);
      continue;
    }
    for (const { index } of limit.sources) {
      for (const allowed of index.overlapping(parts)) {
        if (--pairs < 0) {
          throw new LimitExceededError(
            `listGrants cannot spell out how ${grants.size} grants overlap with a "limitTo" of ${index.size} permissions. Shorten the limit, or ask with isPermitted.`,
          );
        }
        if (allowed === undefined) continue;
        const common = commonParts(parts, parseParts(allowed), index.caseSensitive);
        const text = common?.map((part) => valuesOf(part).join(',')).join(':');
        // Long lists from the two sides can add up to more than a `PermissionSet` would read.
        if (text !== undefined && text.length <= MAX_PERMISSION_LENGTH) left.add(text);
      }
    }
  }
  return left;
}
