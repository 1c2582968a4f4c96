import { isUnavailableError } from '../errors.js';
import { parseParts, partImplies, valuesOf, type Parts } from '../permissions/parts.js';
import type { PermissionIndex } from '../permissions/permission-index.js';
import { GUEST_GRANTS, LOGIN_LIMIT, PARENT_LOGIN } from '../realms/named-realms.js';
import type { Grants } from './grants.js';
import type { SubjectGrants } from './subject-grants.js';

export interface GrantOrigin {
  realm: string;
  /** Set if `rolePermissions` gave the grant. A realm's own answer does not say which role did. */
  role?: string;
  grant: string;
}

export interface Explanation {
  /** `undefined` if it depends on a realm that failed. */
  permitted: boolean | undefined;
  grantedBy?: GrantOrigin;
  /** What each realm says, in order, then `guestPermissions`, the login that made a key, and a `limitTo`. */
  realms: { realm: string; outcome: 'granted' | 'denied' | 'unknown' | 'failed' }[];
  /** If it is not permitted, the grants that come closest. */
  nearest: GrantOrigin[];
}

const NEAREST = 5;
/** How many bytes of index are weighed for `nearest`. A million grants would take seconds. */
const MAX_WEIGHED = 1_000_000;
const MAX_BREADTH = 50;

/** Every realm must be loaded. */
export function explain(subject: SubjectGrants, required: Parts): Explanation {
  const permitted = decide(subject, required);
  const realms: Explanation['realms'] = [];
  let known: [realm: string, grants: Grants][] = [];
  for (const [place, { name: realm }] of subject.realms.entries()) {
    const grants = subject.grantsAt(place);
    if (grants) {
      known.push([realm, grants]);
      realms.push({ realm, outcome: grants.holds(required) ? 'granted' : 'denied' });
    } else {
      realms.push({ realm, outcome: subject.answers[place] ? 'failed' : 'unknown' });
    }
  }
  const { ofEveryone } = subject;
  if (ofEveryone) {
    // First, since a realm's grant for the same may have been outvoted.
    known.unshift([GUEST_GRANTS, ofEveryone]);
    const outcome = ofEveryone.holds(required) ? 'granted' : 'denied';
    realms.push({ realm: GUEST_GRANTS, outcome });
  }
  for (const parent of subject.parents) {
    const permits = decide(parent, required);
    const outcome = permits === undefined ? 'failed' : permits ? 'granted' : 'denied';
    realms.push({ realm: PARENT_LOGIN, outcome });
  }
  const refusing = subject.limits.filter((limit) => !limit.holds(required));
  if (subject.limits.length > 0)
    realms.push({ realm: LOGIN_LIMIT, outcome: refusing.length > 0 ? 'denied' : 'granted' });
  // No grant of a realm would help, so the nearest are those of the limit.
  if (refusing.length > 0) known = refusing.map((limit) => [LOGIN_LIMIT, limit]);
  const origins = (pick: (index: PermissionIndex) => string[]): GrantOrigin[] =>
    known.flatMap(([realm, { sources }]) =>
      sources.flatMap(({ role, index }) =>
        pick(index).map((grant) => ({ realm, ...(role !== undefined && { role }), grant })),
      ),
    );

  if (permitted) {
    const [grantedBy] = origins((index) => [index.find(required) ?? []].flat());
    return { permitted, grantedBy, realms, nearest: [] };
  }
  const indexes = known.flatMap(([, { sources }]) => sources.map(({ index }) => index));
  const total = indexes.reduce((sum, { bytes }) => sum + bytes, 0);
  const share = total <= MAX_WEIGHED ? Infinity : MAX_WEIGHED / indexes.length;
  const nearest = origins((index) => near(index, required, share))
    .map((origin) => ({ origin, score: closeness(parseParts(origin.grant), required) }))
    .filter(({ score }) => score > 0)
    .sort((a, b) => b.score - a.score)
    .slice(0, NEAREST)
    .map(({ origin }) => origin);
  return { permitted, realms, nearest };
}

function decide(subject: SubjectGrants, required: Parts): boolean | undefined {
  try {
    return subject.holdsLoaded(required);
  } catch (error) {
    if (isUnavailableError(error)) return undefined;
    throw error;
  }
}

/**
 * Grants of about `share` bytes: those that begin as `required` does, or as it would in lower case,
 * and those that differ from it in one part.
 */
function near(index: PermissionIndex, required: Parts, share: number): string[] {
  if (index.bytes <= share) return [...new Set(index.grants())];
  const lowered = required.map((part) => valuesOf(part).map((value) => value.toLowerCase()));
  const prefixes = required
    .flatMap((_, last) => [
      required.map((part, place) => (place === last ? undefined : part)),
      lowered.slice(0, last + 1),
      required.slice(0, last + 1),
    ])
    .reverse();
  const texts = new Set<string>();
  for (const prefix of [...prefixes, []]) {
    let left = share / (prefixes.length + 1);
    for (const text of index.grants(prefix, MAX_BREADTH)) {
      texts.add(text);
      if ((left -= 10 * text.length) <= 0) break;
    }
  }
  return [...texts];
}

/** Earlier parts weigh more. Case is ignored, since a slip of case is worth pointing out. */
function closeness(granted: Parts, required: Parts): number {
  return required.reduce<number>((score, part, position) => {
    const held = granted[position];
    return held !== undefined && partImplies(held, part, false) ? score + 2 ** -position : score;
  }, 0);
}
