import { quote } from '../errors.js';
import { bareName } from '../foundation/bare-name.js';
import { editDistance } from '../foundation/did-you-mean.js';
import type { GuardedType } from './guarded-type.js';
import { propertiesOf } from './properties.js';

/**
 * Warns of a guarded field that the record lacks, beside a key that is nearly spelt like it. Nothing
 * else would show the slip, since a guarded field need not be in `fields`, nor in every query.
 */
export function warnOfMisspelt(
  { name: type, guardedFields, fields }: GuardedType,
  record: object,
  warn: (problem: string, advice: () => string) => void,
): void {
  for (const { field } of guardedFields) {
    if (fields.has(field) || field in record) continue;
    const name = bareName(field);
    const near = Object.keys(propertiesOf(record)).filter((key) => isNear(bareName(key), name));
    const key = near.find((each) => !guardedFields.some((guard) => guard.field === each));
    if (key === undefined || near.some((each) => bareName(each) === name)) continue;
    warn(
      `${quote(type)} guards the field ${quote(field)}, which a record lacks.`,
      () =>
        `It has ${quote(key)}, which is not guarded. If you meant that one, correct "guardedFields".`,
    );
  }
}

/** One letter is added, lost or changed, or two are swapped. */
function isNear(a: string, b: string): boolean {
  if (Math.abs(a.length - b.length) > 1 || b.length < 4) return false;
  const edits = editDistance(a, b);
  return edits < 2 || (edits === 2 && [...a].sort().join() === [...b].sort().join());
}
