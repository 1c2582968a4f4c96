import { isMongooseDocument, type MongooseDocument } from '../conditions/mongoose-document.js';
import { ConfigurationError, quote } from '../errors.js';
import { isPlainObject } from '../foundation/option-checks.js';
import { guardsOf, keysOfField, type GuardedType } from './guarded-type.js';
import type { KeyTree } from './key-tree.js';
import { showsGuardedField } from './loaded-records.js';
import { propertiesOf, type Properties } from './properties.js';

// A copy of some objects would still hold what it was meant to leave out. No grant is looked at
// here, so each error shows for every user.

export function refuseUnmaskable(type: GuardedType, keys: KeyTree, record: object): void {
  if (isMikroOrmEntity(record)) {
    throw new ConfigurationError(
      `mask cannot copy a ${quote(type.name)} that MikroORM manages, since the copy would show related entities that the original does not. Give it wrap(entity).toObject().`,
    );
  }
  const alias = unresolvedAlias(type, record);
  if (alias !== undefined) {
    throw new ConfigurationError(
      `${quote(type.name)} guards ${quote(alias)}, which is an alias in its schema. Guard the path that is stored, or give the type a "recordSource" of fromMongoose.`,
    );
  }
  const hidden = keyBehindGetter(keys, record);
  if (hidden !== undefined) {
    throw new ConfigurationError(
      `mask cannot take ${quote(hidden)} out of this ${quote(type.name)}, since a getter or a "toJSON" would still show it. Give it an object that has its fields as own properties, such as row.get({ plain: true }) in Sequelize.`,
    );
  }
  const wrapper = keyAroundFields(type, keys, record);
  if (wrapper === undefined) return;
  throw new ConfigurationError(
    `mask was given an object that has no id, and seems to hold fields of a ${quote(type.name)} under ${quote(wrapper)}. Give it the record itself with its id, or an array of records.`,
  );
}

/** Or a reference to one. What it shows of its relations is kept outside of its properties. */
export function isMikroOrmEntity(record: object): boolean {
  return '__helper' in record && '__meta' in record;
}

/** A getter over an own `_salary` is no such key, since that property is left out. */
export function keyBehindGetter(keys: KeyTree, object: object): string | undefined {
  // A function that is the object's own is bound to the original.
  const isBound =
    Object.hasOwn(object, 'toJSON') && typeof (object as Properties).toJSON === 'function';
  for (const name of keys.names) {
    if (isBound) return name;
    if (Object.hasOwn(object, name)) continue;
    if (showsFromInside(object, name)) return name;
    if (!(name in object)) continue;
    const node = keys.at(name)!;
    // The getter of a relation may be TypeORM's, which would send a query.
    if (node.actions.length + node.actionsInside.length === 0) continue;
    if (Object.keys(propertiesOf(object)).some((key) => keys.at(key) === node)) continue;
    if (isMongooseDocument(object) && !isComputed(object, name)) continue;
    if ((object as Properties)[name] !== undefined) return name;
  }
  return undefined;
}

/** A class may keep its fields in `props`, and its `toJSON` may show them under any name. */
function showsFromInside(object: object, name: string): boolean {
  const { toJSON } = object as Properties;
  if (typeof toJSON !== 'function' || isMongooseDocument(object)) return false;
  const holds = (value: unknown): boolean => isPlainObject(value) && value[name] !== undefined;
  const holders = Object.keys(object).filter((key) => holds((object as Properties)[key]));
  if (holders.length === 0) return false;
  const shown = (toJSON.call(object) ?? {}) as Properties;
  // What stays in its place is a key of another object, as in `notify.salary`.
  return shown[name] !== undefined || !holders.every((key) => holds(shown[key]));
}

/** An alias is a virtual too, but shows nothing once its path is gone. */
function isComputed({ schema }: MongooseDocument, name: string): boolean {
  return !!schema.virtualpath(name) && !Object.hasOwn(schema.aliases, name);
}

/** As in `{ items, total }`, a class that keeps its fields in `props`, or a raw row's `u_salary`. */
function keyAroundFields(type: GuardedType, keys: KeyTree, record: object): string | undefined {
  const properties = propertiesOf(record);
  const names = Object.keys(properties);
  if (keys.names.length === 0 || names.includes(type.idField!)) return undefined;
  const hasAlias = (key: string): boolean =>
    [...key.matchAll(/[_.A-Z]/g)].some(
      ({ index }) => (keys.at(key.slice(index))?.actions.length ?? 0) > 0,
    );
  return names.find(
    (key) => keys.at(key) === null && (hasAlias(key) || showsGuardedField(type, properties[key])),
  );
}

/** With no source, nothing has told the type which path an alias stands for. */
function unresolvedAlias(type: GuardedType, record: object): string | undefined {
  if (!isMongooseDocument(record)) return undefined;
  const { aliases } = record.schema;
  return guardsOf(type, 'read').find(
    ({ field }) =>
      Object.hasOwn(aliases, field) && !keysOfField(type, field).includes(aliases[field]!),
  )?.field;
}

/** TypeORM's getters for relations that are not loaded. On the copy they would load them unmasked. */
export function lazyRelationsOf(keys: KeyTree, record: object): string[] {
  const loaded = Object.keys(record).map((key) => keys.at(key));
  return keys.names.filter((name) => {
    const node = keys.at(name)!;
    return (
      node.related.size > 0 &&
      name in record &&
      !loaded.includes(node) &&
      !isMongooseDocument(record)
    );
  });
}
