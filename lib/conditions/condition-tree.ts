import type { FieldType, FieldValue } from './field-types.js';

export type RangeOperator = 'lt' | 'lte' | 'gt' | 'gte';

interface OnField<Operator> {
  readonly op: Operator;
  readonly field: string;
  readonly type: FieldType;
}

export interface ListComparison extends OnField<'in' | 'notIn'> {
  readonly values: readonly FieldValue[];
}

export interface RangeComparison extends OnField<RangeOperator> {
  readonly value: FieldValue;
}

export type NullComparison = OnField<'isNull' | 'isNotNull'>;

/** A NULL field meets `isNull` and no other. */
export type Comparison = ListComparison | RangeComparison | NullComparison;

/** Which records are permitted, as plain JSON. `all` and `none` stand only at the top. */
export type ConditionTree =
  | { readonly op: 'all' }
  | { readonly op: 'none' }
  | { readonly op: 'and' | 'or'; readonly of: readonly ConditionTree[] }
  | Comparison;

export const ALL: ConditionTree = { op: 'all' };
export const NONE: ConditionTree = { op: 'none' };

export function allOf<Tree extends object>(conditions: readonly Tree[]): Tree | ConditionTree {
  return join('and', conditions, ALL, NONE);
}

export function anyOf<Tree extends object>(conditions: readonly Tree[]): Tree | ConditionTree {
  return join('or', conditions, NONE, ALL);
}

export function isIn(field: string, type: FieldType, values: readonly FieldValue[]): ConditionTree {
  return values.length === 0 ? NONE : { op: 'in', field, type, values };
}

/** It leaves no empty list, which ORMs take for "every row". */
function join<Tree extends object>(
  op: 'and' | 'or',
  conditions: readonly (Tree | ConditionTree)[],
  neutral: ConditionTree,
  decisive: ConditionTree,
): Tree | ConditionTree {
  if (conditions.length === 1) return conditions[0]!;
  if (conditions.includes(decisive)) return decisive;
  const of = conditions.includes(neutral)
    ? conditions.filter((each) => each !== neutral)
    : conditions;
  return of.length > 1 ? ({ op, of } as Tree) : (of[0] ?? neutral);
}
