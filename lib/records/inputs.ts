import { isMongooseDocument } from '../conditions/mongoose-document.js';
import { fieldOf } from '../conditions/record-tests.js';
import { ConfigurationError, quote } from '../errors.js';
import { keysOfField } from '../fields/guarded-type.js';
import { keysWithin } from '../fields/written-fields.js';
import { bareName } from '../foundation/bare-name.js';
import { isPending } from '../foundation/maybe-promise.js';
import { describeValue, isRecord } from '../foundation/option-checks.js';
import type { CompiledType } from './compile-type.js';

// The forms of a draft or a patch that no check could judge. Each is an error for every user.

export function recordOf(given: unknown, method: string): object {
  if (isRecord(given) && !isPending<unknown>(given)) return given;
  throw new ConfigurationError(
    `${method} was given ${describeValue(given)}. Give it the fields of one record, and await a promise first.`,
  );
}

export function inputOf(
  type: CompiledType,
  given: unknown,
  method: string,
  stored: object = {},
): object {
  const input = recordOf(given, method);
  // A document has its defaults too, and does not show which of its fields a client has set.
  if (isMongooseDocument(input)) {
    throw new ConfigurationError(
      `${method} was given a Mongoose document as the fields to write. Give it the plain object that you would make the document from.`,
    );
  }
  const hasPaths = type.hasSource
    ? type.table.hasPaths
    : type.idField === '_id' || isMongooseDocument(stored);
  if (!hasPaths) refuseQualifiedKeys(type, input, method);
  const opaqueKeys = (type.hasSource && type.table.opaqueKeys) || [];
  const opaque = opaqueKeys.find((key) => hasKey(input, key));
  if (opaque === undefined) return input;
  throw new ConfigurationError(
    `${method} cannot tell which fields the setter of ${quote(opaque)} changes. Leave it out, and if it sets no field that a rule reads or guards, add it after the check.`,
  );
}

/** `items.price` may stand in each item of an array, or be part of a key such as `items.0.price`. */
function hasKey(input: object, path: string): boolean {
  const [first, ...rest] = path.split('.');
  return Object.entries(input).some(([key, value]) => {
    if (value === undefined || key.split('.')[0] !== first) return false;
    return rest.length === 0 || keysWithin({ [key]: value as unknown }).has(bareName(rest.at(-1)!));
  });
}

/** MySQL takes the key `users.role` for the column `role`. */
function refuseQualifiedKeys(type: CompiledType, input: object, method: string): void {
  for (const key of Object.keys(input).filter((each) => each.includes('.'))) {
    const known = [...type.fields.keys(), ...type.guardedFields.map(({ field }) => field)];
    if (known.includes(key)) continue;
    const last = bareName(key.slice(key.lastIndexOf('.') + 1));
    const field = known.find((each) =>
      keysOfField(type, each).some((name) => bareName(name) === last),
    );
    if (field === undefined) continue;
    throw new ConfigurationError(
      `${method} cannot tell whether ${quote(key)} sets the field ${quote(field)}. Give a column without its table's name, and a nested value inside its object.`,
    );
  }
}

/** An update takes `undefined` for "as it is", but a document's `set` and `Object.assign` erase the field. */
export function refuseUnsetting(type: CompiledType, patch: object): void {
  const written = type.guardedFields.filter(({ write }) => write !== undefined);
  const erased = [...type.fields.keys(), ...written.map(({ field }) => field)]
    .flatMap((field) => keysOfField(type, field))
    .flatMap((key) => [key, key.split('.')[0]!])
    .find((key) => Object.hasOwn(patch, key) && fieldOf(patch, key) === undefined);
  if (erased === undefined) return;
  throw new ConfigurationError(
    `checkChange was given undefined for ${quote(erased)} of a Mongoose document, whose set() would erase that field. Take the keys that are undefined out of the patch.`,
  );
}
