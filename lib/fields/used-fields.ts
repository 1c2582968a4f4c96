import { ConfigurationError, quote } from '../errors.js';
import { bareName } from '../foundation/bare-name.js';
import { describeValue } from '../foundation/option-checks.js';
import {
  guardsOf,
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

/** The guarded fields that a filter, search or sort by these names would read. */
export function fieldsUsedBy(type: GuardedType, names: unknown): GuardedField[] {
  const spellings = toNames(names).map((name) => {
    const spelling = spellingOf(name);
    refuseRelated(type, name, spelling);
    return spelling;
  });
  return guardsOf(type, 'read').filter((guard) =>
    spellings.some((spelling) => reads(spelling, type, guard)),
  );
}

function toNames(given: unknown): string[] {
  const isOdd = (each: unknown): boolean => typeof (each ?? '') !== 'string';
  const odd = Array.isArray(given) ? (given as unknown[]).find(isOdd) : (given ?? null);
  if (odd === undefined) return (given as unknown[]).filter((each) => typeof each === 'string');
  throw new ConfigurationError(
    `using was given ${describeValue(odd)}. Give it an array of field names, and validate a client's input first.`,
  );
}

function spellingOf(name: string): Spelling {
  const whole = bareName(name);
  const [words, wholes] = [new Set([whole]), new Set([whole])];
  for (const [, word, dot] of name.matchAll(WORDS)) {
    words.add(bareName(word!));
    if (!dot) wholes.add(bareName(word!));
  }
  return { words, wholes };
}

function reads({ words, wholes }: Spelling, type: GuardedType, { field }: GuardedField): boolean {
  return keysOfField(type, field)
    .map(pathOf)
    .some(
      (path) =>
        words.has(path.at(-1)!) ||
        words.has(path.join('')) ||
        path.some((each) => wholes.has(each)),
    );
}

/** Which records have a readable `author.salary` is a question for the other type's rule. */
function refuseRelated(type: GuardedType, name: string, spelling: Spelling): void {
  for (const link of linksToGuards(type, 'read')) {
    if (!keysOfLink(link).some((key) => spelling.words.has(pathOf(key).at(-1)!))) continue;
    const own = new Set(keysOfLink(link).flatMap(pathOf));
    const beyond = (words: ReadonlySet<string>): Set<string> =>
      new Set([...words].filter((word) => !own.has(word)));
    const rest = { words: beyond(spelling.words), wholes: beyond(spelling.wholes) };
    for (const other of typesFrom(link.to)) {
      const guard = guardsOf(other, 'read').find((each) => reads(rest, other, each));
      if (!guard) continue;
      throw new ConfigurationError(
        `using was given ${quote(name)}, which reads the guarded ${quote(guard.field)} of a related ${quote(other.name)}. Do not let a client name it. To filter by it, restrict the related rows with using on the permitted records of ${quote(other.name)}.`,
      );
    }
  }
}
