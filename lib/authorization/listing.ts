import { parseParts, type Parts } from '../permissions/parts.js';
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

export function permittedValues(
  subject: SubjectGrants,
  query: Parts,
  slot: number,
): PermittedValues {
  const candidates = new Set<string>();
  const holdingAll = new Set<Grants>();
  for (const grants of subject.loadedGrants()) {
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
  subject.holdsLoaded(() => false);
  const loaded = subject.loadedGrants();
  const roles = new Set(loaded.flatMap((grants) => [...grants.roles]));
  const permissions = new Set(
    loaded.flatMap(({ sources }) => sources.flatMap(({ index }) => [...index.grants()])),
  );
  return {
    roles: [...roles].filter((role) => subject.holdsLoaded(holdsRole(role))).sort(),
    permissions: [...permissions].filter((text) => subject.holdsLoaded(parseParts(text))).sort(),
  };
}
