import type { Mongoose } from 'mongoose';
import type { FieldType, FieldValue } from '../adapter/index.js';
import { isDate } from '../sql/arguments.js';

/** A filter of MongoDB, or the operators for one of its fields. */
export type Filter = Record<string, unknown>;

/** How MongoDB holds the values of one field. */
export interface Storage {
  /** Operators that only a value of the field's type meets. An array with such a value meets them too. */
  readonly isOfType: Filter;
  /** Operators that find the values of other types, each of which has a range of its own in an index. */
  readonly otherTypes: readonly Filter[];
  /** The schema's default, which a document without the field is loaded with. */
  readonly whenMissing?: string | number | boolean | undefined;
  /** As the driver must be given it. */
  encode(value: FieldValue): unknown;
  /** The same value in another type that shares the field's range in an index. */
  encodeOtherwise?(value: FieldValue): unknown;
  /** For text. A `RegExp` cannot hold the syntax of MongoDB's patterns. */
  encodePattern?(pattern: string): unknown;
  /** From what the driver gave. `undefined`: it is not of the field's type. */
  decode(stored: unknown): unknown;
}

/** MongoDB sorts all numbers together, and a symbol with text. An index holds an array's items. */
const TYPES_BY_RANGE = [
  ...['number', 'string', 'object', 'binData', 'objectId', 'bool', 'date', 'timestamp'],
  ...['regex', 'dbPointer', 'javascript', 'javascriptWithScope', 'minKey', 'maxKey'],
];
const UUID_SUBTYPE = 4;

/** `kind` is that of the schema's path. The values are made by the model's own copy of the driver. */
export function storageOf(type: FieldType, kind: string, { mongo }: Mongoose): Storage {
  const toDecimal = (value: FieldValue): unknown => mongo.Decimal128.fromString(String(value));
  const finite = { $gt: -Infinity, $lt: Infinity };
  switch (type) {
    case 'string':
      return {
        ...ofType('string'),
        encode: String,
        encodePattern: (pattern) => new mongo.BSONRegExp(pattern),
        decode: (stored) => only('string', stored),
      };
    case 'boolean':
      return { ...ofType('bool'), encode: Boolean, decode: (stored) => only('boolean', stored) };
    case 'date':
      return {
        ...ofType('date'),
        encode: (value) => new Date(value as string),
        decode: (stored) => (isDate(stored) ? stored : undefined),
      };
    case 'objectId':
      return {
        ...ofType('objectId'),
        encode: (value) => new mongo.ObjectId(value as string),
        decode: (stored) => textOf(stored, mongo.ObjectId),
      };
    case 'uuid': {
      // Bytes are sorted by their length and subtype first, so only UUIDs lie between these two.
      const [first, last] = ['0', 'f'].map((digit) => new mongo.UUID(digit.repeat(32)));
      return {
        isOfType: { $gte: first, $lte: last },
        otherTypes: [...ofType('binData').otherTypes, { $lt: first }, { $gt: last }],
        encode: (value) => new mongo.UUID(value as string),
        decode: (stored) =>
          stored instanceof mongo.Binary &&
          stored.sub_type === UUID_SUBTYPE &&
          stored.length() === 16
            ? stored.toUUID().toString()
            : undefined,
      };
    }
    case 'integer':
    case 'bigint':
    case 'number': {
      const { otherTypes } = ofType('number');
      // The decimal 0.1 is not the double 0.1, so a field is either the one or the other.
      if (kind === 'Decimal128') {
        return {
          isOfType: { $type: ['decimal', 'int', 'long'], ...finite },
          otherTypes,
          encode: toDecimal,
          encodeOtherwise: Number,
          decode(stored) {
            const number = Number(textOf(stored, mongo.Decimal128));
            return Number.isSafeInteger(stored) ? stored : finiteOnly(number);
          },
        };
      }
      return {
        isOfType: { $type: ['double', 'int', 'long'], ...finite },
        otherTypes,
        encode: type === 'bigint' ? (value) => mongo.Long.fromString(value as string) : Number,
        ...(type === 'number' && { encodeOtherwise: toDecimal }),
        decode: (stored) =>
          finiteOnly(stored) ?? only('bigint', stored) ?? textOf(stored, mongo.Long),
      };
    }
  }
}

function ofType(name: string): Pick<Storage, 'isOfType' | 'otherTypes'> {
  const others = TYPES_BY_RANGE.filter((each) => each !== name);
  return { isOfType: { $type: name }, otherTypes: [{ $type: others }] };
}

function only(type: string, stored: unknown): unknown {
  return typeof stored === type ? stored : undefined;
}

function finiteOnly(stored: unknown): unknown {
  return Number.isFinite(stored) ? stored : undefined;
}

/** Not by `instanceof` alone, since the driver's `Timestamp` extends its `Long`. */
function textOf(stored: unknown, type: { prototype: object }): string | undefined {
  const isOfType = Object.getPrototypeOf(stored) === type.prototype;
  return isOfType ? (stored as { toString(): string }).toString() : undefined;
}

/** Not an array, and no value of the driver, such as an `ObjectId`. */
export function isPlainObject(value: unknown): value is Record<string, unknown> {
  if (typeof value !== 'object' || value === null) return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}
