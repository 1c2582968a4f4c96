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

/** A promise, a `Set`, an ORM's collection and JSON as text may all hold records. An id does not. */
export function isContainer(value: unknown): boolean {
  if (typeof value === 'string') return /^[\s[]*\{\s*"/.test(value);
  return typeof value === 'object' && idText(value) === undefined && !ArrayBuffer.isView(value);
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
  const copy = emptyCloneOf(document);
  const properties: Properties = {};
  fill(properties, copy);
  for (const [key, value] of Object.entries(properties)) {
    const holder = key in document._doc ? copy._doc : (copy.$$populatedVirtuals ??= {});
    holder[key] = forParent(value, copy);
  }
  // A hidden field must not pass for NULL if the copy is tested against a rule.
  const isSelected = (path: string): boolean =>
    document.isSelected(path) && (copy.get(path) !== undefined || document.get(path) === undefined);
  return Object.defineProperty(copy, 'isSelected', { value: isSelected });
}

/** `$clone` would copy all of the state, and that of a populated document holds its query's whole result. */
function emptyCloneOf(document: MongooseDocument): MongooseDocument {
  const { activePaths, getters, ownerDocument, populated, ...state } = document.$__;
  const bare = Object.assign(Object.create(Object.getPrototypeOf(document.$__) as object), {
    activePaths,
  }) as object;
  const view = Object.create(document, {
    _doc: { value: {} },
    $__: { value: bare },
  }) as MongooseDocument;
  const copy = view.$clone();
  // By its named keys alone, since a symbol there makes each getter read the original.
  Object.assign(
    copy.$__,
    Object.fromEntries(Object.entries(state)),
    populated && { populated: { ...populated } },
  );
  // It leads to the records as they were loaded, and class-transformer would follow it there.
  return Object.defineProperty(copy, '$__', { enumerable: false });
}

/** A document inside another knows its parent, which has to be the copy and not the original. */
function forParent(value: unknown, parent: MongooseDocument): unknown {
  if (Array.isArray(value)) return arrayForParent(value, parent);
  if (value instanceof Map && '$__parent' in value) return mapForParent(value, parent);
  if (!hasProperties(value)) return value;
  if (isMongooseDocument(value)) {
    const isCopy = !Object.prototype.propertyIsEnumerable.call(value, '$__');
    const copy = isCopy
      ? value
      : copyDocument(value, (all) => Object.assign(all, propertiesOf(value)));
    (copy as MongooseDocument).$__.parent = parent;
    if (!value.$isSubdocument) return copy;
    const own = { configurable: true, writable: true, enumerable: false };
    return Object.defineProperties(copy, {
      $__parent: { ...own, value: parent },
      $parent: { ...own, value: () => parent },
    });
  }
  if (!isPlainObject(value)) return value;
  return Object.fromEntries(
    Object.entries(value).map(([key, each]) => [key, forParent(each, parent)]),
  );
}

/** Mongoose's arrays have methods that virtuals use, such as `id`, and an `includes` that knows ids. */
function arrayForParent(items: readonly unknown[], parent: MongooseDocument): readonly unknown[] {
  const copy = Array.from(items, (each) => forParent(each, parent));
  if (copy.every((each, place) => each === items[place] && !hasProperties(each))) return items;
  const id = (wanted: unknown): unknown =>
    copy.find((each) => idText((each as Properties | null)?._id) === (idText(wanted) ?? null)) ??
    null;
  return Object.defineProperty(copy, 'id', { value: id });
}

function mapForParent(map: Map<unknown, unknown>, parent: MongooseDocument): object {
  const copy = new Map([...map].map(([key, each]) => [key, forParent(each, parent)]));
  const own = {
    ...Object.getOwnPropertyDescriptors(map),
    $__parent: { value: parent, writable: true },
  };
  return Object.setPrototypeOf(
    Object.defineProperties(copy, own),
    Object.getPrototypeOf(map) as object,
  ) as object;
}
