import { ConfigurationError, type RecordTypeInfo } from '../adapter/index.js';

/** A model of a Prisma client, such as `prisma.doc`. */
export interface PrismaModel {
  readonly fields: object;
}

/** What a filter has to know of the schema, since Prisma refuses `null` for a required field. */
export interface Schema {
  isOptional(field: string): boolean;
  /** MongoDB puts null below every value, so `lt` and `notIn` match it. */
  readonly isMongoDb: boolean;
}

interface Internals {
  readonly fields?: Record<string, { modelName?: string } | undefined>;
  readonly $parent?: { _engineConfig?: { inlineSchema?: string; activeProvider?: string } };
}

/** The client has the schema's text, and since Prisma 7 nothing else that says what is optional. */
export function schemaOf(model: PrismaModel, { name, idField, fields }: RecordTypeInfo): Schema {
  const { fields: references, $parent } = (model ?? {}) as Internals;
  const { inlineSchema = '', activeProvider } = $parent?._engineConfig ?? {};
  const modelName = references?.[idField]?.modelName;
  const lines = modelName === undefined ? undefined : linesOf(inlineSchema, modelName);
  if (!lines) {
    throw new ConfigurationError(
      `The third argument of toPrisma must be the model of "${name}", such as prisma.doc, with the field "${idField}".`,
    );
  }
  const optional = new Set<string>();
  for (const field of fields.keys()) {
    const [, type] = lines.find(([first]) => first === field) ?? [];
    if (type === undefined)
      throw new ConfigurationError(
        `toPrisma found no field "${field}" in the model ${modelName}. Give the model of "${name}".`,
      );
    if (type.endsWith('?')) optional.add(field);
  }
  return { isOptional: (field) => optional.has(field), isMongoDb: activeProvider === 'mongodb' };
}

/** The first words of each line of a model's block. */
function linesOf(schema: string, model: string): string[][] | undefined {
  const start = new RegExp(`^[ \\t]*(?:model|view)\\s+${model}\\s*\\{`, 'm').exec(schema);
  if (!start) return undefined;
  const block = schema.slice(start.index + start[0].length);
  return block
    .slice(0, block.search(/^[ \t]*\}/m))
    .split('\n')
    .map((line) => line.trim().split(/[\s@/]+/, 2));
}
