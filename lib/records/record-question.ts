import { toFieldValue } from '../conditions/field-types.js';
import { quote } from '../errors.js';
import { isWildcard, type Part, type Parts } from '../permissions/parts.js';
import { hasHole } from '../permissions/template.js';
import { actionsOf, limitsFor } from './actions.js';
import { fold, type CompiledType, type Limit } from './compile-type.js';
import type { RecordQuestion } from './record-access.js';

/** Whether a permission of the type goes on past the action. A written `*` there names no record. */
export function namesRecord({ path }: CompiledType, written: Parts): boolean {
  const [id = '*', scope] = written.slice(path.length + 1);
  return scope !== undefined || !isWildcard(id);
}

/** Whether a permission begins with the type's name, for some value of its placeholders. */
export function mayBeOfType(type: CompiledType, written: Parts): boolean {
  return type.path.every((name, place) =>
    [written[place] ?? []].flat().some((value) => hasHole(value) || fold(value, type) === name),
  );
}

/** For an action as it is written, where a placeholder may turn out to be any. */
export function possibleLimits(type: CompiledType, action: Part): Limit[] {
  return limitsFor(type, hasHole(action) ? '*' : action);
}

/** Why a permission that names a record cannot be a requirement, if so. */
export function problemWith({ name, path }: CompiledType, parts: Parts): string | undefined {
  if (parts.length > path.length + 2) {
    return `what follows the id of a ${quote(name)} is a scope, which only a grant can name. End the requirement with the id`;
  }
  const hasList = parts.some((part, place) => place !== path.length && typeof part !== 'string');
  return hasList ? 'a list names several records. Write one permission for each' : undefined;
}

/** If there is a `problemWith` the parts, the question has no id, and so meets no limit. */
export function toQuestion(type: CompiledType, parts: Parts): RecordQuestion {
  const action = parts[type.path.length]!;
  const id = problemWith(type, parts) ? undefined : toFieldValue(type.idType, parts.at(-1));
  // A grant for "7abc" must not open what MySQL or parseInt takes for 7, so only a wildcard will do.
  const asked = parts.with(-1, id === undefined ? '*' : String(id));
  return {
    type,
    id,
    parts: asked,
    actions: actionsOf(type, action),
    limits: limitsFor(type, action),
  };
}
