import type { Link } from '../conditions/rule-tree.js';
import { ConfigurationError, messageOf, quote } from '../errors.js';
import { didYouMean } from '../foundation/did-you-mean.js';
import { isPlainObject, recordOf, shape, text } from '../foundation/option-checks.js';
import { ID_TYPES, type DeclaredType } from './compile-type.js';

interface Relation {
  readonly type: string;
  readonly by?: string;
  readonly on?: string;
}

const KEYWORDS = ['anyOf', 'allOf', 'permits'];
const checkRelations = recordOf(shape({ type: text, by: text, on: text }, ['type']));

/** Fills each type's `links`, which can be done only once all types are known. */
export function linkTypes(types: readonly DeclaredType[]): void {
  for (const from of types) {
    // A class that has no source may use that name for a service or a method of its own.
    if (from.related === undefined || !(from.hasSource || isPlainObject(from.related))) continue;
    try {
      checkRelations(from.related, 'related');
      if (!isPlainObject(from.related))
        throw new Error('What "related" inherits would be ignored. Make it a plain object.');
      for (const [name, relation] of Object.entries(from.related))
        from.links.set(name, linkOf(name, relation as Relation, from, types));
    } catch (error) {
      throw new ConfigurationError(`In the record type ${quote(from.name)}: ${messageOf(error)}`);
    }
  }
}

function linkOf(
  name: string,
  { type, by, on }: Relation,
  from: DeclaredType,
  types: readonly DeclaredType[],
): Link {
  const mistake = (what: string): Error => new Error(`The relation ${quote(name)} ${what}`);
  if (from.fields.has(name) || KEYWORDS.includes(name))
    throw mistake('has the name of a field or of a keyword. Rename it.');
  const to = types.find((each) => each.name === type);
  if (!to) {
    const names = types.map((each) => each.name);
    throw mistake(`leads to ${quote(type)}, which is not in "records". ${didYouMean(type, names)}`);
  }
  if ((by === undefined) === (on === undefined)) {
    throw mistake(
      `needs either "by", for a field of ${quote(from.name)} that holds the other's id, or "on", for a field of ${quote(to.name)} that holds this one's id.`,
    );
  }
  const [holder, target, key] = by === undefined ? [to, from, on!] : [from, to, by];
  const keyType = holder.fields.get(key);
  if (!keyType) {
    throw mistake(
      `goes by ${quote(key)}, which is not in the "fields" of ${quote(holder.name)}. ${didYouMean(key, [...holder.fields.keys()])}`,
    );
  }
  const { idField } = target;
  if (idField === undefined)
    throw mistake(`needs the id of ${quote(target.name)}, which has "idField: false".`);
  const idType = target.fields.get(idField)!;
  if (keyType !== idType) {
    const fix = ID_TYPES.includes(keyType) ? 'Give both the same type.' : 'Name another field.';
    throw mistake(
      `compares the ${keyType} ${quote(key)} with the id of ${quote(target.name)}, whose type is ${idType}. ${fix}`,
    );
  }
  const unsourced = [from, to].find(({ hasSource }) => !hasSource);
  if (unsourced) {
    throw mistake(
      `needs a "recordSource" on ${quote(unsourced.name)}, such as fromTypeOrm(repository). Set it in the constructor.`,
    );
  }
  return by === undefined
    ? { name, kind: 'on', from, field: idField, to, relatedField: key }
    : { name, kind: 'by', from, field: key, to, relatedField: idField };
}
