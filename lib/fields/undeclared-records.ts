import { quote } from '../errors.js';
import { guardsOf, type GuardedType } from './guarded-type.js';
import { keyTreeOf, type KeyTree } from './key-tree.js';
import { hasProperties, propertiesOf, type Properties } from './properties.js';

/** Enough for `comments.by`, and for a join table between two types. */
const MAX_DEPTH = 2;

/**
 * Warns of a value that looks like a loaded record with a guarded field, under a key that `related`
 * does not name. It is no error, since its keys cannot prove its type, and the app may have masked it.
 */
export function warnOfUndeclared(
  type: GuardedType,
  record: object,
  allTypes: readonly GuardedType[],
  warn: (problem: string, advice: () => string) => void,
): void {
  const look = (object: object, keys: KeyTree | null, way: readonly string[]): void => {
    for (const [key, value] of Object.entries(propertiesOf(object))) {
      const loaded: unknown = Array.isArray(value) ? value[0] : value;
      if (typeof loaded !== 'object' || !hasProperties(loaded)) continue;
      const node = keys?.at(key) ?? null;
      if (node?.related.size) continue;
      // As in `{ id, attributes: { salary } }`.
      const whole = way.length === 0 && !node ? lackedBy(record, loaded, type) : undefined;
      const found = whole ?? guardShownBy(propertiesOf(loaded), allTypes);
      if (!found && way.length < MAX_DEPTH) look(loaded, node, [...way, key]);
      if (!found) continue;
      // The keys may be a client's, so they are not part of what is logged only once.
      warn(
        `A ${quote(type.name)} that was given to mask seems to hold a ${quote(found.name)} with its guarded ${quote(found.field)}, under a key that mask does not look into.`,
        () =>
          `Name the relation ${quote([...way, key].join('.'))} in "related", or mask it with the permitted records of ${quote(found.name)}.`,
      );
    }
  };
  look(record, keyTreeOf(type), []);
}

function lackedBy(
  record: object,
  inner: object,
  type: GuardedType,
): { name: string; field: string } | undefined {
  const guard = guardsOf(type, 'read').find(
    ({ field }) => !(field in record) && propertiesOf(inner)[field] !== undefined,
  );
  return guard && { name: type.name, field: guard.field };
}

function guardShownBy(
  properties: Properties,
  types: readonly GuardedType[],
): { name: string; field: string } | undefined {
  for (const type of types) {
    if (type.guardedFields.length === 0 || !(type.idField! in properties)) continue;
    const guard = guardsOf(type, 'read').find(({ field }) => properties[field] !== undefined);
    if (guard) return { name: type.name, field: guard.field };
  }
  return undefined;
}
