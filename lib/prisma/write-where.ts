import type {
  ConditionVisitor,
  FieldType,
  FieldValue,
  ListComparison,
  RangeComparison,
  TypeFields,
} from '../adapter/index.js';
import { isTextType } from '../sql/text-types.js';
import type { Schema } from './model.js';

export type Where = Record<string, unknown>;

/** Any UUID column takes this, and MongoDB's ObjectId does not. */
const SOME_UUID = '5a9e1d0c-0000-4000-8000-6e6f2d6d6f64';

const SOME_VALUE: Readonly<Record<FieldType, FieldValue>> = {
  // Prisma refuses it for an enum, and shows it in its error.
  string: 'For an enum, give toPrisma the model as its third argument',
  integer: 0,
  bigint: '0',
  number: 0,
  boolean: false,
  date: '2000-01-01T00:00:00.000Z',
  uuid: SOME_UUID,
  objectId: '0'.repeat(24),
};

/**
 * It writes no `{}` and no `OR: []`, which Prisma ignores inside another filter. `count` is told how
 * many values it binds. Without a `schema`, only the id is known to be required.
 */
export function whereWriter(
  { idField, fields }: TypeFields,
  schema: Schema | undefined,
  count: (values: number) => void,
): ConditionVisitor<Where> {
  const key = idField ?? [...fields].find(([, type]) => type !== 'boolean')![0];
  const all = (): Where => ({ [key]: { notIn: [] } });
  const none = (): Where => ({ [key]: { in: [] } });
  const isRequired = (field: string): boolean =>
    field === idField || schema?.isOptional(field) === false;
  const notNull = (field: string): Where =>
    isRequired(field) ? all() : { [field]: { not: null } };

  /** For a comparison that matches null on MongoDB. In SQL none does. */
  function withoutNull(field: string, where: Where): Where {
    if (isRequired(field)) return where;
    if (schema) return schema.isMongoDb ? { AND: [where, notNull(field)] } : where;
    // Nothing says which database it is, so this makes the query fail if its ids are MongoDB's.
    const mayBeMongoDb = isTextType(fields.get(key));
    return mayBeMongoDb ? { AND: [where, { [key]: { not: SOME_UUID } }] } : where;
  }

  function compare({ op, field, type, value }: RangeComparison): Where {
    count(1);
    return { [field]: { [op]: convert(type, value) } };
  }

  function inList({ op, field, type, values }: ListComparison): Where {
    count(values.length);
    if (type !== 'boolean') return { [field]: { [op]: values.map((each) => convert(type, each)) } };
    const kept = [true, false].filter((value) => values.includes(value) === (op === 'in'));
    return kept.length === 0 ? none() : { OR: kept.map((value) => ({ [field]: value })) };
  }

  function notInList(list: ListComparison): Where {
    const { field, type, values } = list;
    if (type === 'boolean') return inList(list);
    if (values.length > 0) return withoutNull(field, inList(list));
    // An empty `notIn` would let NULL through.
    if (schema || isRequired(field)) return notNull(field);
    const some = { ...list, values: [SOME_VALUE[type]] };
    return { OR: [inList({ ...some, op: 'in' }), notInList(some)] };
  }

  return {
    all,
    none,
    and: (AND) => ({ AND }),
    or: (OR) => ({ OR }),
    in: inList,
    notIn: notInList,
    lt: (range) => withoutNull(range.field, compare(range)),
    lte: (range) => withoutNull(range.field, compare(range)),
    gt: compare,
    gte: compare,
    isNull: ({ field }) => (isRequired(field) ? none() : { [field]: null }),
    isNotNull: ({ field }) => notNull(field),
  };
}

function convert(type: FieldType, value: FieldValue): unknown {
  if (type === 'date') return new Date(value as string);
  return type === 'bigint' ? BigInt(value) : value;
}
