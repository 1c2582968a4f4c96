import type { Link } from '../conditions/rule-tree.js';
import { ConfigurationError, quote } from '../errors.js';
import { bareName } from '../foundation/bare-name.js';
import {
  guardsOf,
  keysOfField,
  keysOfLink,
  linksToGuards,
  pathOf,
  typesFrom,
  type GuardedField,
  type GuardedType,
} from './guarded-type.js';
import { hasProperties, type Properties } from './properties.js';

// No grant is looked at here, so each error shows for every user.

type Method = 'checkNew' | 'checkChange';

/** The guarded fields that an ORM might set from this draft or patch. */
export function fieldsWrittenBy(type: GuardedType, input: object, method: Method): GuardedField[] {
  refuseRelatedWrites(type, input, method);
  const guards = guardsOf(type, 'write');
  if (guards.length === 0) return guards;
  const operator = givenKeys(input).find((key) => /(?:^|\.)(?:\$|__proto__$)/.test(key));
  if (operator !== undefined) {
    throw new ConfigurationError(
      `${method} cannot tell what ${quote(operator)} does to the guarded field ${quote(guards[0]!.field)}. Give each field as it will be stored, and leave ${quote(operator)} out.`,
    );
  }
  // An ORM sets `roleId` from `role`, and `roles` from `roleIds`. A field with its own rule is no such key.
  const stems = new Set(
    givenKeys(input)
      .filter((key) => !type.guardedFields.some(({ field }) => field === key))
      .map(stemOf),
  );
  return guards.filter(({ field }) =>
    keysOfField(type, field).some(
      (key) => stems.has(stemOf(key)) || sets(input, key.split('.'), method),
    ),
  );
}

function sets(object: object, names: readonly string[], method: Method): boolean {
  const path = names.map(bareName);
  // By its name too, since a class may have it behind a getter.
  return [...givenKeys(object), names[0]!].some((key) => {
    const value = (object as Properties)[key];
    const given = pathOf(key);
    if (value === undefined) return false;
    if (given.join('') === path.join('')) return true;
    // MongoDB's `items.0.cost` is in `items.cost`.
    const named = given.filter((name) => !/^\d+$/.test(name));
    if (!named.every((name, place) => name === (path[place] ?? name))) return false;
    // In a change, the object around the field may replace the stored one, and so erase the field.
    if (named.length >= path.length || method === 'checkChange') return true;
    const rest = names.slice(named.length);
    return [value]
      .flat()
      .some((each) => (hasProperties(each) ? setsInside(each, rest) : each !== null));
  });
}

/** Prisma's `pay: { set: { salary } }` has the field a level further down. */
function setsInside(object: object, names: readonly string[]): boolean {
  return sets(object, names, 'checkNew') || keysWithin(object).has(bareName(names.at(-1)!));
}

/**
 * A cascade, or Prisma's nested `update`, would write the related record past its own rule. The filter
 * of a nested `connect` would tell whether a guess at a hidden value is right.
 */
function refuseRelatedWrites(type: GuardedType, input: object, method: Method): void {
  for (const link of linksToGuards(type, 'any')) {
    const names = keysOfLink(link).map((key) => pathOf(key)[0]);
    for (const key of givenKeys(input).filter((each) => names.includes(pathOf(each)[0]))) {
      const inside = [...keysWithin((input as Properties)[key]), ...pathOf(key).slice(1)];
      const found = guardReachedBy(link, new Set(inside.map(stemOf)));
      if (!found) continue;
      throw new ConfigurationError(
        `${method} cannot check the guarded ${quote(found.field)} of a related ${quote(found.type.name)} under ${quote(key)}. Leave it out, and check that record with its own permitted records.`,
      );
    }
  }
}

function guardReachedBy(
  link: Link,
  stems: ReadonlySet<string>,
): { type: GuardedType; field: string } | undefined {
  const types = typesFrom(link.to);
  const isNamed = (key: string): boolean => pathOf(key).some((name) => stems.has(stemOf(name)));
  // Setting a team's `members` sets the `teamId` of each.
  const inverse = [
    link,
    ...types.flatMap(({ links }) => [...links.values()].filter(({ name }) => isNamed(name))),
  ].filter(({ kind }) => kind === 'on');
  for (const type of types) {
    const guard = type.guardedFields.find(({ field, write }) => {
      const keys = keysOfField(type, field);
      const isSet = inverse.some(
        ({ to, relatedField }) =>
          to === type && keys.some((key) => stemOf(key) === stemOf(relatedField)),
      );
      return (write !== undefined && isSet) || keys.some(isNamed);
    });
    if (guard) return { type, field: guard.field };
  }
  return undefined;
}

/** The bare names of all keys, at any depth. */
export function keysWithin(value: unknown): Set<string> {
  const keys = new Set<string>();
  const values = new Set([value]);
  for (const each of values) {
    if (Array.isArray(each)) for (const item of each) values.add(item);
    if (!hasProperties(each)) continue;
    for (const key of givenKeys(each)) {
      for (const name of [bareName(key), ...pathOf(key)]) keys.add(name);
      values.add((each as Properties)[key]);
    }
  }
  return keys;
}

/** An `undefined` sets nothing, as in an ORM. */
function givenKeys(object: object): string[] {
  return Object.keys(object).filter((key) => (object as Properties)[key] !== undefined);
}

function stemOf(key: string): string {
  return bareName(key).replace(/(?<=.)id(s?)$/, '$1');
}
