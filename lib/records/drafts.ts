import { toFieldValue, type FieldType, type FieldValue } from '../conditions/field-types.js';
import { fieldOf } from '../conditions/record-matcher.js';
import { ConfigurationError, quote } from '../errors.js';
import { isPending } from '../foundation/maybe-promise.js';
import { describeValue, isRecord } from '../foundation/option-checks.js';
import type { CompiledType } from './compile-type.js';
import { bareName } from './spellings.js';

// What `checkNew` and `checkChange` judge. No grant is looked at here, so each error shows for every user.

/** The type's fields, as a record will hold them. One that is not known is `undefined`. */
export type Draft = Readonly<Record<string, unknown>>;

/** Without its id. */
export function draftOfNew(type: CompiledType, given: unknown): Draft {
  const fields = [...type.fields].filter(([field]) => field !== type.idField);
  const draft = apply(type, fields, {}, recordOf(given, 'checkNew'), 'checkNew');
  const isEmpty = Object.values(draft).every((value) => value === undefined);
  if (fields.length === 0 || !isEmpty || type.scopes.size === 0) return draft;
  throw new ConfigurationError(
    `checkNew was given none of the fields that the scopes of ${quote(type.name)} can name. Give ${fields.map(([field]) => quote(field)).join(', ')} as they will be stored, and null for NULL.`,
  );
}

/** With the id of `before`. A field that is `undefined` in the patch stays as it is, as in an ORM. */
export function draftOfChange(type: CompiledType, before: unknown, patch: unknown): Draft {
  const stored = recordOf(before, 'checkChange');
  if (before === patch) {
    throw new ConfigurationError(
      'checkChange was given one object as the record and as the patch. Call it before merge or Object.assign, which overwrite the record as it was.',
    );
  }
  const fields = [...type.fields].filter(([field]) => field !== type.idField);
  const draft = apply(type, fields, stored, recordOf(patch, 'checkChange'), 'checkChange');
  return { ...draft, [type.idField]: fieldOf(stored, type.idField) };
}

export function changesId(
  { idField, idType }: CompiledType,
  before: object,
  patch: object,
): boolean {
  const id = toFieldValue(idType, fieldOf(before, idField));
  return Object.entries({ ...patch, [idField]: fieldOf(patch, idField) }).some(
    ([key, value]) =>
      value !== undefined &&
      key.toLowerCase() === idField.toLowerCase() &&
      (id === undefined || toFieldValue(idType, value) !== id),
  );
}

function recordOf(given: unknown, method: string): object {
  if (isRecord(given) && !isPending<unknown>(given)) return given;
  throw new ConfigurationError(
    `${method} was given ${describeValue(given)}. Give it the fields of one record, and await a promise first.`,
  );
}

function apply(
  type: CompiledType,
  fields: readonly [string, FieldType][],
  before: object,
  patch: object,
  method: string,
): Draft {
  const others = Object.entries(patch).filter(
    ([key, value]) => value !== undefined && (key.includes('.') || !type.fields.has(key)),
  );
  const entries = fields.map(([field, fieldType]): [string, unknown] => {
    const given = fieldOf(patch, field);
    const value = given === undefined ? fieldOf(before, field) : storedAs(fieldType, given);
    if (given !== undefined && value === undefined) {
      throw new ConfigurationError(
        `${method} was given ${describeValue(given)} for ${quote(field)}, which is no ${fieldType}${fieldType === 'date' ? ', or has no time zone' : ''}. Validate the input first, and give the value that will be stored.`,
      );
    }
    const [other] = others.find((each) => setsOtherwise(each, field, fieldType, value)) ?? [];
    if (other === undefined) return [field, value];
    throw new ConfigurationError(
      `${method} cannot tell what ${quote(other)} does to the field ${quote(field)}. Give ${quote(field)} as it will be stored, and leave ${quote(other)} out.`,
    );
  });
  return Object.fromEntries(entries);
}

function storedAs(type: FieldType, value: unknown): FieldValue | null | undefined {
  return value === null ? null : toFieldValue(type, value);
}

/**
 * An ORM also sets `spaceId` from `space: { id: 9 }`, from `space_id` or from `$set`. Such a key
 * would move the record past the check, unless it agrees with the value that is checked.
 */
function setsOtherwise(
  [key, given]: [string, unknown],
  field: string,
  type: FieldType,
  checked: unknown,
): boolean {
  if (key.startsWith('$')) return true;
  const [name, fieldName] = [bareName(key), bareName(field)];
  if (name !== fieldName && `${name}id` !== fieldName)
    return field.startsWith(`${key}.`) && given !== null && !isRecord(given);
  // Prisma's `{ connect }` is safe only alone, since a `create` beside it would win.
  const isConnect = isRecord(given) && 'connect' in given;
  const related = isConnect ? (Object.keys(given).length === 1 ? given.connect : undefined) : given;
  const value = storedAs(type, isRecord(related) ? (related.id ?? related) : related);
  return value === undefined || value !== storedAs(type, checked);
}
