import { ALL, type ConditionTree } from '../conditions/condition-tree.js';
import {
  relatedNodesOf,
  replaceRelated,
  type Exists,
  type LinkedType,
  type Loop,
  type RelatedNode,
  type RuleTree,
} from '../conditions/rule-tree.js';
import { idsAmong } from './follow-loop.js';
import { comparisonFor, oneOf, valuesIn } from './linked-values.js';
import { canJoinAll, type Keys, type Selection, type Tables } from './tables.js';

/** For each node, a comparison that gives the same answer for the records in question. */
export type Answers = ReadonlyMap<RelatedNode, ConditionTree>;

/** Follows relations outwards from a few known records. How many others are permitted costs nothing. */
export class NarrowLookup {
  constructor(private readonly tables: Tables) {}

  /** The stored rows of the selection that meet `where`. It is one query, if the table can join it all. */
  readonly select = async (
    type: LinkedType,
    fields: readonly string[],
    where: RuleTree,
    from?: Selection,
  ): Promise<Keys[]> => {
    const apart = relatedNodesOf(where).filter((node) => !canJoinAll(node, true));
    if (apart.length === 0) return this.tables.select(type, fields, where, from);
    const id = type.idField!;
    if (where.op === 'loop' && from?.field === id && fields.every((field) => field === id))
      return (await idsAmong(where, from.values, this.select)).map((each) => ({ [id]: each }));

    const links = apart.map((node) => ('link' in node ? node.link.field : id));
    const widened = replaceRelated(where, (node) => (apart.includes(node) ? ALL : node));
    const answers = await this.answer(apart, await this.tables.select(type, links, widened, from));
    const joinable = replaceRelated(where, (node) => answers.get(node) ?? node);
    return this.tables.select(type, fields, joinable, from);
  };

  /** By the links that the records hold, whether they are stored so or not. */
  async answer(nodes: readonly RelatedNode[], records: readonly object[]): Promise<Answers> {
    const answerOne = async (node: RelatedNode): Promise<[RelatedNode, ConditionTree]> => [
      node,
      await (node.op === 'loop'
        ? this.inLoop(node, records)
        : this.linked(node as Exists, records)),
    ];
    return new Map(await Promise.all([...new Set(nodes)].map(answerOne)));
  }

  private async linked(node: Exists, records: readonly object[]): Promise<ConditionTree> {
    const { from, field, to, relatedField } = node.link;
    const values = valuesIn(records, from, field);
    const rows = await this.select(to, [relatedField], node.where, { field: relatedField, values });
    return comparisonFor(node, valuesIn(rows, to, relatedField), values);
  }

  private async inLoop(loop: Loop, records: readonly object[]): Promise<ConditionTree> {
    const field = loop.type.idField!;
    const values = valuesIn(records, loop.type, field);
    const rows = await this.select(loop.type, [field], loop, { field, values });
    return oneOf(loop.type, field, valuesIn(rows, loop.type, field));
  }
}
