import {
  ConfigurationError,
  fieldsOf,
  foldRule,
  RecordMatcher,
  type ConditionTree,
  type Exists,
  type RecordSource,
  type RowQuery,
  type RuleTree,
} from '../adapter/index.js';
import { schemaOf, type PrismaModel } from './model.js';
import { checkValueCount, relationOf, ruleWriter, type PrismaTable } from './write-related.js';

interface Delegate {
  findMany(args: object): PromiseLike<object[]>;
}

interface Internals {
  readonly _extensions?: { getAllQueryCallbacks?(model: string, operation: string): unknown[] };
}

/** From 1 000 values on, Prisma splits a query on SQLite, and then fails or repeats rows. */
const MAX_IDS_ON_SQLITE = 900;

/** A `recordSource` for a model, such as `prisma.page` or `'page'`. It reads through `findMany`. */
export function fromPrisma(client: object, model: PrismaModel | string): RecordSource {
  return {
    open(type): PrismaTable {
      const schema = schemaOf(delegateOf(client, model) ?? model, type, 'fromPrisma', 'second');
      const delegate = delegateOf(client, schema.model);
      if (!delegate)
        throw new ConfigurationError('The first argument of fromPrisma must be the client.');
      // An extension may hide soft-deleted rows, and is not called for a filter on a relation.
      const callbacks = (client as Internals)._extensions?.getAllQueryCallbacks?.(
        schema.model,
        'findMany',
      );
      const select = async ({ fields, where, limit }: RowQuery): Promise<object[]> => {
        let count = 0;
        const filter = foldRule(
          where,
          ruleWriter(type, schema, (values) => (count += values)),
        );
        checkValueCount(count);
        const checksAgain = !schema.isExact && isFlat(where);
        const selected = checksAgain ? [...fields, ...fieldsOf(where)] : fields;
        const rows = await delegate.findMany({
          where: filter,
          select: Object.fromEntries(selected.map((field) => [field, true])),
          take: limit,
        });
        if (!checksAgain || rows.length === limit) return rows;
        const matcher = new RecordMatcher(where as ConditionTree);
        return rows.filter((row) => matcher.includes(row));
      };
      return {
        database: client,
        schema,
        isExtended: callbacks?.length !== 0,
        ...(schema.provider === 'sqlite' && { maxIds: MAX_IDS_ON_SQLITE }),
        // Where text is compared loosely, one record's check reads the rows and compares them itself.
        canJoin: (node, isNarrow) =>
          node.op !== 'loop' && (schema.isExact || !isNarrow) && canFilterBy(node),
        select,
      };
    },
  };
}

function delegateOf(client: object, model: unknown): Delegate | undefined {
  if (typeof model !== 'string') return undefined;
  const name = model.replace(/^./, (letter) => letter.toLowerCase());
  const delegate = (client as Record<string, Delegate | undefined> | undefined)?.[name];
  return typeof delegate?.findMany === 'function' ? delegate : undefined;
}

function canFilterBy({ op, link }: Exists): boolean {
  const field = !(link.to.table as PrismaTable).isExtended && relationOf(link);
  // Prisma's `isNot` leaves out a row whose related row has NULL in a compared field.
  return !!field && (op === 'exists' || field.isList);
}

function isFlat(tree: RuleTree): boolean {
  return 'of' in tree ? tree.of.every(isFlat) : !('link' in tree);
}
