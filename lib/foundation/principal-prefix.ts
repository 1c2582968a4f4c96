import { ConfigurationError, quote } from '../errors.js';
import { text, type Check } from './option-checks.js';

export const principalPrefix: Check = (value, path) => {
  text(value, path);
  // With a letter at its end, the prefix "u" would lock out every "ursula". With a comma, a grant
  // for "a,ann" would also be one for "ann".
  if (/^[^\s,]*(?!,)[\p{P}\p{S}]$/u.test(value as string)) return;
  throw new ConfigurationError(
    `The option "${path}" is ${quote(value as string)}. It must end in a separator such as ".", "-" or "/", and have no comma or space, as in "staff.".`,
  );
};
