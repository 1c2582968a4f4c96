import { isText } from '../foundation/option-checks.js';
import type { AuthenticationToken } from '../realms/tokens.js';

/** Where tokens keep their secret. */
const SECRETS = ['password', 'token', 'code'];

/** Database and HTTP clients like to repeat their arguments in an error. */
export function withoutSecret(message: string, token: AuthenticationToken): string {
  return SECRETS.map((name): unknown => Reflect.get(token, name))
    .filter(isText)
    .reduce((rest, secret) => rest.replaceAll(secret, '[hidden]'), message);
}
