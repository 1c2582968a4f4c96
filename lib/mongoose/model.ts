import type { Model, Mongoose } from 'mongoose';
import { ConfigurationError } from '../adapter/index.js';

/** A model of Mongoose, whatever its documents are. */
export interface MongooseModel {
  readonly modelName: string;
  readonly schema: object;
}

export type AnyModel = Model<Record<string, unknown>> & { readonly base: Mongoose };

/** What we read of a schema. Mongoose's own types leave some of it out. */
export interface Schema {
  readonly paths: Readonly<Record<string, SchemaPath>>;
  readonly nested: Readonly<Record<string, boolean>>;
  readonly aliases: Readonly<Record<string, string>>;
  readonly virtuals: Readonly<Record<string, Virtual>>;
  readonly discriminators?: Readonly<Record<string, Schema>>;
  readonly discriminatorMapping?: { readonly key: string };
}

interface Virtual {
  readonly options?: { localField?: unknown };
  readonly setters: readonly unknown[];
}

export interface SchemaPath {
  /** Such as `String` or `Array`. */
  readonly instance: string;
  readonly getters: readonly unknown[];
  readonly setters: readonly unknown[];
  readonly options: { readonly immutable?: unknown };
  readonly defaultValue?: unknown;
  /** Of a subdocument. */
  readonly schema?: Schema;
  getDefault(document: undefined, isLoading: true): unknown;
  applySetters(value: unknown, document: undefined): unknown;
}

/** One schema that a field's path leads through. `prefix` is the way to it, such as `audit.`. */
export interface Stop {
  readonly schema: Schema;
  readonly prefix: string;
  /** The field, or else the subdocument or other path that holds it. Unset if the schema has neither. */
  readonly path: SchemaPath | undefined;
  readonly isField: boolean;
  /** Whether it is the schema of a discriminator, or lies inside one. */
  readonly isVariant: boolean;
}

export function modelOf(given: unknown, caller: string, example: string): AnyModel {
  const model = given as Partial<AnyModel> | undefined;
  if (typeof given === 'function' && model?.schema && model.base) return model as AnyModel;
  throw new ConfigurationError(`${caller} needs a model of Mongoose, as in ${example}.`);
}

export function schemaOf(model: AnyModel): Schema {
  return model.schema as unknown as Schema;
}

/** With those of discriminators, since a query of the base model gives their documents too. */
export function stopsOf(schema: Schema, field: string, prefix = '', isVariant = false): Stop[] {
  const rest = field.slice(prefix.length);
  const name = waysTo(rest).find((each) => Object.hasOwn(schema.paths, each));
  const path = name === undefined ? undefined : schema.paths[name];
  const isField = name === rest;
  const inner = isField ? undefined : path?.schema;
  return [
    { schema, prefix, path, isField, isVariant },
    ...(inner ? stopsOf(inner, field, `${prefix}${name}.`, isVariant) : []),
    ...Object.values(schema.discriminators ?? {}).flatMap((variant) =>
      // The copy that a discriminator has of its base schema may list that discriminator again.
      stopsOf({ ...variant, discriminators: {} }, field, prefix, true),
    ),
  ];
}

/** For `a.b.c`, these are `a`, `a.b` and `a.b.c`. */
export function waysTo(field: string): string[] {
  return field.split('.').map((_, place, keys) => keys.slice(0, place + 1).join('.'));
}
