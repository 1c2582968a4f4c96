import { ConfigurationError } from '../errors.js';
import {
  ALL,
  allOf,
  anyOf,
  NONE,
  type Comparison,
  type ConditionTree,
  type ListComparison,
  type NullComparison,
  type RangeComparison,
} from './condition-tree.js';
import type { Exists, Loop, RuleTree } from './rule-tree.js';

/** A function for each kind of node. `and` and `or` get the results for their parts, two at least. */
export interface ConditionVisitor<Result> {
  all(): Result;
  none(): Result;
  and(parts: Result[]): Result;
  or(parts: Result[]): Result;
  in(comparison: ListComparison): Result;
  notIn(comparison: ListComparison): Result;
  lt(comparison: RangeComparison): Result;
  lte(comparison: RangeComparison): Result;
  gt(comparison: RangeComparison): Result;
  gte(comparison: RangeComparison): Result;
  isNull(comparison: NullComparison): Result;
  isNotNull(comparison: NullComparison): Result;
  /** Only for a record type with `related`. The conditions inside the node are not yet folded. */
  related?(node: Exists | Loop): Result;
}

/** A new kind of comparison does not compile until every visitor has it. */
export function foldTree<Result>(node: RuleTree, visitor: ConditionVisitor<Result>): Result {
  switch (node?.op) {
    case 'all':
      return visitor.all();
    case 'none':
      return visitor.none();
    case 'and':
      return visitor.and(foldEach(node.of, visitor));
    case 'or':
      return visitor.or(foldEach(node.of, visitor));
    case 'in':
      return visitor.in(node);
    case 'notIn':
      return visitor.notIn(node);
    case 'lt':
      return visitor.lt(node);
    case 'lte':
      return visitor.lte(node);
    case 'gt':
      return visitor.gt(node);
    case 'gte':
      return visitor.gte(node);
    case 'isNull':
      return visitor.isNull(node);
    case 'isNotNull':
      return visitor.isNotNull(node);
    case 'exists':
    case 'notExists':
    case 'loop':
      if (visitor.related) return visitor.related(node);
      break;
    case 'permits':
      break;
    default:
      node satisfies never;
  }
  throw new ConfigurationError(
    'RecordMatcher takes the "condition" of a PermittedRecords, from the same release of nestjs-shiro.',
  );
}

function foldEach<Result>(nodes: readonly RuleTree[], visitor: ConditionVisitor<Result>): Result[] {
  const results = new Array<Result>(nodes.length);
  for (let place = 0; place < nodes.length; place++)
    results[place] = foldTree(nodes[place]!, visitor);
  return results;
}

const copyComparison = (comparison: Comparison): ConditionTree => ({ ...comparison });
const copyList = (list: ListComparison): ConditionTree => ({ ...list, values: [...list.values] });

const COPY: ConditionVisitor<RuleTree> = {
  all: () => ({ op: 'all' }),
  none: () => ({ op: 'none' }),
  and: (of) => ({ op: 'and', of }),
  or: (of) => ({ op: 'or', of }),
  in: copyList,
  notIn: copyList,
  lt: copyComparison,
  lte: copyComparison,
  gt: copyComparison,
  gte: copyComparison,
  isNull: copyComparison,
  isNotNull: copyComparison,
};

export const NODE_KINDS = Object.keys(COPY) as readonly ConditionTree['op'][];

const COPY_BESIDE_RELATED: ConditionVisitor<RuleTree> = { ...COPY, related: (node) => node };

export function copyOf(condition: RuleTree): RuleTree {
  return foldTree(condition, COPY_BESIDE_RELATED);
}

/** For a record that has no id yet. Its id will be in no list, and may lie outside any range. */
export function withNewId(condition: RuleTree, idField: string): ConditionTree {
  const onId =
    (answer: ConditionTree) =>
    (comparison: Comparison): ConditionTree =>
      comparison.field === idField ? answer : comparison;
  return foldTree<ConditionTree>(condition, {
    all: () => ALL,
    none: () => NONE,
    and: allOf,
    or: anyOf,
    in: onId(NONE),
    notIn: onId(ALL),
    lt: onId(NONE),
    lte: onId(NONE),
    gt: onId(NONE),
    gte: onId(NONE),
    isNull: onId(NONE),
    isNotNull: onId(ALL),
  });
}
