import { InvalidPermissionError, quote } from '../errors.js';

/** What stands between two colons: one value, or a list of several. */
export type Part = string | readonly string[];
export type Parts = readonly Part[];

export const MAX_PERMISSION_LENGTH = 4096;
const MAX_PARTS = 32;
const COLON = 58;
const COMMA = 44;
const SPACE = 32;

/** One pass and no regular expression, because every grant comes through here. */
export function parseParts(text: string): Parts {
  if (typeof text !== 'string') {
    throw new InvalidPermissionError(`A permission must be a string, not ${typeof text}.`);
  }
  if (text.length > MAX_PERMISSION_LENGTH) {
    throw malformed(text, `is longer than the limit of ${MAX_PERMISSION_LENGTH} characters`);
  }
  const parts: Part[] = [];
  const { length } = text;
  let start = 0;
  let isPlain = true;
  for (let index = 0; index <= length; index++) {
    const code = index < length ? text.charCodeAt(index) : COLON;
    if (code > COLON) continue;
    if (code === COLON) {
      const part = text.slice(start, index);
      parts.push(isPlain && index > start ? part : parseList(part, text));
      start = index + 1;
      isPlain = true;
    } else if (code === COMMA || code <= SPACE) {
      isPlain = false;
    }
  }
  if (parts.length > MAX_PARTS)
    throw malformed(text, `has more than the limit of ${MAX_PARTS} parts`);
  return parts;
}

/**
 * Whether the text is well formed and only single values between colons, with no space to trim, as
 * nearly every permission is. If so, `ends` now begins with where each of its parts ends.
 */
export function scanSimple(text: string, ends: number[]): boolean {
  const { length } = text;
  if (length > MAX_PERMISSION_LENGTH) return false;
  let count = 0;
  let start = 0;
  for (let index = 0; index < length; index++) {
    const code = text.charCodeAt(index);
    if (code > COLON) continue;
    if (code === COMMA || code <= SPACE) return false;
    if (code !== COLON) continue;
    if (index === start || count === MAX_PARTS - 1) return false;
    ends[count++] = index;
    start = index + 1;
  }
  ends[count] = length;
  return start < length;
}

function parseList(part: string, text: string): Part {
  const values = [...new Set(part.split(',').map(trimAscii))];
  if (values.includes('')) {
    throw malformed(text, 'has an empty part. Write a value there, or "*" for any value');
  }
  return values.length === 1 ? values[0]! : values;
}

/** `String.trim` also drops Unicode spaces, which would make two different ids the same. */
function trimAscii(value: string): string {
  let start = 0;
  let end = value.length;
  while (start < end && value.charCodeAt(start) <= SPACE) start++;
  while (end > start && value.charCodeAt(end - 1) <= SPACE) end--;
  return value.slice(start, end);
}

function malformed(text: string, problem: string): InvalidPermissionError {
  return new InvalidPermissionError(`The permission ${quote(text)} ${problem}.`);
}

export function valuesOf(part: Part): readonly string[] {
  return typeof part === 'string' ? [part] : part;
}

export function isList(part: Part): part is readonly string[] {
  return typeof part !== 'string' && !isWildcard(part);
}

export function isWildcard(part: Part): boolean {
  return typeof part === 'string' ? part === '*' : part.includes('*');
}

/** Shiro's rule for one grant. A grant that stops early covers all that is below it. */
export function partsImply(granted: Parts, required: Parts, caseSensitive: boolean): boolean {
  return granted.every((part, position) => partImplies(part, required[position], caseSensitive));
}

export function partImplies(
  granted: Part,
  required: Part | undefined,
  caseSensitive: boolean,
): boolean {
  if (isWildcard(granted)) return true;
  if (required === undefined) return false;
  const fold = (value: string): string => (caseSensitive ? value : value.toLowerCase());
  if (typeof required === 'string') {
    const wanted = fold(required);
    return valuesOf(granted).some((value) => fold(value) === wanted);
  }
  const held = new Set(valuesOf(granted).map(fold));
  return valuesOf(required).every((value) => held.has(fold(value)));
}

/** The grant that implies just what both of these do. `undefined` if they have nothing in common. */
export function commonParts(a: Parts, b: Parts, caseSensitive: boolean): Parts | undefined {
  const fold = (value: string): string => (caseSensitive ? value : value.toLowerCase());
  const common: Part[] = [];
  for (let position = 0; position < Math.max(a.length, b.length); position++) {
    const [left, right] = [a[position] ?? '*', b[position] ?? '*'];
    if (isWildcard(left) || isWildcard(right)) {
      common.push(isWildcard(left) ? right : left);
      continue;
    }
    const held = new Set(valuesOf(right).map(fold));
    const values = valuesOf(left).filter((value) => held.has(fold(value)));
    if (values.length === 0) return undefined;
    common.push(values);
  }
  return common;
}
