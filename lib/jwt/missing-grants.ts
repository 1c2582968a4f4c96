import { quote } from '../errors.js';
import { isRecord } from '../foundation/option-checks.js';
import type { Advise } from '../realm-hooks/index.js';
import type { ClaimOptions } from './claim-options.js';
import { describeAbsence, hasClaim, type JwtClaims } from './claims.js';

const OPTIONS = ['rolesClaim', 'permissionsClaim', 'limitClaim'] as const;

const LOOK_EVERY = 1000;

const EFFECTS = {
  rolesClaim: 'has no roles from it',
  permissionsClaim: 'has no permissions from it',
  limitClaim: 'is limited to nothing',
};

/** Tells the log why a login has no grants, when the claim that should hold them is not there. */
export class MissingGrants {
  advise: Advise = () => undefined;
  private lookedAt = -Infinity;
  /** Most providers leave the claim out for a user with no role. Once one user had it, its name is right. */
  private readonly unseen: Set<(typeof OPTIONS)[number]>;

  constructor(private readonly options: ClaimOptions) {
    this.unseen = new Set(OPTIONS.filter((option) => typeof options[option] === 'string'));
  }

  /** The same for factors. `claims` are those that the provider has signed. */
  checkFactors({ amr, auth_time: time }: JwtClaims): void {
    const lacking = amr === undefined ? 'amr' : typeof time === 'number' ? undefined : 'auth_time';
    if (this.options.factors && lacking)
      this.advise(
        `got a token with no ${quote(lacking)}, so that login has no factors. Have the provider send "amr" and "auth_time".`,
      );
  }

  check(claims: JwtClaims): void {
    if (claims._claim_names === undefined && !claims.hasgroups && this.unseen.size === 0) return;
    // Looking for a similar name takes longer than checking the token.
    const isDue = performance.now() - this.lookedAt > LOOK_EVERY;
    if (isDue) this.lookedAt = performance.now();
    const elsewhere = claimsHeldElsewhere(claims);
    for (const option of OPTIONS) {
      const name = this.options[option];
      if (name === undefined) continue;
      // There is no telling which claim a function reads.
      const lost = elsewhere.find((each) => typeof name !== 'string' || each === name);
      if (lost !== undefined)
        this.advise(
          `got a token with no ${quote(lost)} but a note that they are too many (_claim_names), so that user ${EFFECTS[option]}. With Entra, use app roles, or have it send only the groups that are assigned to the app.`,
        );
      else if (!this.unseen.has(option)) continue;
      else if (hasClaim(claims, name as string)) this.unseen.delete(option);
      else if (isDue)
        this.advise(
          `has not yet seen the claim that ${option} names, so a user ${EFFECTS[option]}. ${describeAbsence(claims, name as string)} Correct the option, or have the provider send that claim.`,
        );
    }
  }
}

/** The claims in whose place the token only says where to fetch them. We never follow such a link. */
function claimsHeldElsewhere(claims: JwtClaims): string[] {
  const names = isRecord(claims._claim_names) ? Object.keys(claims._claim_names) : [];
  return [...names, ...(claims.hasgroups ? ['groups'] : [])].filter((name) => !(name in claims));
}
