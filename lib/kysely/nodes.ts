import {
  AliasNode,
  IdentifierNode,
  RawNode,
  TableNode,
  ValueNode,
  type OperationNode,
} from 'kysely';
import { isBound, type Piece } from '../sql/pieces.js';

/** The nodes of one kind, at any depth of a query's tree. */
export function nodesOf<Node extends OperationNode>(
  tree: unknown,
  kind: Node['kind'],
  found: Node[] = [],
): Node[] {
  if (typeof tree !== 'object' || tree === null) return found;
  const node = tree as Partial<OperationNode>;
  if (node.kind === kind) found.push(node as Node);
  // These hold the app's own values, which may look like nodes.
  if (node.kind === 'ValueNode' || node.kind === 'PrimitiveValueListNode') return found;
  for (const part of Object.values(tree)) nodesOf(part, kind, found);
  return found;
}

/** For an entry of `FROM` or a join. A subquery has no table. */
export function tableOf(entry: OperationNode): TableNode | undefined {
  const node = AliasNode.is(entry) ? entry.node : entry;
  return TableNode.is(node) ? node : undefined;
}

export function aliasOf(entry: OperationNode): string | undefined {
  return AliasNode.is(entry) && IdentifierNode.is(entry.alias) ? entry.alias.name : undefined;
}

export function nameOf({ table }: TableNode): string {
  return table.identifier.name;
}

/** One flat node, since Kysely walks its tree by recursion. A list stays one value: a Postgres array. */
export function toRawNode(
  pieces: readonly Piece[],
  columnOf?: (field: string) => OperationNode,
): RawNode {
  const texts = [''];
  const nodes: OperationNode[] = [];
  for (const piece of pieces) {
    if (typeof piece === 'string') texts[nodes.length] += piece;
    else {
      nodes.push(isBound(piece) ? ValueNode.create(piece.value) : columnOf!(piece.column));
      texts.push('');
    }
  }
  return RawNode.create(texts, nodes);
}
