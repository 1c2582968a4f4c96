import { ConfigurationError, quote } from '../errors.js';
import { bareName } from '../foundation/bare-name.js';
import { describeValue } from '../foundation/option-checks.js';
import {
  guardsOf,
  guardsOfInverse,
  keysOfField,
  keysOfLink,
  linksToGuards,
  pathOf,
  typesFrom,
  type GuardedField,
  type GuardedType,
} from './guarded-type.js';

/** A name as a query may spell it, such as `-salary`, `u.SALARY desc` or `pay->>'salary'`. */
interface Spelling {
  readonly words: ReadonlySet<string>;
  /** Those that no property follows, and that so stand for all that is inside them. */
  readonly wholes: ReadonlySet<string>;
}

const WORDS = /(\p{ID_Continue}+)(\.(?=\p{ID_Continue}))?/gu;
/** The pieces of `min_salary`, `minSalary` and `MIN_SALARY`. */
const PIECES = /\p{Lu}+(?!\p{Ll})\p{N}*|[\p{L}\p{N}][^\p{Lu}\P{ID_Continue}_]*/gu;
/** What clients and ORMs join to a field's name: a direction, an operator, or a table's short alias. */
const AFFIX =
  /^(?:.{1,2}|asc|desc|[gl]te|neq|not|nin|min|max|sum|avg|from|i?like|contains|between|sort|order)$/;
const MAX_AFFIXES = 2;

/** The guarded fields that a filter, search or sort by these names would read. */
export function fieldsUsedBy(type: GuardedType, given: unknown): GuardedField[] {
  const names = toNames(given);
  for (const name of names) {
    refuseOperator(type, name);
    refuseRelated(type, name);
  }
  return names.flatMap((name) => guardsReadBy(type, name));
}

function toNames(given: unknown): string[] {
  const isOdd = (each: unknown): boolean => typeof (each ?? '') !== 'string';
  const odd = Array.isArray(given) ? (given as unknown[]).find(isOdd) : (given ?? null);
  if (odd === undefined) return (given as unknown[]).filter((each) => typeof each === 'string');
  throw new ConfigurationError(
    `using was given ${describeValue(odd)}${Array.isArray(given) ? ' in the place of a name' : ''}. Give it an array of field names, and validate a client's input first.`,
  );
}

function guardsReadBy(type: GuardedType, name: string): GuardedField[] {
  const { words, wholes } = spellingOf(name, type);
  const isRead = (path: readonly string[]): boolean =>
    words.has(path.at(-1)!) || words.has(path.join('')) || path.some((each) => wholes.has(each));
  return guardsOf(type, 'read').filter(({ field }) =>
    keysOfField(type, field).map(pathOf).some(isRead),
  );
}

function spellingOf(name: string, type: GuardedType): Spelling {
  const whole = bareName(name);
  const [words, wholes] = [new Set([whole]), new Set([whole])];
  for (const [, word, dot] of name.matchAll(WORDS)) {
    for (const each of withoutAffixes(word!, type)) {
      words.add(each);
      if (!dot) wholes.add(each);
    }
  }
  return { words, wholes };
}

/** `user_salary_desc` is also `user_salary`, `salary_desc` and `salary`. */
function withoutAffixes(word: string, { name }: GuardedType): string[] {
  const pieces = (word.match(PIECES) ?? []).map(bareName);
  const affixesIn = (inTurn: readonly string[]): number => {
    const first = inTurn.findIndex((piece) => !AFFIX.test(piece) && piece !== bareName(name));
    return Math.min(first === -1 ? inTurn.length : first, MAX_AFFIXES);
  };
  const [before, after] = [affixesIn(pieces), affixesIn(pieces.toReversed())];
  const found = [bareName(word)];
  for (let start = 0; start <= before; start++)
    for (let cut = 0; cut <= after; cut++)
      found.push(pieces.slice(start, pieces.length - cut).join(''));
  return found;
}

/** `Object.keys(filter)` gives `$or` or Prisma's `OR` in the place of the fields inside it. */
function refuseOperator(type: GuardedType, name: string): void {
  if (!/^(?:\$|(?:AND|OR|NOT)$)/.test(name)) return;
  if (guardsOf(type, 'read').length + linksToGuards(type, 'read').length === 0) return;
  throw new ConfigurationError(
    `using was given ${quote(name)}, which may hold a comparison of any field. Give it the names of the fields inside.`,
  );
}

/** Which records have a readable `author.salary` is a question for the other type's rule. */
function refuseRelated(type: GuardedType, name: string): void {
  if (type.fields.has(name) || type.guardedFields.some(({ field }) => field === name)) return;
  for (const link of linksToGuards(type, 'read')) {
    for (const rest of keysOfLink(link).flatMap((key) => behind(pathOf(key).at(-1)!, name) ?? [])) {
      for (const other of typesFrom(link.to)) {
        const guard =
          (other === link.to && guardsOfInverse(link)[0]) || guardsReadBy(other, rest)[0];
        if (!guard) continue;
        throw new ConfigurationError(
          `using was given ${quote(name)}, which reads the guarded ${quote(guard.field)} of a related ${quote(other.name)}. Do not let a client name it. To filter by it, restrict the related rows with using on the permitted records of ${quote(other.name)}.`,
        );
      }
    }
  }
}

/** What follows the first mention of a relation, as `_salary` does in `manager_salary`. */
function behind(relation: string, name: string): string | undefined {
  let spelt = '';
  for (const { 0: piece, index } of name.matchAll(PIECES)) {
    const next = bareName(piece);
    spelt = relation.startsWith(spelt + next) ? spelt + next : next;
    if (spelt === relation) return name.slice(index + piece.length);
  }
  return undefined;
}
