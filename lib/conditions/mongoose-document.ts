/** What we use of a document of Mongoose, which keeps its fields in `_doc`, behind getters. */
export interface MongooseDocument {
  _doc: Record<string, unknown>;
  $$populatedVirtuals?: Record<string, unknown>;
  /** `getters` holds the objects that it has made for nested paths. */
  readonly $__: { getters?: unknown };
  readonly schema: { path(name: string): unknown; virtualpath(name: string): unknown };
  get(path: string): unknown;
  isSelected(path: string): boolean;
  $clone(): MongooseDocument;
}

/** By a method, which no parsed JSON has. */
export function isMongooseDocument(record: object): record is MongooseDocument {
  return typeof (record as Partial<MongooseDocument>).$clone === 'function' && '_doc' in record;
}

/**
 * What a field that reads as `undefined` means. MongoDB may store no value at all, which is NULL. Only
 * a document can tell that from a field which the query has left out, and which is unknown.
 */
export function missingValueOf(record: object, field: string): null | undefined {
  const isUnset =
    isMongooseDocument(record) && record.schema.path(field) && record.isSelected(field);
  return isUnset ? null : undefined;
}
