import { ConfigurationError, type TypeFields } from '../adapter/index.js';
import { guardRule } from './lost-rule.js';
import type { Where } from './write-where.js';

// What a source must allow for in a client with `$extends`. `model` is spelt as on the client: `page`.

export interface Delegate {
  findMany(args: object): PromiseLike<object[]>;
}

export interface FindRows {
  readonly where: Where;
  readonly select: Readonly<Record<string, boolean>>;
  readonly take: number;
}

interface Extensions {
  getAllQueryCallbacks?(model: string, operation: string): unknown[];
  getAllModelExtensions?(model: string): object | undefined;
  getAllClientExtensions?(): object | undefined;
  getAllComputedFields?(model: string): object | undefined;
}

function extensionsOf(client: object): Extensions {
  return (client as { _extensions?: Extensions })._extensions ?? {};
}

/** Whether an extension sees the model's `findMany`. If a later Prisma no longer says, one does. */
export function isExtended(client: object, model: string): boolean {
  const extensions = extensionsOf(client);
  if (!extensions.getAllQueryCallbacks || !extensions.getAllModelExtensions) return true;
  return (
    extensions.getAllQueryCallbacks(model, 'findMany').length > 0 ||
    'findMany' in (extensions.getAllModelExtensions(model) ?? {}) ||
    model in (extensions.getAllClientExtensions?.() ?? {})
  );
}

/** A rule would be tested against what the extension shows, and not what is stored. */
export function refuseComputedFields(client: object, model: string, { fields }: TypeFields): void {
  const extensions = extensionsOf(client);
  if (!extensions.getAllComputedFields) {
    throw new ConfigurationError(
      'fromPrisma cannot see the extensions of its first argument. Give it the Prisma client itself, and not an object around it.',
    );
  }
  const computed = Object.keys(extensions.getAllComputedFields(model) ?? {});
  const field = computed.find((each) => fields.has(each));
  if (field === undefined) return;
  throw new ConfigurationError(
    `A "result" extension computes "${field}", which a rule has to read as it is stored. Give the computed field another name, or give fromPrisma a client without that extension.`,
  );
}

/**
 * An extension may replace parts of the filter, or set a largest page. A row that is then missing
 * would let a record pass a `none`, so this reads on until a page is empty.
 */
export async function findInPages(
  delegate: Delegate,
  idField: string | undefined,
  { where, select, take }: FindRows,
): Promise<object[]> {
  const order = idField === undefined ? Object.keys(select) : [idField];
  const orderBy = order.map((field) => ({ [field]: 'asc' }));
  let rows: object[] = [];
  while (rows.length < take) {
    // By an offset and not by the last id, since an extension may have changed the order too.
    const page = await delegate.findMany({
      where: guardRule({}, where, () => undefined),
      select,
      orderBy,
      skip: rows.length,
      take: take - rows.length,
    });
    if (page.length === 0) break;
    rows = rows.concat(page);
  }
  return rows;
}
