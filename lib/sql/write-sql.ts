import {
  LimitExceededError,
  type ConditionVisitor,
  type FieldValue,
  type ListComparison,
  type RangeComparison,
} from '../adapter/index.js';
import { joinPieces, type Piece } from './pieces.js';

export interface Dialect {
  readonly name: string;
  readonly maxParameters: number;
  /** The list is not empty. */
  list(comparison: ListComparison): Piece[];
  range(comparison: RangeComparison): Piece[];
}

export const RANGE_SIGNS = { lt: '<', lte: '<=', gt: '>', gte: '>=' };

/** Left for the rest of the caller's query, which an adapter cannot see. */
export const RESERVED_PARAMETERS = 500;

export const NO_ROW: readonly Piece[] = ['(1 = 0)'];

/** Each part is in parentheses. None has a NOT, so a comparison with NULL keeps its row out. */
export function sqlWriter(dialect: Dialect): ConditionVisitor<readonly Piece[]> {
  const enclose = (pieces: readonly Piece[]): Piece[] => ['(', ...pieces, ')'];
  const join = (parts: (readonly Piece[])[], word: string): Piece[] =>
    enclose(joinPieces(parts, word));
  const range = (comparison: RangeComparison): Piece[] => enclose(dialect.range(comparison));
  const isNotNull = ({ field }: { field: string }): Piece[] =>
    enclose([{ column: field }, ' IS NOT NULL']);
  return {
    all: () => ['(1 = 1)'],
    none: () => NO_ROW,
    and: (parts) => join(parts, ' AND '),
    or: (parts) => join(parts, ' OR '),
    in: (list) => enclose(dialect.list(list)),
    notIn: (list) => (list.values.length > 0 ? enclose(dialect.list(list)) : isNotNull(list)),
    lt: range,
    lte: range,
    gt: range,
    gte: range,
    isNull: ({ field }) => enclose([{ column: field }, ' IS NULL']),
    isNotNull,
  };
}

export function checkParameters(
  count: number,
  { name, maxParameters }: Pick<Dialect, 'name' | 'maxParameters'>,
): void {
  if (count + RESERVED_PARAMETERS <= maxParameters) return;
  throw new LimitExceededError(
    `This rule needs ${count} bound values. With ${name} the limit is ${maxParameters}, of which ${RESERVED_PARAMETERS} are left for your own query. Replace the grants on single records by a scope.`,
  );
}

/** `left IN (…)` or `left NOT IN (…)`. */
export function writeList(
  left: readonly Piece[],
  { op, values }: ListComparison,
  item: (value: FieldValue) => Piece[],
): Piece[] {
  const items = values.flatMap((value, place) => (place ? [', ', ...item(value)] : item(value)));
  return [...left, op === 'in' ? ' IN (' : ' NOT IN (', ...items, ')'];
}
