import type { FieldValue } from '../conditions/field-types.js';
import {
  deepNodesOf,
  exists,
  partsOf,
  relatedNodesOf,
  replaceRelated,
  type Exists,
  type LinkedType,
  type Loop,
  type RelatedNode,
  type RuleTree,
} from '../conditions/rule-tree.js';
import { allIds } from './follow-loop.js';
import { comparisonFor, oneOf, valuesIn } from './linked-values.js';
import { replaceParts } from './loops.js';
import { canJoin, maxIdsOf, tooManyIds, type Tables } from './tables.js';

/** Which loops were lately too large for one user to list by ids. It changes speed, and no answer. */
export interface LargeLoops {
  has(permission: string): boolean;
  add(permission: string): void;
}

/** Makes a rule fit into one query of its own table, by putting ids in the place of what cannot. */
export class ListLookup {
  /** One permission's rule can stand in several places, and is looked up once. */
  private readonly done = new Map<RelatedNode, Promise<RuleTree>>();

  constructor(
    private readonly tables: Tables,
    private readonly largeLoops: LargeLoops,
  ) {}

  async toJoinable(tree: RuleTree): Promise<RuleTree> {
    const nodes = relatedNodesOf(tree);
    const replaced = await Promise.all(nodes.map((node) => this.replace(node)));
    return replaceRelated(tree, (node) => replaced[nodes.indexOf(node)]!);
  }

  private replace(node: RelatedNode): Promise<RuleTree> {
    if (!this.done.has(node))
      this.done.set(node, node.op === 'loop' ? this.loop(node) : this.relation(node as Exists));
    return this.done.get(node)!;
  }

  private async relation(node: Exists): Promise<RuleTree> {
    const { op, link } = node;
    const { from, to, relatedField } = link;
    const where = await this.toJoinable(node.where);
    // A loop's ids have just been read from that table, so a join would add nothing.
    if (node.where.op === 'loop' && where.op === 'in' && where.field === relatedField)
      return comparisonFor(node, within(from, to, where.values));
    if (canJoin(node, false)) return exists(op, link, where);
    const rows = await this.tables.select(to, [relatedField], where);
    return comparisonFor(node, within(from, to, valuesIn(rows, to, relatedField)));
  }

  private async loop(given: Loop): Promise<RuleTree> {
    const parts = partsOf(given);
    const replaced = await Promise.all(parts.map((part) => this.toJoinable(part)));
    const loop = replaceParts(given, (part) => replaced[parts.indexOf(part)]!);
    const ids = canJoin(loop, false)
      ? await this.idsIfFew(loop)
      : within(loop.type, loop.type, await allIds(loop, this.tables));
    return ids ? oneOf(loop.type, loop.type.idField!, ids) : loop;
  }

  /**
   * A database cannot tell in advance how large a loop is. With few rows it should find them all, and
   * then use an index. With many it should test each row of the list, and stop when the page is full.
   */
  private async idsIfFew(loop: Loop): Promise<FieldValue[] | undefined> {
    const { type, permission } = loop;
    const { maxLoopIds } = type.table;
    const holdsLargeLoop = deepNodesOf(loop.base).some(({ op }) => op === 'loop');
    if (maxLoopIds === undefined || holdsLargeLoop || this.largeLoops.has(permission))
      return undefined;
    const rows = await this.tables.first(maxLoopIds + 1, type, [type.idField!], loop, false);
    if (rows.length <= maxLoopIds) return valuesIn(rows, type, type.idField!);
    this.largeLoops.add(permission);
    return undefined;
  }
}

function within<Ids extends readonly FieldValue[]>(
  table: LinkedType,
  of: LinkedType,
  ids: Ids,
): Ids {
  if (ids.length > maxIdsOf(table)) throw tooManyIds(of, maxIdsOf(table));
  return ids;
}
