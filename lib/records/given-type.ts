import type { Asked } from '../conditions/condition.js';
import { FIELD_TYPES, type FieldType } from '../conditions/field-types.js';
import type { RecordSource } from '../conditions/rule-tree.js';
import { quote } from '../errors.js';
import { didYouMean } from '../foundation/did-you-mean.js';
import {
  func,
  isPlainObject,
  must,
  oneOf,
  recordOf,
  shape,
  type Check,
} from '../foundation/option-checks.js';

type Give = (subject: object, asked: Asked) => unknown;

/** A record type as the app has written it. */
export interface Given {
  name: string;
  fields: Record<string, FieldType>;
  idField?: string | false;
  tenantField?: string | false;
  recordSource?: RecordSource;
  related?: unknown;
  scopes?: Record<string, Give>;
  limits?: Record<string, Give>;
  guardedFields?: Record<string, { read?: string; write?: string }>;
  load?: (id: unknown) => unknown;
}

const FIELD = /^[\p{ID_Start}_]\p{ID_Continue}*(?:\.[\p{ID_Start}_]\p{ID_Continue}*)*$/u;
export const WORD = /^[^\s:,*?{}]+$/;
/** A class has other members too, so only these slips can be told from them. */
const SLIPS = /^(?:limit|scope|tenantfield|idfield|guard(?:ed)?field)s?$/i;
const OPTIONAL = ['limits', 'scopes', 'tenantField', 'idField', 'guardedFields'];

const checkAction = must(
  'one action, such as "readSalary", with no type before it',
  (value) => typeof value === 'string' && WORD.test(value),
);

/** A misspelt constant gives `{ read: undefined }`, which would leave the field open. */
const checkGuard: Check = (value, path) => {
  const named = ['read', 'write'].filter((use) => use in Object(value));
  shape({ read: checkAction, write: checkAction }, named)(value, path);
  must('an object with "read", "write" or both', () => named.length > 0)(value, path);
};

export function checkMembers(given: Given): void {
  recordOf(oneOf(...FIELD_TYPES))(given.fields, 'fields');
  if (given.load !== undefined) func(given.load, 'load');
  const slip = Object.keys(given).find(
    (key) => SLIPS.test(key) && !OPTIONAL.includes(key) && isUnset(given, key),
  );
  if (slip) throw new Error(`${quote(slip)} would be ignored. ${didYouMean(slip, OPTIONAL)}`);
  const { guardedFields = {} } = given;
  recordOf(checkGuard)(guardedFields, 'guardedFields');
  if (!isPlainObject(guardedFields))
    throw new Error('What "guardedFields" inherits would be ignored. Make it a plain object.');
  const odd = Object.keys({ ...given.fields, ...guardedFields }).find(
    (field) => field === 'anyOf' || !FIELD.test(field),
  );
  if (odd !== undefined)
    throw new Error(
      `${quote(odd)} cannot be a field. Name a property, as in "ownerId" or "audit.createdBy".`,
    );
}

function isUnset(given: Given, slip: string): boolean {
  const start = slip.slice(0, 2).toLowerCase();
  return given[OPTIONAL.find((name) => name.startsWith(start)) as keyof Given] === undefined;
}
