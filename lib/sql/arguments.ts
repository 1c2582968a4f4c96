import { ConfigurationError } from '../adapter/index.js';

/** Such as `Object`, `Date` or `Promise`, in whichever `vm` context the value was made. */
export function kindOf(value: unknown): string {
  return Object.prototype.toString.call(value).slice(8, -1);
}

export function isObject(value: unknown): value is Record<string, unknown> {
  return kindOf(value) === 'Object';
}

export function isDate(value: unknown): value is Date {
  return kindOf(value) === 'Date';
}

/** An ORM takes most of these, such as a promise that was not awaited, for no filter at all. */
export function notAFilter(adapter: string, given: unknown, method: string): ConfigurationError {
  const kind = kindOf(given);
  return new ConfigurationError(
    `${adapter} was given ${/^[AEIOU]/.test(kind) ? 'an' : 'a'} ${kind} as a filter. Give what ${method} takes.`,
  );
}
