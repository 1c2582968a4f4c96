import { ConfigurationError, quote } from '../errors.js';
import { didYouMean } from './did-you-mean.js';

/**
 * Throws a `ConfigurationError` if `value` is wrong for the option at `path`.
 * No check prints a string that it was given, since it may be a password or a key.
 */
export type Check = (value: unknown, path: string) => void;

export function must(expectation: string, holds: (value: unknown) => boolean): Check {
  return (value, path) => {
    if (!holds(value)) {
      throw new ConfigurationError(
        `The option "${path}" must be ${expectation}, but it is ${describeValue(value)}.`,
      );
    }
  };
}

export function describeValue(value: unknown): string {
  if (typeof value === 'string') return value === '' ? 'an empty string' : 'a string';
  if (typeof value === 'function') return 'a function';
  if (Array.isArray(value)) return 'an array';
  if (typeof value !== 'object' || value === null) return String(value);
  return isRecord(value) ? 'an object' : `a ${Object.prototype.toString.call(value).slice(8, -1)}`;
}

export function isRecord(value: unknown): value is Record<string, unknown> {
  return Object.prototype.toString.call(value) === '[object Object]';
}

/** Describes a value for an error, unless it is an object with no keys but these. */
export function describeUnlessOnly(keys: readonly string[], value: unknown): string | undefined {
  if (!isRecord(value)) return describeValue(value);
  const stray = Object.keys(value).find((key) => !keys.includes(key));
  return stray === undefined ? undefined : `an object with ${quote(stray)}`;
}

/** One that inherits nothing of its own, in whichever `vm` context it was made. */
export function isPlainObject(value: unknown): value is Record<string, unknown> {
  if (!isRecord(value)) return false;
  const parent: unknown = Object.getPrototypeOf(value);
  return parent === null || Object.getPrototypeOf(parent) === null;
}

export function isText(value: unknown): value is string {
  return typeof value === 'string' && value !== '';
}

export function isWord(value: unknown): boolean {
  return typeof value === 'string' && /^\S+$/.test(value);
}

/** For an option that takes one value, or a list with one at least. */
export function oneOrMore(holds: (value: unknown) => boolean): (value: unknown) => boolean {
  return (value) => (Array.isArray(value) ? value.length > 0 && value.every(holds) : holds(value));
}

export const boolean = must('true or false', (value) => typeof value === 'boolean');
export const text = must('a non-empty string', isText);
export const func = must('a function', (value) => typeof value === 'function');
export const count = must(
  'a whole number above 0',
  (value) => Number.isSafeInteger(value) && (value as number) > 0,
);
export const duration = must(
  'a whole number of milliseconds above 0',
  (value) => Number.isSafeInteger(value) && (value as number) > 0,
);
export const tokenHeader = must(
  'the name of a header, such as "X-Api-Key", and not Cookie',
  (value) => typeof value === 'string' && /^(?!(?:set-)?cookie$)[\w-]+$/i.test(value),
);
const record = must('an object', isRecord);
const array = must('an array', Array.isArray);

export function oneOf(...choices: readonly (string | number | boolean)[]): Check {
  const listed = choices.map((choice) => JSON.stringify(choice)).join(', ');
  return (value, path) => {
    if (choices.includes(value as string)) return;
    const given = typeof value === 'string' ? quote(value) : describeValue(value);
    throw new ConfigurationError(
      `The option "${path}" must be one of ${listed}, but it is ${given}.`,
    );
  };
}

export function listOf(item: Check): Check {
  return (value, path) => {
    array(value, path);
    for (const [index, each] of (value as unknown[]).entries()) item(each, `${path}[${index}]`);
  };
}

export function recordOf(item: Check): Check {
  return (value, path) => {
    record(value, path);
    for (const [key, each] of Object.entries(value as object)) item(each, `${path}.${key}`);
  };
}

export function withMethods(...methods: readonly string[]): Check {
  return must(`an object with the methods ${methods.join(', ')}`, (value) =>
    methods.every(
      (name) => typeof (value as Record<string, unknown> | null)?.[name] === 'function',
    ),
  );
}

/** For settings that `false` turns off. */
export function orFalse(check: Check): Check {
  return (value, path) => (value === false ? undefined : check(value, path));
}

/** An object with no keys but these. A field may be left out unless it is `required`. */
export function shape(fields: Record<string, Check>, required: readonly string[] = []): Check {
  return (value, path) => {
    record(value, path || 'options');
    const given = value as Record<string, unknown>;
    const pathOf = (key: string): string => (path ? `${path}.${key}` : key);
    for (const key of Object.keys(given)) {
      if (!Object.hasOwn(fields, key)) {
        throw new ConfigurationError(
          `Unknown option ${quote(pathOf(key))}. ${didYouMean(key, Object.keys(fields))}`,
        );
      }
    }
    for (const [key, check] of Object.entries(fields)) {
      if (given[key] !== undefined || required.includes(key)) check(given[key], pathOf(key));
    }
  };
}
