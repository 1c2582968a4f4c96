import { idText } from '../foundation/id-text.js';

export const FIELD_TYPES = [
  'string',
  'integer',
  'bigint',
  'number',
  'boolean',
  'date',
  'uuid',
  'objectId',
] as const;
export type FieldType = (typeof FIELD_TYPES)[number];

/** As JSON holds it: a bigint is its digits, and a date its ISO text. */
export type FieldValue = string | number | boolean;

/** A value in the form in which `===` and `<` are right for its type. */
export type Comparable = FieldValue | bigint;

const INTEGER = /^(?:0|-?[1-9]\d{0,19})$/;
const NUMBER = /^-?(?:0|[1-9]\d*)(?:\.\d+)?(?:e[+-]?\d+)?$/;
const UUID = /^[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}$/;
const OBJECT_ID = /^[\da-f]{24}$/;
/** A time with no zone is left out: it means another moment on each machine. */
const ISO_DATE = /^(\d{4}-\d\d-(\d\d))(?:T\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d:\d\d))?$/;
/** Postgres refuses a NUL, and a driver sends half a surrogate pair as another character. */
const UNSTORABLE = /[\0\p{Cs}]/u;
const FIRST_DATE = Date.parse('1000-01-02');
const LAST_DATE = Date.parse('9999-12-31');

/** Takes a value as drivers, ORMs and JSON give it. `undefined`: it is not of the type. */
export function readValue(type: FieldType, value: unknown): Comparable | undefined {
  // The usual cases, kept apart so that they are inlined into the test of each record.
  if (type === 'integer' && Number.isSafeInteger(value)) return value as number;
  return type === 'string' && typeof value === 'string' ? value : convert(type, value);
}

function convert(type: FieldType, value: unknown): Comparable | undefined {
  switch (type) {
    case 'string':
      return idText(value);
    case 'uuid':
      return spelt(value, UUID);
    case 'objectId':
      // In a lean object of Mongoose, `populate` has put the whole record in the place of its id.
      return spelt((value as { _id?: unknown } | null | undefined)?._id ?? value, OBJECT_ID);
    case 'integer': {
      const number = Number(spelt(value, INTEGER));
      return Number.isSafeInteger(number) ? number : undefined;
    }
    case 'bigint': {
      const text = spelt(value, INTEGER);
      return text === undefined ? undefined : BigInt(text);
    }
    case 'number': {
      const number = typeof value === 'number' ? value : Number(spelt(value, NUMBER));
      return Number.isFinite(number) ? number : undefined;
    }
    case 'boolean':
      if (value === true || value === 1 || value === 1n || value === 'true') return true;
      return value === false || value === 0 || value === 0n || value === 'false'
        ? false
        : undefined;
    case 'date': {
      const time = isDate(value) ? value.getTime() : parseDate(value);
      return Number.isNaN(time) ? undefined : time;
    }
  }
}

/** For a value in a condition or a grant. `undefined` if a column of the type cannot hold it. */
export function toFieldValue(type: FieldType, given: unknown): FieldValue | undefined {
  const isHex = (type === 'uuid' || type === 'objectId') && typeof given === 'string';
  const value = readValue(type, isHex ? given.toLowerCase() : given);
  if (typeof value === 'bigint') return BigInt.asIntN(64, value) === value ? `${value}` : undefined;
  if (typeof value === 'string') return UNSTORABLE.test(value) ? undefined : value;
  if (typeof value !== 'number' || type === 'number') return value;
  if (type === 'integer') return (value | 0) === value ? value | 0 : undefined;
  return value >= FIRST_DATE && value <= LAST_DATE ? new Date(value).toISOString() : undefined;
}

/** By its method, since a `Date` from another `vm` context fails `instanceof`. */
export function isDate(value: unknown): value is Date {
  return typeof (value as Date | undefined)?.getTime === 'function';
}

function spelt(value: unknown, pattern: RegExp): string | undefined {
  const text = idText(value);
  return text !== undefined && pattern.test(text) ? text : undefined;
}

function parseDate(value: unknown): number {
  const match = typeof value === 'string' && ISO_DATE.exec(value);
  // `Date.parse` takes 30 February for a day in March.
  return match && new Date(match[1]!).getUTCDate() === +match[2]! ? Date.parse(match[0]) : NaN;
}
