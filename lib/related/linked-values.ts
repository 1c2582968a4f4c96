import { anyOf, isIn, type ConditionTree } from '../conditions/condition-tree.js';
import { toFieldValue, type FieldValue } from '../conditions/field-types.js';
import { fieldOf } from '../conditions/record-tests.js';
import type { Exists, TypeFields } from '../conditions/rule-tree.js';

/** The ids or links that the records hold in one field, each once. NULL links to nothing. */
export function valuesIn(
  records: readonly object[],
  type: TypeFields,
  field: string,
): FieldValue[] {
  const fieldType = type.fields.get(field)!;
  const values = new Set(records.map((each) => toFieldValue(fieldType, fieldOf(each, field))));
  values.delete(undefined);
  return [...values] as FieldValue[];
}

export function oneOf(
  { fields }: TypeFields,
  field: string,
  values: readonly FieldValue[],
): ConditionTree {
  return isIn(field, fields.get(field)!, values);
}

/**
 * A comparison in the place of a relation. `found` are the links that lead to a row which meets its
 * condition. If only some links were `asked` about, no other passes.
 */
export function comparisonFor(
  { op, link: { from, field } }: Exists,
  found: readonly FieldValue[],
  asked?: readonly FieldValue[],
): ConditionTree {
  if (op === 'exists') return oneOf(from, field, found);
  const type = from.fields.get(field)!;
  const taken = new Set(found);
  const free = asked?.filter((value) => !taken.has(value));
  const others: ConditionTree = free
    ? isIn(field, type, free)
    : { op: 'notIn', field, type, values: found };
  return field === from.idField ? others : anyOf([others, { op: 'isNull', field, type }]);
}
