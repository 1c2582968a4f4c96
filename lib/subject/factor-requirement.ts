import { ConfigurationError, messageOf } from '../errors.js';
import { FACTOR_NAME_RULE, isFactorName } from '../foundation/factor-name.js';
import { describeUnlessOnly } from '../foundation/option-checks.js';
import { hasFactor } from '../identity/factors.js';
import type { Login } from '../identity/login.js';
import type { Verdict } from './verdict.js';

/** What `@RequiresFactor` and the `factor` filter ask. */
export interface FactorRequirement {
  readonly kind: 'factor';
  /** Any one of them will do. */
  readonly factors: readonly string[];
  /** How old the proof may be, in milliseconds. */
  readonly within: number | undefined;
}

/** Less is surely meant as seconds, and would run out before a browser came back from its proof. */
const SHORTEST = 1000;

/** Reads the arguments of `@RequiresFactor` and `checkFactor`. `text` is how they were written. */
export function readFactorArguments(args: readonly unknown[]): {
  requirement: FactorRequirement;
  text: string;
  problem: string | undefined;
} {
  const [factor, options = {}] = args;
  const { within } = (options ?? {}) as { within?: number };
  // A setting that is missing, as in `{ within: config.stepUp }`, must not mean "at any time".
  const isWellFormed =
    args.length <= 2 &&
    describeUnlessOnly(['within'], options) === undefined &&
    (within !== undefined || !('within' in (options as object)));
  return {
    requirement: { kind: 'factor', factors: [factor].flat() as string[], within },
    text: `(${JSON.stringify(factor)}${within === undefined ? '' : `, { within: ${within} }`})`,
    problem: isWellFormed
      ? undefined
      : `Write ('totp'), (['totp', 'passkey']) for any one, or ('totp', { within: 300_000 }).`,
  };
}

/** `subject.checkFactor`. A mistake in the arguments is an error for every caller. */
export function checkFactorOf(login: Login | undefined, args: readonly unknown[]): Verdict {
  const { requirement, text, problem } = readFactorArguments(args);
  const reason = `checkFactor${text}`;
  try {
    if (problem !== undefined) throw new ConfigurationError(problem);
    checkFactorRequirement(requirement);
  } catch (error) {
    throw new ConfigurationError(`${reason}: ${messageOf(error)}`);
  }
  return checkFactor(login, requirement, reason);
}

export function checkFactorRequirement({ factors, within }: FactorRequirement): void {
  if (factors.length === 0) throw new ConfigurationError('It names no factor. Name at least one.');
  if (!factors.every(isFactorName))
    throw new ConfigurationError(`Each factor must be ${FACTOR_NAME_RULE}.`);
  if (within !== undefined && !(Number.isSafeInteger(within) && within >= SHORTEST)) {
    throw new ConfigurationError(
      `"within" must be a whole number of milliseconds, and ${SHORTEST} at least. For five minutes write 300000.`,
    );
  }
}

/** A guest is asked to log in, and a known user is told which factors would do. */
export function checkFactor(
  login: Login | undefined,
  { factors, within }: FactorRequirement,
  reason: string,
): Verdict {
  if (hasFactor(login?.factors, factors, within)) return true;
  if (!login) return { kind: 'unauthenticated', reason };
  return { kind: 'unauthenticated', reason: `${reason}, ${whyLacking(login, factors)}`, factors };
}

function whyLacking(login: Login, names: readonly string[]): string {
  if (!login.factors)
    return 'for a login that can have no factor, such as a key, a limited or a remembered one';
  return hasFactor(login.factors, names) ? 'whose proof is too old' : 'which was not proved';
}
