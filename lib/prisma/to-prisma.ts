import {
  ConfigurationError,
  expectRead,
  foldCondition,
  recordTypeOf,
  type PermittedRecords,
} from '../adapter/index.js';
import { isObject, notAFilter } from '../sql/arguments.js';
import { withDateRanges } from '../sql/date-ranges.js';
import { checkParameters } from '../sql/write-sql.js';
import { joinRule } from './lost-rule.js';
import { schemaOf, type PrismaModel } from './model.js';
import { whereWriter } from './write-where.js';

/** `const` keeps an enum's literal, but makes arrays readonly, which Prisma's types refuse. */
type Writable<T> = T extends Date | Uint8Array | { toFixed: unknown } | { readonly isList: boolean }
  ? T
  : T extends object
    ? { -readonly [Key in keyof T]: Writable<T[Key]> }
    : T;

/** Its limit on Postgres, where it binds each value of a list on its own. */
const PRISMA = { name: 'Prisma', maxParameters: 32_766 };

/**
 * A `where`: the permitted records that also meet your own. Give the `model`, such as `prisma.doc`,
 * so that it knows which fields can be null. It compares text by the column's collation, so where
 * that ignores case, pass the rows through `permitted.filter` too.
 */
export function toPrisma<const Filter extends object = object>(
  permitted: PermittedRecords,
  where?: Filter,
  model?: PrismaModel,
): Writable<Filter> {
  const type = recordTypeOf(permitted, 'toPrisma');
  if (where !== undefined && !isObject(where)) throw notAFilter('toPrisma', where, '"where"');
  if (typeof where?.findMany === 'function')
    throw new ConfigurationError('toPrisma takes the model last: toPrisma(permitted, {}, model).');
  const nested = [...type.fields.keys()].find((field) => field.includes('.'));
  if (nested !== undefined) {
    throw new ConfigurationError(
      `toPrisma cannot filter by "${nested}". Give "${type.name}" only fields of the model itself.`,
    );
  }
  const schema = model === undefined ? undefined : schemaOf(model, type);
  let valueCount = 0;
  const writer = whereWriter(type, schema, (count) => (valueCount += count));
  const rule = foldCondition(permitted, withDateRanges(writer));
  checkParameters(valueCount, PRISMA);
  const onRead = expectRead(permitted, 'toPrisma', 'Give it as the whole "where" of the query.');
  return joinRule(where ?? {}, rule, onRead) as Writable<Filter>;
}
