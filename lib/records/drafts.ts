import { toFieldValue, type FieldType, type FieldValue } from '../conditions/field-types.js';
import { isMongooseDocument } from '../conditions/mongoose-document.js';
import { fieldOf } from '../conditions/record-tests.js';
import { ConfigurationError, quote } from '../errors.js';
import { keysOfField } from '../fields/guarded-type.js';
import { bareName } from '../foundation/bare-name.js';
import { idText } from '../foundation/id-text.js';
import { describeValue, isRecord } from '../foundation/option-checks.js';
import type { CompiledType } from './compile-type.js';
import { inputOf, recordOf, refuseUnsetting } from './inputs.js';
import type { PermittedSource } from './permitted-source.js';

// What `checkNew` and `checkChange` judge. No grant is looked at here, so each error shows for every user.

/** The type's fields, as a record will hold them. One that is not known is `undefined`. */
export type Draft = Readonly<Record<string, unknown>>;

/** Without its id, unless that is also a link, as for a profile that shares its user's key. */
export function draftOfNew(type: CompiledType, given: unknown, method = 'checkNew'): Draft {
  const isLink = [...type.links.values()].some(
    ({ kind, field }) => kind === 'by' && field === type.idField,
  );
  const fields = isLink ? [...type.fields] : fieldsBesideId(type);
  const draft = apply(type, fields, {}, inputOf(type, given, method), method);
  const isEmpty = Object.values(draft).every((value) => value === undefined);
  if (fields.length === 0 || !isEmpty || type.scopes.size === 0) return draft;
  throw new ConfigurationError(
    `${method} was given none of the fields that the scopes of ${quote(type.name)} can name. Give ${fields.map(([field]) => quote(field)).join(', ')} as they will be stored, and null for NULL.`,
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
  const changes = inputOf(type, patch, 'checkChange', stored);
  if (isMongooseDocument(stored)) refuseUnsetting(type, changes);
  const draft = apply(type, fieldsBesideId(type), stored, changes, 'checkChange');
  const id = fieldOf(stored, type.idField);
  if (id !== undefined) refuseOtherKeys(type, changes, type.idField, id, 'checkChange');
  // A JSON column is replaced as a whole, where an embedded object is merged.
  const lost = Object.keys(draft).find(
    (field) =>
      fieldOf(changes, field) === undefined && fieldOf(changes, field.split('.')[0]!) !== undefined,
  );
  if (lost === undefined) return { ...draft, [type.idField]: id };
  throw new ConfigurationError(
    `checkChange cannot tell whether the patch keeps ${quote(lost)}, since it sets the object around it. Give that field too.`,
  );
}

/**
 * Which fields a scope needs is known only for those who hold it. So that an admin's test shows
 * a missing field too, it is logged. The id and the tenant are needed for sure.
 */
export function completeDraft(
  { rule, warn }: PermittedSource,
  draft: Draft,
  method: string,
): Draft {
  const { idField, tenantField, guardedFields } = rule.type;
  const missing = Object.keys(draft).filter((field) => draft[field] === undefined);
  const needed = missing.find((field) => field === idField || field === tenantField);
  if (needed !== undefined) {
    throw new ConfigurationError(
      `The record given to ${method} lacks the field ${quote(needed)}. Give it as it is or will be stored.`,
    );
  }
  // Most users must leave a guarded field out.
  const unguarded = missing.filter(
    (name) => !guardedFields.some(({ field, write }) => write && field === name),
  );
  if (unguarded.length === 0) return draft;
  warn(
    `${method} for ${quote(rule.permission)} was given a record that lacks some of the type's fields.`,
    () =>
      `It will fail for any user whose scope or limit needs ${unguarded.map(quote).join(' or ')}. Give each as it will be stored, and null for NULL.`,
  );
  return draft;
}

export function changesId(
  { idField, idType }: CompiledType,
  before: object,
  patch: object,
): boolean {
  const given = fieldOf(patch, idField);
  if (given === undefined) return false;
  const id = toFieldValue(idType, given);
  return id === undefined || id !== toFieldValue(idType, fieldOf(before, idField));
}

function fieldsBesideId({ fields, idField }: CompiledType): [string, FieldType][] {
  return [...fields].filter(([field]) => field !== idField);
}

function apply(
  type: CompiledType,
  fields: readonly [string, FieldType][],
  before: object,
  patch: object,
  method: string,
): Draft {
  const entries = fields.map(([field, fieldType]): [string, unknown] => {
    if (field.includes('.') && field in patch) {
      throw new ConfigurationError(
        `${method} was given the key ${quote(field)}, which an ORM may ignore. Give it inside the object ${quote(field.split('.')[0]!)}.`,
      );
    }
    const given = toStored(type, field, fieldOf(patch, field), fieldOf(before, field));
    const value = given === undefined ? fieldOf(before, field) : storedAs(fieldType, given);
    // One ORM stores the text "false" as true, and another stores 1 as false.
    const isSure = fieldType === 'boolean' ? given === value : value !== undefined;
    if (given !== undefined && !isSure) {
      const zone = fieldType === 'date' ? ', or has no time zone' : '';
      throw new ConfigurationError(
        `${method} was given ${describeValue(given)} for ${quote(field)}, which is no ${fieldType}${zone}. Validate the input first, and give the value that will be stored.`,
      );
    }
    refuseOtherKeys(type, patch, field, value, method);
    return [field, value];
  });
  return Object.fromEntries(entries);
}

/** A value that the field cannot hold is left for the caller to refuse, since an ORM may convert it. */
function toStored(type: CompiledType, field: string, given: unknown, stored: unknown): unknown {
  const isPlain = given !== undefined && storedAs(type.fields.get(field)!, given) !== undefined;
  return isPlain && type.hasSource && type.table.toStored
    ? type.table.toStored(field, given, stored)
    : given;
}

function storedAs(type: FieldType, value: unknown): FieldValue | null | undefined {
  return value === null ? null : toFieldValue(type, value);
}

function refuseOtherKeys(
  type: CompiledType,
  patch: object,
  field: string,
  checked: unknown,
  method: string,
): void {
  const { fields } = type;
  const names = keysOfField(type, field);
  const [other] =
    entriesAround(field, patch, '').find(
      (entry) => !fields.has(entry[0]) && setsOtherwise(entry, names, fields.get(field)!, checked),
    ) ?? [];
  if (other === undefined) return;
  throw new ConfigurationError(
    `${method} cannot tell what ${quote(other)} does to the field ${quote(field)}. Give ${quote(field)} as it will be stored, and leave ${quote(other)} out.`,
  );
}

/** What the patch sets, at its top and in each embedded object on the way to the field. */
function entriesAround(field: string, object: object, prefix: string): [string, unknown][] {
  return Object.entries(object).flatMap(([key, value]): [string, unknown][] => {
    const path = prefix + key;
    const isOnTheWay = isRecord(value) && field.startsWith(`${path}.`);
    if (value === undefined) return [];
    return [[path, value], ...(isOnTheWay ? entriesAround(field, value, `${path}.`) : [])];
  });
}

/**
 * An ORM also sets `spaceId` from `space: { id: 9 }`, from `space_id` or from `$set`, and
 * `Object.assign` lets a record inherit from `__proto__`. Such a key would move the record past the
 * check, unless it agrees with the value that is checked. `names` are the field and its relations.
 */
function setsOtherwise(
  [key, given]: [string, unknown],
  names: readonly string[],
  type: FieldType,
  checked: unknown,
): boolean {
  const field = names[0]!;
  if (/(?:^|\.)(?:\$|__proto__$)/.test(key)) return true;
  if (field.startsWith(`${key}.`)) return given !== null && !isRecord(given);
  const [name, fieldName] = [bareName(key), bareName(field)];
  if (!names.some((each) => bareName(each) === name) && `${name}id` !== fieldName) return false;
  const value = storedAs(type, idOf(given));
  return value === undefined || value !== storedAs(type, checked);
}

/** Of `{ id }` alone. From any other object an ORM may make a new related record, or find another. */
function idOf(given: unknown): unknown {
  if (!isRecord(given) || idText(given) !== undefined) return given;
  const [only, ...more] = Object.entries(given).filter(([, value]) => value !== undefined);
  return only?.[0] === 'id' && more.length === 0 ? only[1] : undefined;
}
