import type { AuthenticationToken } from '../realm-hooks/index.js';

// The codes are private fields, so that logging or serialising a token does not show them.

/** The digits that an authenticator app shows. It proves the factor `totp`. */
export class TotpToken implements AuthenticationToken {
  readonly kind = 'totp';
  tenant?: string;
  readonly #code: string;

  constructor(code: string) {
    this.#code = code;
  }

  get code(): string {
    return this.#code;
  }
}

/** One of the codes of `createRecoveryCodes`. It proves the factor `recovery-code`. */
export class RecoveryCodeToken implements AuthenticationToken {
  readonly kind = 'recovery-code';
  tenant?: string;
  readonly #code: string;

  constructor(code: string) {
    this.#code = code;
  }

  get code(): string {
    return this.#code;
  }
}
