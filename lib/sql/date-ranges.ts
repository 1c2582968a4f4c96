import type {
  ConditionVisitor,
  FieldValue,
  ListComparison,
  RangeComparison,
} from '../adapter/index.js';

type Operator = RangeComparison['op'];

/**
 * A record's date has milliseconds. Its column may have microseconds, or only seconds or days, to
 * which a bound value is cut down. These ranges let no other row through, whichever it is.
 */
export function withDateRanges<Result>(next: ConditionVisitor<Result>): ConditionVisitor<Result> {
  function range(field: string, wanted: Operator, at: FieldValue): Result {
    const compare = (op: Operator, offset: number): Result => {
      const value = new Date(Date.parse(at as string) + offset).toISOString();
      return next[op]({ op, field, type: 'date', value });
    };
    if (wanted === 'lte' || wanted === 'lt') return compare('lte', wanted === 'lt' ? -1 : 0);
    const first = wanted === 'gt' ? 1 : 0;
    return next.and([compare('gte', first), compare('gt', first - 1)]);
  }

  function onRange(comparison: RangeComparison): Result {
    const { op, field, type, value } = comparison;
    return type === 'date' ? range(field, op, value) : next[op](comparison);
  }

  function onList(list: ListComparison): Result {
    const { op, field, type, values } = list;
    if (type !== 'date' || values.length === 0) return next[op](list);
    const parts = values.map((at) =>
      op === 'in'
        ? next.and([range(field, 'gte', at), range(field, 'lte', at)])
        : next.or([range(field, 'lt', at), range(field, 'gt', at)]),
    );
    if (parts.length === 1) return parts[0]!;
    return op === 'in' ? next.or(parts) : next.and(parts);
  }

  return {
    ...next,
    in: onList,
    notIn: onList,
    lt: onRange,
    lte: onRange,
    gt: onRange,
    gte: onRange,
  };
}
