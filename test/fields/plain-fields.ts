// Guarded fields and guests, added to the random cases of the plain meaning. Every record is asked
// about for "edit", and its guarded fields also need "read".
import fc from 'fast-check';
import { cases, may, ROWS, STRATEGIES, type Case, type Row } from '../records/plain-meaning.js';

export type Strategy = keyof typeof STRATEGIES;

export const GUARDED_FIELDS = { secret: { read: 'read', write: 'read' } };

const someIds = ['id', 'code', 'uid', 'big'].map(
  (type) => `${type}:*:${ROWS.slice(1, 4).map((row) => row[type])}`,
);

/** An app has one list, so each of these gets an app of its own. */
export const GUEST_LISTS = [
  undefined,
  ['*:edit:*:a', '*:read:*:b'],
  [...someIds, '*:edit:*:b'],
] as const;

export type Who = 'guest' | 'user' | 'key';

/** A key's `limitTo` is a list like any realm's. */
export const callers = fc.record({
  given: cases,
  who: fc.constantFrom<Who>('guest', 'user', 'user', 'key'),
  limit: fc.constantFrom(['*:edit'], ['*:edit', '*:read:*:a'], ['*:read,edit:*:a,b'], ['*']),
});
export type Caller = typeof callers extends fc.Arbitrary<infer Value> ? Value : never;

export function modelOf(
  { given, who, limit }: Caller,
  strategy: Strategy,
  guestList?: readonly string[],
) {
  const whole: Case = { ...given, guestPermissions: guestList && [...guestList] };
  const alone = (own: string[] = []): Case => ({ ...given, realms: [{ own, ofRole: null }, null] });
  return (action: 'edit' | 'read', row: Row): boolean => {
    if (who === 'guest') return may(action, row, alone(whole.guestPermissions), 'any');
    return (
      may(action, row, whole, strategy) && (who === 'user' || may(action, row, alone(limit), 'any'))
    );
  };
}

export const editableFor = (app, { given, who, limit }: Caller) =>
  who === 'guest'
    ? app.editableByGuest(given)
    : app.editableIn(given, who === 'key' ? limit : undefined);
