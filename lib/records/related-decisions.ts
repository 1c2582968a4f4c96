import { ALL, allOf, NONE, type ConditionTree } from '../conditions/condition-tree.js';
import type { FieldValue } from '../conditions/field-types.js';
import { withNewId } from '../conditions/fold.js';
import { RecordMatcher } from '../conditions/record-matcher.js';
import {
  relatedNodesOf,
  replaceRelated,
  type Exists,
  type RelatedNode,
  type RuleTree,
} from '../conditions/rule-tree.js';
import { isLimitExceededError } from '../errors.js';
import { ListLookup } from '../related/list-lookup.js';
import { NarrowLookup, type Answers } from '../related/narrow-lookup.js';
import type { CompiledType } from './compile-type.js';
import { askSources } from './failures.js';
import type { RecordDecision } from './record-decision.js';
import type { RecordTypes } from './record-types.js';

// What a decision needs from the sources: for one stored record, for records in hand, and for a list.

export async function isStoredWithin(
  { settings }: RecordTypes,
  type: CompiledType,
  id: FieldValue,
  condition: RuleTree,
): Promise<boolean> {
  const from = { field: type.idField, values: [id] };
  const rows = await askSources(settings, type, (tables) =>
    new NarrowLookup(tables).select(type, [from.field], condition, from),
  );
  return rows.length > 0;
}

/** Gives the answers for the relations of these records. No source is asked if the rule has none. */
export async function answersAmong(
  { settings }: RecordTypes,
  type: CompiledType,
  { condition }: Pick<RecordDecision, 'condition'>,
  records: readonly object[],
): Promise<Answers> {
  const nodes = relatedNodesOf(condition);
  if (nodes.length === 0) return new Map();
  return askSources(settings, type, (tables) => new NarrowLookup(tables).answer(nodes, records));
}

export function withAnswers(decision: RecordDecision, answers: Answers): RecordDecision {
  return decision.map((tree) => replaceRelated(tree, (node) => answerFor(node, answers)));
}

function answerFor(node: RelatedNode, answers?: Answers): RuleTree {
  const answer = answers?.get(node);
  // A node with no answer is in a clause that could not change the decision.
  if (answer !== NONE) return answer ?? NONE;
  // No record meets this either, but one that lacks the link is told so, and not just denied.
  const { from, field } = (node as Exists).link;
  const type = from.fields.get(field)!;
  return allOf([
    { op: 'isNull', field, type },
    { op: 'isNotNull', field, type },
  ] as const);
}

/** For a record that has no id yet, and so no rows that point to it, unless the `draft` keeps its id. */
export function forNewRecord(
  decision: RecordDecision,
  { idField }: CompiledType,
  draft: object,
  answers?: Answers,
): RecordDecision {
  const answer = (node: RelatedNode): RuleTree => {
    const { kind, field } = (node as Exists).link;
    if (kind === 'on' && !(idField in draft)) return node.op === 'notExists' ? ALL : NONE;
    const known = answerFor(node, answers) as ConditionTree;
    if (field !== idField) return known;
    // A profile may share its user's key. Then the draft's id is a link too, and counts as one.
    return new RecordMatcher(known).includes(draft) ? ALL : NONE;
  };
  return decision.map((tree) => withNewId(replaceRelated(tree, answer), idField));
}

/** Each call looks anew, but those that come together, as a field resolver's do, share one look-up. */
export function readyForList(
  types: RecordTypes,
  type: CompiledType,
  decision: RecordDecision,
  user: string,
): Promise<RecordDecision> {
  return (decision.lookUp ??= lookUpList(types, type, decision, user).finally(
    () => (decision.lookUp = undefined),
  ));
}

/** Too many ids fail only a list, so that the same user can still create or change one record. */
async function lookUpList(
  types: RecordTypes,
  type: CompiledType,
  decision: RecordDecision,
  user: string,
): Promise<RecordDecision> {
  try {
    const listed = await askSources(types.settings, type, (tables) =>
      new ListLookup(tables, types.largeLoopsOf(user)).toJoinable(decision.condition),
    );
    return decision.listedAs(() => listed);
  } catch (error) {
    if (!isLimitExceededError(error)) throw error;
    return decision.listedAs(() => {
      throw error;
    });
  }
}
