import { isMongooseDocument } from '../conditions/mongoose-document.js';
import { ConfigurationError, quote } from '../errors.js';
import type { GuardedType } from './guarded-type.js';
import type { KeyTree } from './key-tree.js';
import { hasProperties, propertiesOf, type Properties } from './properties.js';

// A copy of some objects would still hold what it was meant to leave out. No grant is looked at
// here, so each error shows for every user.

export function refuseUnmaskable(type: GuardedType, keys: KeyTree, record: object): void {
  const hidden = keyBehindGetter(keys, record);
  if (hidden !== undefined) {
    throw new ConfigurationError(
      `mask cannot take ${quote(hidden)} out of this ${quote(type.name)}, since a getter or a "toJSON" of its own would still show it. Give it an object that has its fields as own properties, such as row.get({ plain: true }) in Sequelize.`,
    );
  }
  const wrapper = keyAroundRecords(type, keys, record);
  if (wrapper === undefined) return;
  throw new ConfigurationError(
    `mask was given an object that seems to hold its ${quote(type.name)} under ${quote(wrapper)}. Give it the record itself, or an array of records.`,
  );
}

/** A getter over an own `_salary` is no such key, since that property is left out. */
export function keyBehindGetter(keys: KeyTree, object: object): string | undefined {
  // A function that is the object's own is bound to the original.
  const isBound =
    Object.hasOwn(object, 'toJSON') && typeof (object as Properties).toJSON === 'function';
  for (const name of keys.names) {
    if (isBound) return name;
    if (Object.hasOwn(object, name) || !(name in object)) continue;
    const node = keys.at(name)!;
    // The getter of a relation may be TypeORM's, which would send a query.
    if (node.actions.length + node.actionsInside.length === 0) continue;
    if (Object.keys(propertiesOf(object)).some((key) => keys.at(key) === node)) continue;
    if (isMongooseDocument(object) && !object.schema.virtualpath(name)) continue;
    if ((object as Properties)[name] !== undefined) return name;
  }
  return undefined;
}

/** As in `{ items, total }`, a row of a join, or a class that keeps its fields in `props`. */
function keyAroundRecords(
  { idField }: GuardedType,
  keys: KeyTree,
  record: object,
): string | undefined {
  if (keys.names.length === 0 || (idField !== undefined && Object.hasOwn(record, idField)))
    return undefined;
  const properties = propertiesOf(record);
  if (idField !== undefined && Object.hasOwn(properties, idField)) return undefined;
  const isOfType = (value: unknown): boolean =>
    hasProperties(value) && Object.keys(propertiesOf(value)).some((key) => keys.at(key) !== null);
  return Object.keys(properties).find(
    (key) => keys.at(key) === null && [properties[key]].flat().some(isOfType),
  );
}
