// A `limitTo` narrows grants, so it has no effect on a rule that asks for none. Under
// `limitedLogins: 'need-grant'`, such a rule refuses a limited login.
import { after } from '../foundation/maybe-promise.js';
import type { Check, Requirement } from './requirement.js';
import type { SubjectState } from './subject-state.js';
import { deny, type Verdict } from './verdict.js';

/** One filter or decorator of a rule. */
export interface RulePart {
  readonly requirement?: Requirement;
  /** Set for the app's own filter. We cannot see what it asks, and so assume the least: a login. */
  readonly isCustom?: boolean;
}

export function asksForGrant({ requirement }: RulePart): boolean {
  if (requirement === undefined) return false;
  // A limited login has no factor, so such a rule refuses it as one that asks for a grant would.
  if (requirement.kind === 'factor') return true;
  return 'names' in requirement || requirement.permitted !== undefined;
}

export function asksForLogin({ requirement, isCustom }: RulePart): boolean {
  return isCustom === true || requirement?.kind === 'authenticated' || requirement?.kind === 'user';
}

/** False for a rule that is open to guests, too: a client could just leave its key out. */
export function asksOnlyForLogin(rule: readonly RulePart[]): boolean {
  return rule.some(asksForLogin) && !rule.some(asksForGrant);
}

/** `check`, and then that the login has no limit. `place` is a handler or a chain. */
export function refusingLimitedLogins(check: Check | undefined, place: string): Check {
  const reason = `limitedLogins, since ${place} asks for no permission, role or record, and has no @AllowsLimitedLogins()`;
  const refuse = ({ login, authorizer }: SubjectState): Verdict =>
    !login?.principals.limits || authorizer.limitedLogins === 'pass' || deny(login, reason);
  return (subject, inputs) =>
    after(check ? check(subject, inputs) : true, (verdict) =>
      verdict === true ? after(subject.identify(), () => refuse(subject)) : verdict,
    );
}
