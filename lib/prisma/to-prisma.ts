import {
  ConfigurationError,
  expectRead,
  foldCondition,
  recordTypeOf,
  type PermittedRecords,
} from '../adapter/index.js';
import { isObject, notAFilter } from '../sql/arguments.js';
import { joinRule } from './lost-rule.js';
import { schemaOf, type PrismaModel } from './model.js';
import { checkValueCount, ruleWriter, type PrismaTable } from './write-related.js';

/** `const` keeps an enum's literal, but makes arrays readonly, which Prisma's types refuse. */
type Writable<T> = T extends Date | Uint8Array | { toFixed: unknown } | { readonly isList: boolean }
  ? T
  : T extends object
    ? { -readonly [Key in keyof T]: Writable<T[Key]> }
    : T;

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
  const ofSource = (type.table as Partial<PrismaTable> | undefined)?.schema;
  if (type.needsJoins && !ofSource) {
    throw new ConfigurationError(
      `toPrisma cannot write the relations of "${type.name}". Make its "recordSource" fromPrisma(client, model).`,
    );
  }
  const schema = model === undefined ? ofSource : schemaOf(model, type, 'toPrisma', 'third');
  let valueCount = 0;
  const writer = ruleWriter(type, schema, (count) => (valueCount += count));
  const rule = foldCondition(permitted, writer);
  checkValueCount(valueCount, ofSource);
  const onRead = expectRead(permitted, 'toPrisma', 'Give it as the whole "where" of the query.');
  return joinRule(where ?? {}, rule, onRead) as Writable<Filter>;
}
