import { commonParts, parseParts, type Parts } from '../permissions/parts.js';
import type { Grants } from './grants.js';
import type { SubjectGrants } from './subject-grants.js';

/** Each doubles the votes to try. */
const MAX_PARTIAL = 10;

/**
 * Whether the subject holds every permission that the grant implies. Under a built-in strategy that is
 * so if it holds the grant itself. An app's own may let one realm veto a part of it, such as
 * `doc:delete` within `doc`, so there each realm that holds a part is tried both ways.
 * Every realm must be loaded.
 */
export function holdsAllOf(subject: SubjectGrants, grant: Parts): boolean {
  if (!subject.holdsLoaded(grant)) return false;
  if (!subject.hasOwnStrategy) return true;
  const partial = [...new Set(subject.loadedGrants())].filter(
    (grants) => !grants.holds(grant) && overlaps(grants, grant),
  );
  if (partial.length > MAX_PARTIAL) return false;
  for (let chosen = 1; chosen < 2 ** partial.length; chosen++) {
    const granting = partial.filter((_, place) => (chosen >> place) & 1);
    if (!subject.holdsLoaded((each) => granting.includes(each) || each.holds(grant))) return false;
  }
  return true;
}

/** Whether some permission is implied both by one of the grants and by `parts`. */
export function overlaps({ sources }: Grants, parts: Parts): boolean {
  for (const { index } of sources) {
    for (const grant of index.overlapping(parts))
      if (grant !== undefined && commonParts(parseParts(grant), parts, index.caseSensitive))
        return true;
  }
  return false;
}
