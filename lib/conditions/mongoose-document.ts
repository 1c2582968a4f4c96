/** What we use of a document of Mongoose, which keeps its fields in `_doc`, behind getters. */
export interface MongooseDocument {
  _doc: Record<string, unknown>;
  $$populatedVirtuals?: Record<string, unknown>;
  readonly $__: {
    /** The query's projection. */
    readonly selected?: Record<string, unknown>;
    /** Set for a stored value that is not of the schema's type, which the document then lacks. */
    readonly validationError?: { readonly errors: Record<string, unknown> };
    /** Which paths have been changed. */
    readonly activePaths: unknown;
    readonly populated?: object;
    /** These two are caches, of the objects for nested paths and of a subdocument's top document. */
    readonly getters?: unknown;
    readonly ownerDocument?: unknown;
  };
  readonly schema: {
    readonly aliases: Readonly<Record<string, string>>;
    path(name: string): unknown;
    virtualpath(name: string): unknown;
  };
  get(path: string): unknown;
  isSelected(path: string): boolean;
  /** The id that `populate` has replaced. */
  populated(path: string): unknown;
  $clone(): MongooseDocument;
  /** Only on a subdocument. */
  $__setParent?(parent: MongooseDocument): void;
}

/** By a method, which no parsed JSON has. */
export function isMongooseDocument(record: object): record is MongooseDocument {
  return typeof (record as Partial<MongooseDocument>).$clone === 'function' && '_doc' in record;
}

/**
 * What is stored in a field that reads as `null` or `undefined`. `populate` gives `null` for a link
 * whose document it has not found. And MongoDB may store no value at all, which is NULL, but only a
 * document can tell that from a field which the query has left out.
 */
export function storedValueOf(record: object, field: string, read: null | undefined): unknown {
  if (!isMongooseDocument(record)) return read;
  const link = record.populated(field);
  if (link !== undefined || read === null) return link ?? null;
  const { selected, validationError } = record.$__;
  const isOnTheWay = (path: string): boolean => `${field}.`.startsWith(`${path}.`);
  const isUnset =
    record.schema.path(field) &&
    record.isSelected(field) &&
    // `isSelected` misreads a projection that has a nested object or `$slice`.
    !Object.values(selected ?? {}).some((how) => typeof how === 'object') &&
    !Object.keys(validationError?.errors ?? {}).some(isOnTheWay);
  return isUnset ? null : undefined;
}
