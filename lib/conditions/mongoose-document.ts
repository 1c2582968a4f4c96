import { idText } from '../foundation/id-text.js';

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
    /** Set on a document that stands in a link's place, with the link's value. */
    readonly wasPopulated?: { readonly value?: unknown };
    /** The document whose link that is. */
    parent?: MongooseDocument;
    /** These two are caches, of the objects for nested paths and of a subdocument's top document. */
    readonly getters?: unknown;
    readonly ownerDocument?: unknown;
  };
  readonly schema: {
    readonly aliases: Readonly<Record<string, string>>;
    path(name: string): unknown;
    virtualpath(name: string): unknown;
  };
  readonly $isSubdocument?: boolean;
  get(path: string): unknown;
  isSelected(path: string): boolean;
  /** The id that `populate` has replaced. */
  populated(path: string): unknown;
  $clone(): MongooseDocument;
}

/** By a method, which no parsed JSON has. */
export function isMongooseDocument(record: object): record is MongooseDocument {
  return typeof (record as Partial<MongooseDocument>).$clone === 'function' && '_doc' in record;
}

/**
 * What is stored in a field that reads as an object or as nothing. `populate` puts a document in a
 * link's place, or `null` if it has found none. And MongoDB may store no value at all, which is NULL,
 * but only a document can tell that from a field which the query has left out.
 */
export function storedValueOf(record: object, field: string, read: unknown): unknown {
  if (!isMongooseDocument(record)) return read;
  // For a virtual, `populated` gives the value of another field.
  const link = record.schema.virtualpath(field) ? undefined : record.populated(field);
  if (link !== undefined && idText(read) === undefined)
    return field.includes('.') ? nestedLinkOf(read, link) : link;
  if (read !== undefined) return read;
  const { validationError } = record.$__;
  const selected = record.$__.selected ?? {};
  const isOnTheWay = (path: string): boolean => `${field}.`.startsWith(`${path}.`);
  // `isSelected` alone misreads a projection that has a nested object, or `$slice` beside `_id`.
  const named = Object.keys(selected).find(isOnTheWay);
  const isLoaded =
    named === undefined
      ? Object.entries(selected).every(keepsOtherFields)
      : selected[named] === 1 || selected[named] === true;
  const isUnset =
    isLoaded &&
    record.schema.path(field) &&
    record.isSelected(field) &&
    !Object.keys(validationError?.errors ?? {}).some(isOnTheWay);
  return isUnset ? null : undefined;
}

/** A document forgets what it has populated when a link is set, but not for one inside a subdocument. */
function nestedLinkOf(read: unknown, populated: unknown): unknown {
  if (read === null || read === undefined) return undefined;
  return isMongooseDocument(read) ? read.$__.wasPopulated?.value : populated;
}

/** Any other entry of a projection leaves out all that the projection does not name. */
function keepsOtherFields([path, how]: [string, unknown]): boolean {
  if (!how || path.startsWith('+')) return true;
  if (typeof how !== 'object') return false;
  // With anything but numbers, `$slice` is an expression.
  const isSlice = '$slice' in how && [how.$slice].flat().every((each) => typeof each === 'number');
  return isSlice || '$meta' in how;
}
