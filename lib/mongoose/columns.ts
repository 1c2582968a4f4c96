import { ConfigurationError, type FieldType, type TypeFields } from '../adapter/index.js';
import { fixedDefaultOf } from './defaults.js';
import { schemaOf, stopsOf, type AnyModel, type SchemaPath, type Stop } from './model.js';
import { storageOf, type Storage } from './storage.js';

/** By the field's name. */
export type Columns = ReadonlyMap<string, Storage>;

const WHOLE_NUMBERS = ['Number', 'Int32', 'BigInt'];

/** The kinds of path that can hold each type of field. A `Mixed` path can hold any. */
const KINDS: Record<FieldType, readonly string[]> = {
  string: ['String'],
  integer: WHOLE_NUMBERS,
  bigint: WHOLE_NUMBERS,
  number: ['Number', 'Int32', 'Double', 'Decimal128'],
  boolean: ['Boolean'],
  date: ['Date'],
  uuid: ['UUID'],
  objectId: ['ObjectId'],
};

/** These hold an object of the driver, and it is usual for a getter to make text or a number of it. */
const WRAPPED_KINDS = ['ObjectId', 'UUID', 'Decimal128', 'Double'];

/** All of them, so that a mistake fails for every user, and not only for those with its scope. */
export function columnsOf(caller: string, { fields }: TypeFields, model: AnyModel): Columns {
  const entries = [...fields].map(([field, type]): [string, Storage] => {
    const stops = stopsOf(schemaOf(model), field);
    const last = stops.findLast(({ isVariant }) => !isVariant)!;
    const whenMissing = fixedDefaultOf(stops, field);
    const problem = last.path
      ? stops.map((stop) => problemAt(stop, type, whenMissing !== undefined)).find(Boolean)
      : missingPath(last, field);
    if (!problem)
      return [field, { ...storageOf(type, last.path!.instance, model.base), whenMissing }];
    throw new ConfigurationError(
      `${caller} cannot use the field "${field}" of the model ${model.modelName}. ${problem}`,
    );
  });
  return new Map(entries);
}

function missingPath({ schema, prefix }: Stop, field: string): string {
  const name = field.slice(prefix.length);
  if (Object.hasOwn(schema.aliases, name))
    return `It is an alias, which is not stored. Name "${prefix}${schema.aliases[name]}" instead.`;
  if (field === 'id')
    return `MongoDB stores "_id", and "id" is only a virtual. Set idField = '_id', and name "_id" in "fields".`;
  return 'The schema has no such path that holds one stored value. Add it, or give the model that has it.';
}

function problemAt(
  { schema, prefix, path, isField }: Stop,
  type: FieldType,
  hasFixedDefault: boolean,
): string | undefined {
  if (!path) return undefined;
  const { instance } = path;
  if (instance.endsWith('Array'))
    return 'It is an array, or lies in one, and a rule compares one value. Store the items in a collection of their own, and declare a relation.';
  if (instance !== 'Mixed' && !(isField ? KINDS[type] : ['Embedded']).includes(instance)) {
    const fitting = Object.entries(KINDS).find(([, kinds]) => kinds.includes(instance))?.[0];
    const fix = isField && fitting ? `Declare it as '${fitting}'` : 'Name another path';
    return `It is declared as '${type}', and the schema has a path of the type ${instance} there. ${fix} in "fields".`;
  }
  if (instance === 'Mixed' && isField && type === 'objectId')
    return 'Its path is Mixed, so Mongoose would store an id as text. Give it the type Schema.Types.ObjectId, and not Types.ObjectId.';
  if (path.getters.length > 0 && !WRAPPED_KINDS.includes(instance))
    return 'It has a getter, so a check would see another value than a list. Move the getter to a virtual.';
  const isAlwaysStored =
    prefix === '' &&
    ['_id', schema.discriminatorMapping?.key].some((key) => key && schema.paths[key] === path);
  if (!isAlwaysStored && !hasFixedDefault && fillsLoadedDocuments(path))
    return 'Mongoose fills in its default when it loads a document that lacks it, and a filter cannot know that value. Keep the default to new documents: default() { return this.isNew ? value : undefined; }';
  return undefined;
}

/** A function must ask for `isNew`, since one that gives the current user gives nothing at start-up. */
function fillsLoadedDocuments({ defaultValue }: SchemaPath): boolean {
  if (typeof defaultValue !== 'function') return (defaultValue ?? null) !== null;
  let hasAsked = false;
  const isNew = { get: (): boolean => ((hasAsked = true), false) };
  const loaded = Object.defineProperties({}, { isNew, $isNew: isNew });
  try {
    return (defaultValue.call(loaded, loaded) ?? null) !== null || !hasAsked;
  } catch {
    return true;
  }
}
