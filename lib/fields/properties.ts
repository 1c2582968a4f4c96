import { isMongooseDocument, type MongooseDocument } from '../conditions/mongoose-document.js';
import { idText } from '../foundation/id-text.js';
import { isPlainObject, isRecord } from '../foundation/option-checks.js';

export type Properties = Record<string, unknown>;

/** What a serializer would send of an object, in a form whose own keys can be listed. */
export function propertiesOf(object: object): Properties {
  return isMongooseDocument(object)
    ? { ...object._doc, ...object.$$populatedVirtuals }
    : (object as Properties);
}

/** False for one value that is an object, such as a date, bytes or an ObjectId. */
export function hasProperties(value: unknown): value is object {
  return isRecord(value) && idText(value) === undefined && !(Symbol.iterator in value);
}

/**
 * An object of the same class, which `fill` gives its properties. The class comes last, so that none
 * of its setters runs: an ORM's may change the entities that it manages.
 */
export function copyLike(
  object: object,
  fill: (properties: Properties, copy: object) => void,
): object {
  if (isMongooseDocument(object)) return copyDocument(object, fill);
  const copy: Properties = {};
  fill(copy, copy);
  const prototype = Object.getPrototypeOf(object) as object | null;
  return prototype === Object.prototype ? copy : (Object.setPrototypeOf(copy, prototype) as object);
}

/** As if the query had not selected what is left out. So the schema's `toJSON` applies, and `save` keeps it. */
function copyDocument(
  document: MongooseDocument,
  fill: (properties: Properties, copy: object) => void,
): object {
  const copy = document.$clone();
  const properties: Properties = {};
  fill(properties, copy);
  const cloned = copy._doc;
  copy._doc = {};
  delete copy.$__.getters;
  delete copy.$__.ownerDocument;
  for (const [key, value] of Object.entries(properties)) {
    // A subdocument that is not the clone's own would tell the original of each change.
    if (key in cloned) copy._doc[key] = value === document._doc[key] ? cloned[key] : value;
    else (copy.$$populatedVirtuals ??= {})[key] = value;
  }
  adopt(copy._doc, copy);
  // A hidden field must not pass for NULL if the copy is tested against a rule.
  const isSelected = (path: string): boolean =>
    document.isSelected(path) && (copy.get(path) !== undefined || document.get(path) === undefined);
  return Object.defineProperty(copy, 'isSelected', { value: isSelected });
}

/** The copy of a subdocument has no parent, which its virtuals and `toJSON` may ask for. */
function adopt(value: unknown, parent: MongooseDocument): void {
  if (typeof value !== 'object' || value === null) return;
  if (isMongooseDocument(value)) value.$__setParent?.(parent);
  else if (Array.isArray(value) || isPlainObject(value))
    for (const each of Object.values(value)) adopt(each, parent);
}
