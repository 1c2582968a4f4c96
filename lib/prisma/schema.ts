/** One field of a model, as the schema declares it. */
export interface SchemaField {
  readonly name: string;
  /** Without its `?` or `[]`. */
  readonly type: string;
  readonly isOptional: boolean;
  readonly isList: boolean;
  /** The rest of its line, without a comment. */
  readonly attributes: string;
}

/** The relation that one model's field `foreignKey` has to the other's `id`, seen from either side. */
export interface SchemaRelation {
  readonly owning: SchemaField;
  readonly inverse: SchemaField | undefined;
}

/** `undefined` if the schema's text has no such model. */
export function fieldsOfModel(schema: string, model: string): SchemaField[] | undefined {
  const start = new RegExp(`^[ \\t]*(?:model|view)\\s+${model}\\s*\\{`, 'm').exec(schema);
  if (!start) return undefined;
  const block = schema.slice(start.index + start[0].length);
  const lines = block.slice(0, block.search(/^[ \t]*\}/m)).split('\n');
  return lines.flatMap((line) => {
    const [, name, type, mark, rest] = /^\s*(\w+)\s+(\w+)(\?|\[\])?(.*)/.exec(line) ?? [];
    if (name === undefined) return [];
    const attributes = rest!.replace(/("(?:\\.|[^"])*")|\/\/.*/g, '$1');
    return { name, type: type!, isOptional: mark === '?', isList: mark === '[]', attributes };
  });
}

export function relationIn(
  schema: string,
  holder: { model: string; foreignKey: string },
  target: { model: string; id: string },
): SchemaRelation | undefined {
  const visible = (model: string, type: string): SchemaField[] =>
    fieldsOfModel(schema, model)!.filter(
      (field) => field.type === type && !/@ignore\b/.test(field.attributes),
    );
  const owning = visible(holder.model, target.model).find(
    (field) =>
      listIn(field, 'fields') === holder.foreignKey && listIn(field, 'references') === target.id,
  );
  if (!owning) return undefined;
  const inverse = visible(target.model, holder.model).find(
    (field) => listIn(field, 'fields') === undefined && nameOf(field) === nameOf(owning),
  );
  return { owning, inverse };
}

/** The model's relations that have the field among their foreign keys. */
export function relationsOn(schema: string, model: string, foreignKey: string): string[] {
  return fieldsOfModel(schema, model)!
    .filter((field) =>
      listIn(field, 'fields')
        ?.split(/\s*,\s*/)
        .includes(foreignKey),
    )
    .map(({ name }) => name);
}

function listIn({ attributes }: SchemaField, argument: string): string | undefined {
  return new RegExp(`\\b${argument}\\s*:\\s*\\[([^\\]]*)\\]`).exec(attributes)?.[1]!.trim();
}

/** The name that tells apart two relations between the same models. */
function nameOf({ attributes }: SchemaField): string | undefined {
  const [, first, named] =
    /@relation\((?:\s*"([^"]*)"|[^)]*\bname\s*:\s*"([^"]*)")/.exec(attributes) ?? [];
  return first ?? named;
}
