import { must } from './option-checks.js';

export const FACTOR_NAME_RULE =
  'a name such as "totp": a letter, and up to 63 letters, digits, ".", "_" or "-"';

/** Such a name can stand in a chain, a URL and a header as it is. */
export function isFactorName(value: unknown): value is string {
  return typeof value === 'string' && /^[a-z][\w.-]{0,63}$/i.test(value);
}

export const factorName = must(FACTOR_NAME_RULE, isFactorName);
