import { bareName } from '../foundation/bare-name.js';
import { isWildcard, valuesOf, type Part } from '../permissions/parts.js';
import { fold, type CompiledType, type Limit, type NamedCondition } from './compile-type.js';

/** A requirement for several actions, or for `*`, must meet the limits of each. */
export function limitsFor(type: CompiledType, action: Part): Limit[] {
  const asked = valuesOf(action);
  return type.limits.filter(
    ({ actions }) => !actions || isWildcard(action) || actions.some((each) => isAmong(each, asked)),
  );
}

/** As scopes and limits are told them: `Edit` is spelt `edit` if a limit names it so. */
export function actionsOf(type: CompiledType, action: Part): readonly string[] {
  if (isWildcard(action)) return ['*'];
  const named = type.limits.flatMap(({ actions = [] }) => actions);
  return valuesOf(action).map((each) =>
    named.includes(each)
      ? each
      : (named.find((other) => isAmong(other, [each])) ?? fold(each, type)),
  );
}

/** Those of the asked actions that a scope or limit has a say in. */
export function actionsMetBy(
  { actions }: NamedCondition,
  asked: readonly string[],
): readonly string[] {
  if (!actions || (asked.length === 1 && actions.includes(asked[0]!))) return asked;
  return asked[0] === '*' ? actions : actions.filter((each) => isAmong(each, asked));
}

function isAmong(action: string, asked: readonly string[]): boolean {
  return asked.includes(action) || asked.some((each) => bareName(each) === bareName(action));
}
