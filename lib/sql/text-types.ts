import type { FieldType } from '../adapter/index.js';

/** Whether a SQL column holds it as text, and so has a collation. An ObjectId is its 24 digits there. */
export function isTextType(type: FieldType | undefined): boolean {
  return type === 'string' || type === 'objectId';
}
