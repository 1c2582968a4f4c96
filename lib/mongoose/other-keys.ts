import { stopsOf, type Schema, type Stop } from './model.js';

/** The aliases and virtuals that set or show a path, a part of it, or an object that holds it. */
export function otherKeysOf(schema: Schema, field: string): string[] {
  const stops = stopsOf(schema, field);
  // A guarded field may be named by its alias.
  for (const { schema: own, prefix } of stops) {
    const name = field.slice(prefix.length);
    if (!Object.hasOwn(own.aliases, name)) continue;
    const path = prefix + own.aliases[name];
    return [path, ...otherKeysOf(schema, path)];
  }
  if (!stops.some((stop) => isDeclared(stop, field))) return [];
  return [...new Set(stops.flatMap((stop) => keysAt(stop, field)))];
}

function isDeclared({ schema, prefix, path, isField }: Stop, field: string): boolean {
  const isNested = Object.hasOwn(schema.nested, field.slice(prefix.length));
  return isField || isNested || path?.instance === 'Mixed';
}

function keysAt({ schema, prefix }: Stop, field: string): string[] {
  const name = field.slice(prefix.length);
  const aliases = Object.keys(schema.aliases).filter((key) => overlap(schema.aliases[key]!, name));
  // A `localField` that is a function may name any path.
  const showsField = (local: unknown): boolean =>
    typeof local === 'function' ||
    (typeof local === 'string' && [name, ...aliases].some((each) => overlap(each, local)));
  const virtuals = Object.entries(schema.virtuals)
    .filter(([key, { options }]) =>
      [options?.localField ?? (key === 'id' && '_id')].flat().some(showsField),
    )
    .map(([key]) => key);
  return [...aliases, ...virtuals].map((key) => prefix + key);
}

function overlap(one: string, other: string): boolean {
  return `${one}.`.startsWith(`${other}.`) || other.startsWith(`${one}.`);
}
