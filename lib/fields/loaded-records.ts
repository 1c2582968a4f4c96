import { LimitExceededError, quote } from '../errors.js';
import type { GuardedType } from './guarded-type.js';
import { keyTreeOf, type KeyTree } from './key-tree.js';
import { hasProperties, isContainer, propertiesOf } from './properties.js';

/** Far below what would overflow the stack, here or in the copying. */
const MAX_DEPTH = 200;

/** By type, the records and those that have been loaded with them on the way to a guarded field. */
export function withLoadedRecords(
  type: GuardedType,
  records: readonly object[],
): Map<GuardedType, Set<object>> {
  const found = new Map<GuardedType, Set<object>>();
  let depth = 0;
  const addRecord = (of: GuardedType, record: object): void => {
    const known = found.get(of) ?? new Set();
    if (known.has(record)) return;
    found.set(of, known.add(record));
    if (++depth > MAX_DEPTH) {
      throw new LimitExceededError(
        `A ${quote(type.name)} has been loaded with related records over ${MAX_DEPTH} levels deep, which is too many to mask. Give them as a flat list.`,
      );
    }
    addInside(record, keyTreeOf(of));
    depth--;
  };
  const addInside = (object: object, keys: KeyTree): void => {
    for (const [key, value] of keys.names.length > 0 ? Object.entries(propertiesOf(object)) : []) {
      const node = keys.at(key);
      for (const each of node ? [value].flat(Infinity).filter(hasProperties) : []) {
        for (const related of node!.related.keys()) addRecord(related, each);
        addInside(each, node!);
      }
    }
  };
  found.set(type, new Set());
  for (const record of records) addRecord(type, record);
  return found;
}

/** Whether a value holds, at any depth, what seems to be a record with a guarded field, or a related one's. */
export function showsGuardedField(type: GuardedType, result: unknown): boolean {
  const values = new Set([result]);
  const candidates: object[] = [];
  // The loop also reaches the values that it adds.
  for (const value of values) {
    if (hasProperties(value)) candidates.push(value);
    const inside = hasProperties(value) ? Object.values(propertiesOf(value)) : value;
    if (Array.isArray(inside))
      for (const each of inside) if (typeof each === 'object') values.add(each);
  }
  return [...withLoadedRecords(type, candidates)].some(([of, records]) =>
    [...records].some((record) => hasGuardedValue(record, keyTreeOf(of))),
  );
}

/** What cannot be looked into counts too: a getter, or JSON as text. */
function hasGuardedValue(object: object, keys: KeyTree): boolean {
  const properties = propertiesOf(object);
  const isGetter = (name: string): boolean =>
    keys.at(name)!.actions.length > 0 && name in properties && !Object.hasOwn(properties, name);
  const shows = (value: unknown, node: KeyTree): boolean => {
    if (value === undefined) return false;
    if (node.actions.length > 0 || node.flattened) return true;
    if (Array.isArray(value)) return value.some((each) => shows(each, node));
    return hasProperties(value)
      ? hasGuardedValue(value, node)
      : value !== null && isContainer(value);
  };
  return (
    keys.names.some(isGetter) ||
    Object.entries(properties).some(([key, value]) => keys.at(key) && shows(value, keys.at(key)!))
  );
}
