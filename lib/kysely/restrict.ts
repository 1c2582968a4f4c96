import {
  AliasNode,
  AndNode,
  ColumnNode,
  OnNode,
  OperationNodeTransformer,
  ParensNode,
  RawNode,
  ReferenceNode,
  TableNode,
  WhereNode,
  type DeleteQueryNode,
  type JoinNode,
  type ListNode,
  type OperationNode,
  type SelectQueryNode,
  type UpdateQueryNode,
} from 'kysely';
import { ConfigurationError } from '../adapter/index.js';
import type { Piece } from '../sql/pieces.js';
import { aliasOf, nameOf, nodesOf, tableOf, toRawNode } from './nodes.js';
import type { Spelling } from './probe.js';

type FilteredNode = SelectQueryNode | UpdateQueryNode | DeleteQueryNode;

/** Adds the rule wherever one statement reads or writes the table, in its subqueries too. */
export class Restriction extends OperationNodeTransformer {
  /** The entries of `FROM` and of joins that have been given the rule. */
  readonly restricted: OperationNode[] = [];

  constructor(
    private readonly rule: readonly Piece[],
    private readonly spelling: Spelling,
  ) {
    super();
  }

  protected override transformSelectQuery(node: SelectQueryNode): SelectQueryNode {
    return this.restrict(super.transformSelectQuery(node));
  }

  protected override transformUpdateQuery(node: UpdateQueryNode): UpdateQueryNode {
    return this.restrict(super.transformUpdateQuery(node));
  }

  protected override transformDeleteQuery(node: DeleteQueryNode): DeleteQueryNode {
    return this.restrict(super.transformDeleteQuery(node));
  }

  /** In `WHERE`, the rule would also drop the rows that have nothing to join. */
  protected override transformJoin(node: JoinNode): JoinNode {
    const join = super.transformJoin(node);
    if (!isLeftJoin(join) || !goesBy(join.table, this.spelling.table)) return join;
    return { ...join, on: OnNode.create(this.withRule(join.on?.on, join.table)) };
  }

  private restrict<Node extends FilteredNode>(node: Node): Node {
    refuseUnfilterable(node, this.spelling.table);
    let where = node.where?.where;
    for (const entry of entriesOf(node))
      if (goesBy(entry, this.spelling.table)) where = this.withRule(where, entry);
    return where ? { ...node, where: WhereNode.create(where) } : node;
  }

  private withRule(own: OperationNode | undefined, entry: OperationNode): OperationNode {
    this.restricted.push(entry);
    const alias = aliasOf(entry);
    // A bare column could be another table's, and SQLite takes one that does not exist for text.
    const table = alias === undefined ? tableOf(entry) : TableNode.create(alias);
    const rule = toRawNode(this.rule, (field) =>
      ReferenceNode.create(ColumnNode.create(this.spelling.columns.get(field)!), table),
    );
    // Kysely puts no parentheses around raw SQL, whose OR would escape the rule.
    return own ? AndNode.create(rule, ParensNode.create(own)) : rule;
  }
}

/** Whether that is its alias, or the name of its table under any alias. */
export function goesBy(entry: OperationNode, name: string): boolean {
  const table = tableOf(entry);
  return aliasOf(entry) === name || (table !== undefined && nameOf(table) === name);
}

function refuseUnfilterable(node: FilteredNode, name: string): void {
  const joins = node.joins ?? [];
  const entries = [...entriesOf({ ...node, joins: undefined }), ...joins.map(({ table }) => table)];
  const raw = entries.filter(
    (entry) => !goesBy(entry, name) && RawNode.is(AliasNode.is(entry) ? entry.node : entry),
  );
  // A subquery inside raw SQL has been filtered, so only a table that stands there alone counts.
  const isNamedBy = (entry: OperationNode): boolean =>
    nodesOf<RawNode>(entry, 'RawNode').some(({ parameters }) =>
      parameters.some((each) => TableNode.is(each) && nameOf(each) === name),
    );
  if (raw.some(isNamedBy)) {
    throw new ConfigurationError(
      `toKysely cannot filter "${name}" inside sql.table(). Name the table as text, as in '${name} as other'.`,
    );
  }
  // A rule in `WHERE` would drop the rows whose only partners are denied, and so show that those exist.
  const last = joins.findLastIndex(
    ({ joinType }) => joinType === 'RightJoin' || joinType === 'FullJoin',
  );
  if (last === -1) return;
  const optional = [
    ...(node.from?.froms ?? []),
    ...joins
      .slice(0, joins[last]!.joinType === 'FullJoin' ? last + 1 : last)
      .filter((join) => !isLeftJoin(join))
      .map(({ table }) => table),
  ];
  if (!optional.some((entry) => goesBy(entry, name))) return;
  throw new ConfigurationError(
    `toKysely cannot filter "${name}" on the optional side of a right or full join. Turn the query round into a left join.`,
  );
}

function isLeftJoin({ joinType }: JoinNode): boolean {
  return joinType === 'LeftJoin' || joinType === 'LateralLeftJoin';
}

function entriesOf(node: FilteredNode): OperationNode[] {
  const target = node.kind === 'UpdateQueryNode' ? node.table : undefined;
  const targets = target?.kind === 'ListNode' ? (target as ListNode).items : target;
  const using = node.kind === 'DeleteQueryNode' ? node.using?.tables : undefined;
  const joined = node.joins?.filter((join) => !isLeftJoin(join)).map(({ table }) => table);
  return [targets, node.from?.froms, using, joined].flatMap((entries) => entries ?? []);
}
