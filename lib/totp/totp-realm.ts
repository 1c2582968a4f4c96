import { ConfigurationError } from '../errors.js';
import type { MaybePromise } from '../foundation/maybe-promise.js';
import { describeValue, func, shape, text } from '../foundation/option-checks.js';
import type {
  AuthenticationToken,
  Guesses,
  PrincipalCollection,
  Realm,
} from '../realm-hooks/index.js';
import { hashOfCode } from './recovery-codes.js';
import { checkOtpauthVersion, readSecret, stepOf } from './secrets.js';
import type { TotpToken } from './tokens.js';

export interface TotpRealmOptions {
  /** The user's confirmed secret from `createTotpSecret`, or an `otpauth://` URI. Nothing, if they have none. */
  secretOf(principals: PrincipalCollection): MaybePromise<string | null | undefined>;
  /**
   * A step is the 30 seconds that a code belongs to. In one atomic write, store it if it is later than
   * the user's last one, and say whether it was. That is what makes a code work only once.
   */
  useStep(principals: PrincipalCollection, step: number): MaybePromise<boolean>;
  /** In one atomic write, delete this hash of the user's recovery codes, and say whether it was there. */
  useRecoveryCode?(principals: PrincipalCollection, hash: string): MaybePromise<boolean>;
  /** Default: `'TotpRealm'`. */
  name?: string;
}

const checkOptions = shape({ secretOf: func, useStep: func, useRecoveryCode: func, name: text }, [
  'secretOf',
  'useStep',
]);

/** Checks the codes of an authenticator app (RFC 6238), and recovery codes. It logs nobody in. */
export class TotpRealm implements Realm {
  readonly name: string;
  readonly #options: TotpRealmOptions;

  constructor(options: TotpRealmOptions) {
    checkOtpauthVersion('TotpRealm');
    checkOptions(options, 'TotpRealm');
    this.name = options.name ?? 'TotpRealm';
    this.#options = options;
  }

  supports({ kind }: AuthenticationToken): boolean {
    return (
      kind === 'totp' || (kind === 'recovery-code' && this.#options.useRecoveryCode !== undefined)
    );
  }

  async verifyFactor(
    token: AuthenticationToken,
    user: PrincipalCollection,
    guesses?: Guesses,
  ): Promise<boolean> {
    // A field of a JSON body may be anything.
    const code: unknown = (token as TotpToken).code;
    if (typeof code !== 'string') return false;
    return token.kind === 'totp'
      ? this.#useCode(code, user, guesses)
      : this.#useRecoveryCode(code, user);
  }

  async #useCode(
    code: string,
    user: PrincipalCollection,
    guesses: Guesses | undefined,
  ): Promise<boolean> {
    const secret = await this.#options.secretOf(user);
    if (secret === undefined || secret === null) return false;
    const totp = readSecret(secret, 'The "secretOf" of a TotpRealm gave');
    await guesses?.countFor(totp.secret.base32);
    const step = stepOf(totp, code);
    return step !== undefined && wasUnused(await this.#options.useStep(user, step), 'useStep');
  }

  async #useRecoveryCode(typed: string, user: PrincipalCollection): Promise<boolean> {
    const hash = hashOfCode(typed);
    if (hash === undefined) return false;
    return wasUnused(await this.#options.useRecoveryCode!(user, hash), 'useRecoveryCode');
  }
}

/** The result of a query is truthy whatever it has changed, and would let a code work twice. */
function wasUnused(answer: unknown, option: string): boolean {
  if (typeof answer === 'boolean') return answer;
  throw new ConfigurationError(
    `The "${option}" of a TotpRealm gave ${describeValue(answer)}. Give true or false, as in rowCount === 1.`,
  );
}
