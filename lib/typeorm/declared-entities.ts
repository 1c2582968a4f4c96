import { getMetadataArgsStorage } from 'typeorm';
import type { RecordTypeInfo } from '../adapter/index.js';
import type { FieldMapping } from './field-mapping.js';

// A `where` is not told its entity, but TypeORM keeps a list of what every decorator has declared.

interface Entity {
  readonly name: string;
  /** For those of the type's fields that it has. */
  readonly mappings: ReadonlyMap<string, FieldMapping>;
}

interface Declared {
  readonly target: unknown;
  readonly propertyName: string;
}

type Relation = ReturnType<typeof getMetadataArgsStorage>['relations'][number];

type Class = abstract new () => object;

/** Reading that list takes long. It grows only if a module is loaded late. */
const known = new WeakMap<object, { tableCount: number; entities: Entity[] }>();

/**
 * How each entity that the query may be for stores the field. `find` names its alias after the
 * entity. Without that there are two guesses, each with a list of its own: the entities that have all
 * of the type's fields, and those named like the type, since one of its fields may be a getter.
 */
export function declaredMappings(
  type: RecordTypeInfo,
  alias: string,
  field: string,
): FieldMapping[][] {
  const entities = entitiesFor(type).filter(({ mappings }) => mappings.has(field));
  const aliased = entities.filter(({ name }) => name === alias);
  const complete = entities.filter((entity) => hasAllFields(type, entity));
  const named = entities.filter(({ name }) => isNamedFor(type, name));
  return (aliased.length > 0 ? [aliased] : [complete, named])
    .filter((guess) => guess.length > 0)
    .map((guess) => guess.map(({ mappings }) => mappings.get(field)!));
}

/** An alias `Note` for the type "note" may be the name of an `EntitySchema`, if no class is so named. */
export function mayNameSchema(type: RecordTypeInfo, alias: string): boolean {
  const isOfType = (name: string): boolean => name.toLowerCase().includes(type.name.toLowerCase());
  const isItsClass = (entity: Entity): boolean =>
    entity.name === alias ||
    (isNamedFor(type, alias) && isNamedFor(type, entity.name)) ||
    (isOfType(entity.name) && hasAllFields(type, entity));
  return /^\p{Lu}[^_]+$/u.test(alias) && isOfType(alias) && !entitiesFor(type).some(isItsClass);
}

function hasAllFields({ fields }: RecordTypeInfo, { mappings }: Entity): boolean {
  return mappings.size === fields.size;
}

/** `Note` and `NoteEntity` are, for the types "note" and "wiki:notes". */
function isNamedFor({ name }: RecordTypeInfo, className: string): boolean {
  const stemOf = (text: string): string => text.toLowerCase().replace(/^.*:|s?(?:entity)?$/g, '');
  return stemOf(className) === stemOf(name);
}

function entitiesFor({ fields, idField }: RecordTypeInfo): Entity[] {
  const { tables } = getMetadataArgsStorage();
  if (known.get(fields)?.tableCount !== tables.length) {
    const entities = tables
      .flatMap(({ target }) =>
        typeof target === 'function' ? entityOf(target as Class, fields) : [],
      )
      .filter(({ mappings }) => mappings.has(idField));
    known.set(fields, { tableCount: tables.length, entities });
  }
  return known.get(fields)!.entities;
}

function entityOf(type: Class, fields: RecordTypeInfo['fields']): Entity {
  const mappings = new Map<string, FieldMapping>();
  for (const field of fields.keys()) {
    const mapping = mappingOf(type, field.split('.'));
    if (mapping) mappings.set(field, mapping);
  }
  return { name: type.name, mappings };
}

function mappingOf(type: Class, [name, ...rest]: string[]): FieldMapping | undefined {
  const { columns, embeddeds, relationIds, relations } = getMetadataArgsStorage();
  // If a subclass declares a property again, TypeORM keeps the first declaration.
  const declared = <Args extends Declared>(all: Args[], property = name): Args | undefined =>
    all.find((each) => each.propertyName === property && isOn(type, each));
  const column = declared(columns);
  if (column) return storageOf(column);
  const embedded = declared(embeddeds)?.type();
  if (typeof embedded === 'function') {
    const inner = mappingOf(embedded as Class, rest);
    return inner?.relation ? { ...inner, relation: `${name}.${inner.relation}` } : inner;
  }
  const { relation: named } = declared(relationIds) ?? {};
  const names = new Proxy({}, { get: (_, property) => property });
  const relation = declared(relations, typeof named === 'function' ? String(named(names)) : named);
  return relation && foreignKeyOf(type, relation, rest[0]);
}

/** `property` is the `id` of `owner.id`, and is unset for the relation itself or its `@RelationId`. */
function foreignKeyOf(type: Class, relation: Relation, property?: string): FieldMapping {
  const { columns, joinColumns, relations } = getMetadataArgsStorage();
  const isOfRelation = (each: Declared): boolean =>
    each.propertyName === relation.propertyName && isOn(type, each);
  const joins = joinColumns.filter(isOfRelation);
  // Of a one-to-one relation's two sides, only the one with `@JoinColumn` has the foreign key.
  const isOwner = relation.relationType === 'one-to-one' && joins.length > 0;
  if (relation.relationType !== 'many-to-one' && !isOwner) return { needsJoin: true };
  // Of a relation that is declared again, TypeORM does take the subclass's target.
  const related = classOf(relations.findLast(isOfRelation)!.type);
  const ofRelated = columns.filter((each) => related && isOn(related, each));
  const referenced = joins.flatMap((each) => each.referencedColumnName ?? []);
  const keys = ofRelated.filter(({ propertyName, options }) =>
    referenced.length > 0 ? referenced.includes(propertyName) : options.primary,
  );
  const keyNames = new Set(keys.map((each) => each.propertyName));
  // A foreign key holds what the related entity's key does.
  if (property !== undefined) {
    const key = ofRelated.find((each) => each.propertyName === property);
    if (key && !keyNames.has(property)) return { needsJoin: true };
    return { ...(key && storageOf(key)), isOfRelated: true };
  }
  if (keyNames.size > 1) return { needsJoin: true };
  const [key] = keys;
  if (!key) return { relation: relation.propertyName };
  return { ...storageOf(key), relation: `${relation.propertyName}.${key.propertyName}` };
}

function isOn(type: Class, { target }: Declared): boolean {
  return typeof target === 'function' && (target === type || type.prototype instanceof target);
}

function storageOf({ options }: { options: object }): FieldMapping {
  const { transformer, query, type, array } = options as FieldMapping & { array?: boolean };
  return { transformer, query, type, isArray: array };
}

/** A relation gives its class through a function, or by its name. */
function classOf(given: unknown): Class | undefined {
  const named: unknown = typeof given === 'function' ? (given as () => unknown)() : given;
  const { target } =
    getMetadataArgsStorage().tables.find(({ target, name }) =>
      [target, name, (target as Class).name].includes(named as string),
    ) ?? {};
  return typeof target === 'function' ? (target as Class) : undefined;
}
