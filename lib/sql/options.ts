import { ConfigurationError } from '../adapter/index.js';
import { isObject } from './arguments.js';
import { DIALECTS } from './dialects.js';

/** What an option must be, and the test of that. */
type OptionCheck = readonly [string, (value: unknown) => boolean];

export type OptionChecks<Options> = Readonly<Record<keyof Options, OptionCheck>>;

export const isText = (value: unknown): boolean => typeof value === 'string' && value !== '';

export const DIALECT: OptionCheck = [
  'one of "postgres", "mysql", "sqlite"',
  (value) => typeof value === 'string' && Object.hasOwn(DIALECTS, value),
];

export const COLUMNS: OptionCheck = [
  'an object of SQL texts',
  (value) => isObject(value) && Object.values(value).every(isText),
];

export function checkOptions(
  caller: string,
  options: unknown,
  checks: Readonly<Record<string, OptionCheck>>,
  required: readonly string[],
): void {
  const unset = Object.fromEntries(required.map((key) => [key, undefined]));
  for (const [key, value] of Object.entries({ ...unset, ...(options as object) })) {
    if (!Object.hasOwn(checks, key)) {
      throw new ConfigurationError(
        `${caller} has no option ${JSON.stringify(key)}. Choose from: ${Object.keys(checks).join(', ')}.`,
      );
    }
    const [expectation, holds] = checks[key]!;
    if (!holds(value) && (value !== undefined || required.includes(key)))
      throw new ConfigurationError(`The option "${key}" must be ${expectation}.`);
  }
}
