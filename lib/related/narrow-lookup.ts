import { ALL, allOf, type ConditionTree } from '../conditions/condition-tree.js';
import { RecordMatcher } from '../conditions/record-matcher.js';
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
import { cutToSelection, hasLongList } from './long-lists.js';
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
    given: RuleTree,
    from: Selection,
  ): Promise<Keys[]> => {
    const ask = (wanted: readonly string[], tree: RuleTree): Promise<Keys[]> =>
      this.tables.select(type, wanted, tree, { from, isNarrow: true });
    const where = cutToSelection(given, from);
    const apart = relatedNodesOf(where).filter((node) => !canJoinAll(node) || hasLongList(node));
    if (apart.length === 0) return ask(fields, where);
    const id = type.idField!;
    if (where.op === 'loop' && from.field === id && fields.every((field) => field === id))
      return (await idsAmong(where, from.values, this.select)).map((each) => ({ [id]: each }));

    // First the rows that could meet it, and then what their links lead to.
    const keys = [...fields, ...apart.map((node) => ('link' in node ? node.link.field : id))];
    const rows = await ask(
      keys,
      replaceRelated(where, (node) => (apart.includes(node) ? ALL : node)),
    );
    const answers = await this.answer(apart, rows);
    const answered = (tree: RuleTree): RuleTree =>
      replaceRelated(tree, (node) => answers.get(node) ?? node);
    const isOpen = (part: RuleTree): boolean =>
      relatedNodesOf(part).some((node) => answers.has(node));
    const open = allOf((where.op === 'and' ? where.of : [where]).filter(isOpen));
    if (!isOnlyAbout(open, answers)) return rows.length > 0 ? ask(fields, answered(where)) : [];
    const matcher = new RecordMatcher(answered(open) as ConditionTree);
    return rows.filter((row) => matcher.includes(row));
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

/** Whether the answers settle the tree, which then needs no other field of the rows. */
function isOnlyAbout(tree: RuleTree, answers: Answers): boolean {
  if ('of' in tree) return tree.of.every((part) => isOnlyAbout(part, answers));
  return answers.has(tree as RelatedNode);
}
