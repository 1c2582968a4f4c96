import { ConfigurationError } from '../adapter/index.js';
import { schemaOf, stopsOf, type AnyModel, type Schema } from './model.js';

// What Mongoose does to a draft or a patch on its way in, which a check has to know of.

/** With `lowercase`, the input 'ARCHIVED' must be judged as the 'archived' that it is stored as. */
export function toStored(model: AnyModel, field: string, value: unknown, stored: unknown): unknown {
  const stops = stopsOf(schemaOf(model), field).filter(({ isField }) => isField);
  const unsure = (why: string, cause?: unknown): Error =>
    new ConfigurationError(
      `A check cannot tell what ${model.modelName} stores in "${field}". ${why}`,
      { cause },
    );
  const results = stops.map(({ schema, path }) => {
    // Mongoose's own setter for that key only refuses another value.
    const hasSetters = path!.setters.length > 0 && schema.discriminatorMapping?.key !== field;
    try {
      return hasSetters ? path!.applySetters(value, undefined) : value;
    } catch (cause) {
      throw unsure(
        'Its setter has failed, as one that needs the document does. Do that work before the check.',
        cause,
      );
    }
  });
  const [result, ...others] = results.length > 0 ? results : [value];
  if (result === undefined)
    throw unsure('Its setter gives undefined, which erases the field. Give null.');
  if (others.some((each) => !isSame(each, result)))
    throw unsure('Its setters differ between discriminators. Give the value as it will be stored.');
  const isFixed = stops.some(
    ({ schema, path }) => path!.options.immutable || schema.discriminatorMapping?.key === field,
  );
  if (isFixed && stored !== undefined && !isSame(stored, result))
    throw unsure('It is immutable, so Mongoose would drop the change. Leave it out of the patch.');
  return result;
}

/** The virtuals whose setters may set any path. An alias and a virtual of `populate` are known. */
export function opaqueKeysOf(schema: Schema, prefix = '', seen: readonly Schema[] = []): string[] {
  if (seen.includes(schema)) return [];
  const own = Object.entries(schema.virtuals).filter(
    ([key, { options, setters }]) =>
      setters.length > 0 &&
      key !== 'id' &&
      !options?.localField &&
      !Object.hasOwn(schema.aliases, key),
  );
  const within = (inner: Schema, way: string): string[] =>
    opaqueKeysOf(inner, way, [...seen, schema]);
  return [
    ...own.map(([key]) => prefix + key),
    ...Object.entries(schema.paths).flatMap(([key, path]) =>
      path.schema ? within(path.schema, `${prefix}${key}.`) : [],
    ),
    ...Object.values(schema.discriminators ?? {}).flatMap((each) =>
      within({ ...each, discriminators: {} }, prefix),
    ),
  ];
}

/** The two may be an id and its text, or a date and its text. */
function isSame(one: unknown, other: unknown): boolean {
  const spell = (value: unknown): string =>
    typeof value === 'bigint' ? `${value}` : JSON.stringify(value).replace(/^"|"$/g, '');
  return one === other || (one !== undefined && other !== undefined && spell(one) === spell(other));
}
