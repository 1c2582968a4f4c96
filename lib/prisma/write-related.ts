import {
  foldRule,
  LimitExceededError,
  type ConditionVisitor,
  type Exists,
  type Link,
  type LinkedType,
  type RecordTable,
  type TypeFields,
} from '../adapter/index.js';
import { withDateRanges } from '../sql/date-ranges.js';
import { checkParameters, RESERVED_PARAMETERS } from '../sql/write-sql.js';
import type { Schema } from './model.js';
import { relationIn, type SchemaField } from './schema.js';
import { whereWriter, type Where } from './write-where.js';

export interface PrismaTable extends RecordTable {
  readonly schema: Schema;
  /** Whether an extension sees the model's `findMany`. */
  readonly isExtended: boolean;
}

/** Its limit on Postgres, where it binds each value of a list on its own. */
const PRISMA = { name: 'Prisma', maxParameters: 32_766 };

/** From 1 000 on, Prisma splits a list and unites the results. That repeats rows, and undoes a `none`. */
const MAX_VALUES_ON_SQLITE = 950;

/** Reading the schema's text takes long. */
const relations = new WeakMap<Link, SchemaField | undefined>();

export function maxValuesOf(schema: Schema | undefined): number {
  return schema?.provider === 'sqlite'
    ? MAX_VALUES_ON_SQLITE
    : PRISMA.maxParameters - RESERVED_PARAMETERS;
}

export function checkValueCount(count: number, schema: Schema | undefined): void {
  checkParameters(count, PRISMA);
  if (count <= maxValuesOf(schema)) return;
  throw new LimitExceededError(
    `This rule needs ${count} bound values. With Prisma on SQLite the limit is ${MAX_VALUES_ON_SQLITE}. Replace the grants on single records by a scope, or list with toSql.`,
  );
}

/** The field by which Prisma filters along a link, if the schema declares that relation. */
export function relationOf(link: Link): SchemaField | undefined {
  if (relations.has(link)) return relations.get(link);
  const { from, field, to, relatedField } = link;
  const { text, model } = schemaOf(from);
  const other = schemaOf(to).model;
  const found =
    relationIn(text, { model, foreignKey: field }, { model: other, id: relatedField })?.owning ??
    relationIn(text, { model: other, foreignKey: relatedField }, { model, id: field })?.inverse;
  relations.set(link, found);
  return found;
}

/** `whereWriter`, with the relations that `fromPrisma` leaves to the query. */
export function ruleWriter(
  type: TypeFields,
  schema: Schema | undefined,
  count: (values: number) => void,
): ConditionVisitor<Where> {
  return withDateRanges({
    ...whereWriter(type, schema, count),
    related(node) {
      const { op, link, where } = node as Exists;
      const { name, isList } = relationOf(link)!;
      const filter = foldRule(where, ruleWriter(link.to, schemaOf(link.to), count));
      return { [name]: { [op === 'notExists' ? 'none' : isList ? 'some' : 'is']: filter } };
    },
  });
}

function schemaOf({ table }: LinkedType): Schema {
  return (table as PrismaTable).schema;
}
