import { getMetadataArgsStorage } from 'typeorm';
import type { RecordTypeInfo } from '../adapter/index.js';
import type { FieldMapping } from './field-mapping.js';

// A `where` is not told its entity, but TypeORM keeps a list of what every decorator has declared.

interface Entity {
  readonly name: string;
  readonly mappings: ReadonlyMap<string, FieldMapping>;
}

type Class = abstract new () => object;

/** Reading that list takes long. It grows only if a module is loaded late. */
const known = new WeakMap<object, { tableCount: number; entities: Entity[] }>();

/**
 * How each entity that the query may be for stores the field. `find` names its alias after the
 * entity. A write has no alias, and may be for any entity that has all of the type's fields.
 */
export function declaredMappings(
  { name: typeName, fields }: RecordTypeInfo,
  alias: string,
  field: string,
): FieldMapping[] {
  const { tables } = getMetadataArgsStorage();
  if (known.get(fields)?.tableCount !== tables.length) {
    const entities = tables.flatMap(({ target }) => entityWith([...fields.keys()], target) ?? []);
    known.set(fields, { tableCount: tables.length, entities });
  }
  const { entities } = known.get(fields)!;
  const named = entities.filter(({ name }) => name === alias);
  // An alias `Note` for the type "note" is the name of an `EntitySchema`, if no class is so named.
  const isOfType = (name: string): boolean => name.toLowerCase().includes(typeName.toLowerCase());
  const isOfSchema =
    /^\p{Lu}[^_]+$/u.test(alias) && isOfType(alias) && !entities.some(({ name }) => isOfType(name));
  return (named.length > 0 || isOfSchema ? named : entities).map(({ mappings }) =>
    mappings.get(field)!,
  );
}

function entityWith(fields: readonly string[], target: unknown): Entity | undefined {
  if (typeof target !== 'function') return undefined;
  const mappings = new Map<string, FieldMapping>();
  for (const field of fields) {
    const mapping = mappingOf(target as Class, field.split('.'));
    if (!mapping) return undefined;
    mappings.set(field, mapping);
  }
  return { name: target.name, mappings };
}

function mappingOf(type: Class, [name, ...rest]: string[]): FieldMapping | undefined {
  const { columns, embeddeds, relationIds, relations } = getMetadataArgsStorage();
  const declares =
    (property: string | undefined) =>
    ({ target, propertyName }: { target: unknown; propertyName: string }): boolean =>
      propertyName === property &&
      typeof target === 'function' &&
      (target === type || type.prototype instanceof target);
  const column = columns.findLast(declares(name));
  if (column) {
    const { transformer, query } = column.options as FieldMapping;
    return { transformer, query };
  }
  const embedded = embeddeds.find(declares(name))?.type();
  if (typeof embedded === 'function') return mappingOf(embedded as Class, rest);
  const { relation } = relationIds.find(declares(name)) ?? {};
  if (relation === undefined) return relations.some(declares(name)) ? {} : undefined;
  const names = new Proxy({}, { get: (_, property) => property });
  const related = typeof relation === 'string' ? relation : String(relation(names));
  const isToOne = relations.find(declares(related))?.relationType.endsWith('-to-one');
  return isToOne ? { relation: related } : {};
}
