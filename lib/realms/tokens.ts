import { ConfigurationError, quote } from '../errors.js';

/** What a caller presents to log in. A realm's `supports` picks the kinds that it understands. */
export interface AuthenticationToken {
  /** `'username-password'`, `'bearer'`, or a name of your own. */
  readonly kind: string;
  /** The tenant of the request. The module sets it before any realm sees the token. */
  tenant?: string;
}

// The secrets are private fields, so that logging or serialising a token does not show them.

export class UsernamePasswordToken implements AuthenticationToken {
  readonly kind = 'username-password';
  tenant?: string;
  readonly #password: string;

  constructor(
    readonly username: string,
    password: string,
    readonly rememberMe = false,
  ) {
    this.#password = password;
  }

  get password(): string {
    return this.#password;
  }
}

export class BearerToken implements AuthenticationToken {
  readonly kind = 'bearer';
  tenant?: string;
  readonly #token: string;

  constructor(token: string) {
    this.#token = token;
  }

  get token(): string {
    return this.#token;
  }
}

export function isPasswordToken(token: AuthenticationToken): token is UsernamePasswordToken {
  return token.kind === 'username-password';
}

export function supports(
  { name, realm }: { name: string; realm: { supports?(token: AuthenticationToken): unknown } },
  token: AuthenticationToken,
): boolean {
  const supported = realm.supports ? realm.supports(token) : isPasswordToken(token);
  if (supported instanceof Promise) {
    throw new ConfigurationError(`supports() of the realm ${quote(name)} cannot be async.`);
  }
  return Boolean(supported);
}
