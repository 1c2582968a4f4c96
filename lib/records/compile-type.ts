import type { Asked } from '../conditions/condition.js';
import type { FieldType } from '../conditions/field-types.js';
import type { Fields } from '../conditions/read-condition.js';
import type { Link, RecordSource, RecordTable } from '../conditions/rule-tree.js';
import { ConfigurationError, messageOf, quote } from '../errors.js';
import type { GuardedField, GuardedType } from '../fields/guarded-type.js';
import { func, isPlainObject, must, recordOf, text } from '../foundation/option-checks.js';
import { isWildcard, parseParts, valuesOf, type Part } from '../permissions/parts.js';
import { checkMembers, WORD, type Given } from './given-type.js';
import { namesOfType } from './spellings.js';

/** A scope or a limit. */
export interface NamedCondition {
  /** Its key in `scopes` or `limits`. */
  readonly name: string;
  /** Such as `the scope "own"`, for a denial's reason. */
  readonly label: string;
  /** Such as `The scope "own" of "doc"`, for errors. */
  readonly source: string;
  /** The actions that a limit names, folded. Unset for a scope, and for a limit on every action. */
  readonly actions?: readonly string[] | undefined;
  /** Set for the limit that `tenantField` stands for. */
  readonly isTenant?: boolean;
  give(subject: object, asked: Asked, tenant: string | undefined): unknown;
}

export type Limit = NamedCondition;

/** A record type or a join table that has been checked, but for its relations. */
export interface DeclaredType extends GuardedType {
  /** As the app wrote it. `linkTypes` checks it, and fills `links`. */
  readonly related: unknown;
  readonly links: Map<string, Link>;
  /** Without it, there is no `table`. */
  readonly hasSource: boolean;
}

/** One that has an id, and so permissions. */
export interface CompiledType extends DeclaredType {
  /** The folded parts of its name. The action, the id and the scope follow them. */
  readonly path: readonly string[];
  /** What an app may take for that name. */
  readonly bareNames: ReadonlySet<string>;
  readonly tenantField: string | undefined;
  readonly idField: string;
  readonly idType: FieldType;
  /** By their folded names. */
  readonly scopes: ReadonlyMap<string, NamedCondition>;
  readonly limits: readonly Limit[];
  readonly load: ((id: string | number) => unknown) | undefined;
  readonly caseSensitive: boolean;
}

export interface TypeSettings {
  readonly caseSensitive: boolean;
  readonly needsTenantField: boolean;
}

export const ID_TYPES: readonly FieldType[] = ['string', 'integer', 'bigint', 'uuid', 'objectId'];
const NEED_AN_ID = ['scopes', 'limits', 'guardedFields', 'tenantField'] as const;

const checkSource = must(
  'what fromSql, fromTypeOrm or another source function gives',
  (value) => typeof (value as RecordSource | null)?.open === 'function',
);

const checkName = must(
  'the start of a permission, such as "doc" or "system:user"',
  (value) => typeof value === 'string' && value.split(':').every((part) => WORD.test(part)),
);

export function fold(value: string, { caseSensitive }: { caseSensitive: boolean }): string {
  return caseSensitive ? value : value.toLowerCase();
}

/** `place` is such as `records[0]`. */
export function compileType(instance: object, place: string, settings: TypeSettings): DeclaredType {
  const given = instance as Given;
  checkName(given.name, `${place}.name`);
  try {
    checkMembers(given);
    const fields = new Map(Object.entries(given.fields));
    const { name, idField = 'id' } = given;
    const declared = declare(given, fields, idField || undefined);
    if (idField === false) return asJoinTable(given, declared);
    const idType = idTypeOf(fields, idField, 'idField');
    if (idField.includes('.'))
      throw new Error('Its idField must be a property of the record itself.');
    const load = (id: string | number): unknown =>
      given.load!(idType === 'bigint' ? BigInt(id) : id);
    return Object.assign(declared, {
      path: fold(name, settings).split(':'),
      bareNames: namesOfType(name),
      tenantField: given.tenantField || undefined,
      idField,
      idType,
      scopes: scopesOf(given, settings),
      limits: [...tenantLimitOf(given, fields, settings), ...limitsOf(given, settings)],
      load: given.load && load,
      caseSensitive: settings.caseSensitive,
    }) satisfies CompiledType;
  } catch (error) {
    throw new ConfigurationError(`In the record type ${quote(given.name)}: ${messageOf(error)}`);
  }
}

export function hasId(type: DeclaredType): type is CompiledType {
  return type.idField !== undefined;
}

function declare(given: Given, fields: Fields, idField: string | undefined): DeclaredType {
  const { name, related, recordSource } = given;
  if (recordSource !== undefined) checkSource(recordSource, 'recordSource');
  let table: RecordTable | undefined;
  return {
    name,
    idField,
    fields,
    related,
    guardedFields: guardedFieldsOf(given),
    links: new Map(),
    hasSource: recordSource !== undefined,
    // Not at once, since an ORM may connect as late as `onModuleInit`.
    get table(): RecordTable {
      try {
        return (table ??= recordSource!.open({ name, idField, fields }));
      } catch (error) {
        throw new ConfigurationError(
          `In the "recordSource" of ${quote(name)}: ${messageOf(error)}`,
        );
      }
    },
  };
}

function asJoinTable(given: Given, declared: DeclaredType): DeclaredType {
  const ignored = NEED_AN_ID.find((member) => Object.keys(given[member] || {}).length > 0);
  const member = ignored ?? (given.load && 'load');
  if (!member) return declared;
  throw new Error(
    `With "idField: false" it has no permissions, so its ${quote(member)} would not be enforced. Give it an id, or put that into the condition of "some".`,
  );
}

function guardedFieldsOf({ guardedFields = {} }: Given): GuardedField[] {
  return Object.entries(guardedFields).map(([field, { read, write }]) => ({ field, read, write }));
}

function idTypeOf(fields: Fields, field: string, option: string): FieldType {
  text(field, option);
  const type = fields.get(field);
  if (type && ID_TYPES.includes(type)) return type;
  throw new Error(
    `Its ${option} is ${quote(field)}, so "fields" must give that as one of ${ID_TYPES.join(', ')}.`,
  );
}

function scopesOf(given: Given, settings: TypeSettings): Map<string, NamedCondition> {
  const scopes = new Map<string, NamedCondition>();
  for (const scope of conditionsOf(given, 'scope')) {
    const key = fold(scope.name, settings);
    if (!WORD.test(key) || scopes.has(key))
      throw new Error(`No grant can name ${scope.label} alone. Give it one word of its own.`);
    scopes.set(key, scope);
  }
  return scopes;
}

function limitsOf(given: Given, settings: TypeSettings): Limit[] {
  return conditionsOf(given, 'limit').map((limit) => {
    const [action, more] = parseParts(fold(limit.name, settings)) as [Part, Part?];
    const actions = isWildcard(action) ? undefined : valuesOf(action);
    if (more !== undefined || actions?.some((each) => !WORD.test(each))) {
      throw new Error(
        `No action would meet ${limit.label}. Name it by actions alone, as in "edit,delete", or "*".`,
      );
    }
    return { ...limit, actions };
  });
}

function conditionsOf(given: Given, kind: 'scope' | 'limit'): NamedCondition[] {
  const { [`${kind}s` as const]: functions = {} } = given;
  recordOf(func)(functions, `${kind}s`);
  if (!isPlainObject(functions))
    throw new Error(`What "${kind}s" inherits would be ignored. Make it a plain object.`);
  return Object.keys(functions).map((name) => ({
    name,
    label: `the ${kind} ${quote(name)}`,
    source: `The ${kind} ${quote(name)} of ${quote(given.name)}`,
    give: (subject, asked) => functions[name]!(subject, asked),
  }));
}

function tenantLimitOf(
  { name, tenantField }: Given,
  fields: Fields,
  { needsTenantField }: TypeSettings,
): Limit[] {
  if (tenantField === undefined && needsTenantField) {
    throw new Error(
      'The app has tenants. Name the field that holds the tenant in "tenantField", or set that to false if all tenants share these records.',
    );
  }
  if (tenantField === undefined || tenantField === false) return [];
  idTypeOf(fields, tenantField, 'tenantField');
  return [
    {
      name: tenantField,
      label: "the subject's tenant",
      source: `The tenantField of ${quote(name)}`,
      give: (_subject, _asked, tenant) => ({ [tenantField]: tenant }),
      isTenant: true,
    },
  ];
}
