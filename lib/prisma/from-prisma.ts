import {
  ConfigurationError,
  type Exists,
  type LinkedType,
  type RecordSource,
  type RuleTree,
} from '../adapter/index.js';
import {
  findInPages,
  isExtended,
  refuseComputedFields,
  type Delegate,
  type FindRows,
} from './extensions.js';
import { schemaOf, type PrismaModel, type Schema } from './model.js';
import { relationsOn } from './schema.js';
import { selectRows } from './select-rows.js';
import { relationOf, type PrismaTable } from './write-related.js';

/** With room for the rest of a rule, below what `checkValueCount` allows there. */
const MAX_IDS_ON_SQLITE = 900;

/** A `recordSource` for a model, such as `prisma.page` or `'page'`. It reads through `findMany`. */
export function fromPrisma(client: object, model: PrismaModel | string): RecordSource {
  return {
    open(type): PrismaTable {
      const schema = schemaOf(delegateOf(client, model) ?? model, type, 'fromPrisma', 'second');
      const delegate = delegateOf(client, schema.model);
      if (!delegate || (typeof model !== 'string' && !Object.is(model, delegate)))
        throw new ConfigurationError(
          'The first argument of fromPrisma must be the client that the model is from.',
        );
      const property = propertyOf(schema.model);
      refuseComputedFields(client, property, type);
      const hasExtension = isExtended(client, property);
      const findRows = (query: FindRows): PromiseLike<object[]> =>
        hasExtension ? findInPages(delegate, type.idField, query) : delegate.findMany(query);
      const keys = new Map<string, string[]>();
      const keysOf = (field: string): string[] => {
        if (!keys.has(field)) keys.set(field, relationsOn(schema.text, schema.model, field));
        return keys.get(field)!;
      };
      return {
        database: client,
        schema,
        isExtended: hasExtension,
        ...(schema.provider === 'sqlite' && { maxIds: MAX_IDS_ON_SQLITE }),
        // Where text is compared loosely, one record's check reads the rows and compares them itself.
        canJoin: (node, isNarrow) =>
          node.op !== 'loop' && (schema.isExact || !isNarrow) && canFilterBy(node, schema),
        keysOf,
        select: (query) => selectRows(findRows, type, schema, query),
      };
    },
  };
}

/** The client, and so each extension, has the model `Page` as `page`. */
function propertyOf(model: string): string {
  return model.replace(/^./, (letter) => letter.toLowerCase());
}

function delegateOf(client: object, model: unknown): Delegate | undefined {
  if (typeof model !== 'string') return undefined;
  const name = propertyOf(model);
  const delegate = (client as Record<string, Delegate | undefined> | undefined)?.[name];
  return typeof delegate?.findMany === 'function' ? delegate : undefined;
}

function canFilterBy(node: Exists, { provider }: Schema): boolean {
  const { op, link } = node;
  // An extension may hide soft-deleted rows, and is not called for a filter on a relation.
  const field = !(link.to.table as PrismaTable).isExtended && relationOf(link);
  // On MySQL, Prisma's `updateMany` fails for a filter that reads the same table again.
  if (!field || (provider === 'mysql' && leadsTo(link.from, node))) return false;
  // Prisma's `isNot` leaves out a row whose related row has NULL in a compared field.
  return op === 'exists' || field.isList;
}

function modelOf({ table }: LinkedType): string | undefined {
  return (table as Partial<PrismaTable>).schema?.model;
}

/** A loop does not count, since it is replaced by ids. */
function leadsTo(type: LinkedType, tree: RuleTree): boolean {
  if ('of' in tree) return tree.of.some((part) => leadsTo(type, part));
  return 'link' in tree && (modelOf(tree.link.to) === modelOf(type) || leadsTo(type, tree.where));
}
