import { ConfigurationError, type TypeFields } from '../adapter/index.js';
import { fieldsOfModel } from './schema.js';

/** A model of a Prisma client, such as `prisma.doc`. */
export interface PrismaModel {
  readonly fields: object;
}

/** What a filter has to know of the schema, since Prisma refuses `null` for a required field. */
export interface Schema {
  isOptional(field: string): boolean;
  /** MongoDB puts null below every value, so `lt` and `notIn` match it. */
  readonly isMongoDb: boolean;
  /** Whether the database is sure to compare text exactly. */
  readonly isExact: boolean;
  readonly provider: string | undefined;
  readonly model: string;
  readonly text: string;
}

interface Internals {
  readonly fields?: Record<string, { modelName?: string } | undefined>;
  readonly $parent?: { _engineConfig?: { inlineSchema?: string; activeProvider?: string } };
}

/**
 * The client has the schema's text, and since Prisma 7 nothing else that says what is optional.
 * `argument` says which of the caller's arguments the model is, such as `third`.
 */
export function schemaOf(
  given: unknown,
  { name, idField, fields }: TypeFields,
  caller: string,
  argument: string,
): Schema {
  const { fields: references, $parent } = (given ?? {}) as Internals;
  const { inlineSchema: text = '', activeProvider: provider } = $parent?._engineConfig ?? {};
  const key = idField ?? [...fields.keys()][0]!;
  const model = references?.[key]?.modelName;
  const declared = model === undefined ? undefined : fieldsOfModel(text, model);
  if (model === undefined || !declared) {
    throw new ConfigurationError(
      `The ${argument} argument of ${caller} must be the model of "${name}", such as prisma.doc, with the field "${key}".`,
    );
  }
  const optional = new Set<string>();
  for (const field of fields.keys()) {
    const found = declared.find((each) => each.name === field);
    if (!found)
      throw new ConfigurationError(
        `${caller} found no field "${field}" in the model ${model}. Give the model of "${name}".`,
      );
    if (found.isOptional) optional.add(field);
  }
  return {
    isOptional: (field) => optional.has(field),
    isMongoDb: provider === 'mongodb',
    isExact: provider === 'postgresql' && !/\.Citext\b/.test(text),
    provider,
    model,
    text,
  };
}
