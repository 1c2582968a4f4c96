import { isUnavailableError } from '../errors.js';
import { parseParts, partImplies, type Parts } from '../permissions/parts.js';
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
  /** What each realm says, in order. Empty for a guest. */
  realms: { realm: string; outcome: 'granted' | 'denied' | 'unknown' | 'failed' }[];
  /** If it is not permitted, the grants that come closest. */
  nearest: GrantOrigin[];
}

const NEAREST = 5;

/** Every realm must be loaded. */
export function explain(subject: SubjectGrants, required: Parts): Explanation {
  const permitted = decide(subject, required);
  const realms: Explanation['realms'] = [];
  const known: [realm: string, grants: Grants][] = [];
  for (const [place, { name: realm }] of subject.realms.entries()) {
    const grants = subject.grantsAt(place);
    if (grants) {
      known.push([realm, grants]);
      realms.push({ realm, outcome: grants.holds(required) ? 'granted' : 'denied' });
    } else {
      realms.push({ realm, outcome: subject.answers[place] ? 'failed' : 'unknown' });
    }
  }
  const origins = (pick: (index: Grants['sources'][number]['index']) => string[]): GrantOrigin[] =>
    known.flatMap(([realm, { sources }]) =>
      sources.flatMap(({ role, index }) =>
        pick(index).map((grant) => ({ realm, ...(role !== undefined && { role }), grant })),
      ),
    );

  if (permitted) {
    const [grantedBy] = origins((index) => [index.find(required) ?? []].flat());
    return { permitted, grantedBy, realms, nearest: [] };
  }
  const nearest = origins((index) => index.grants())
    .map((origin) => ({ origin, score: closeness(parseParts(origin.grant), required) }))
    .filter(({ score }) => score > 0)
    .sort((a, b) => b.score - a.score)
    .slice(0, NEAREST)
    .map(({ origin }) => origin);
  return { permitted, realms, nearest };
}

function decide(subject: SubjectGrants, required: Parts): boolean | undefined {
  try {
    return subject.holds([required]) === true;
  } catch (error) {
    if (isUnavailableError(error)) return undefined;
    throw error;
  }
}

/** Earlier parts weigh more. Case is ignored, since a slip of case is worth pointing out. */
function closeness(granted: Parts, required: Parts): number {
  return required.reduce<number>((score, part, position) => {
    const held = granted[position];
    return held !== undefined && partImplies(held, part, false) ? score + 2 ** -position : score;
  }, 0);
}
