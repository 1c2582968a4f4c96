import { allOf, anyOf, isIn } from '../conditions/condition-tree.js';
import type { RuleTree, TypeFields } from '../conditions/rule-tree.js';
import type { Selection } from './tables.js';

// A user may have grants for thousands of ids. To check a few records, they need not all be sent.

/** From here on, sending the list takes longer than the few more queries that avoid it. */
const LONG = 1000;

/**
 * Whether following the tree query by query would spare sending a long list of `type`'s ids. That is
 * so only along `by`, where one record leads to one other.
 */
export function hasLongList(tree: RuleTree, type?: TypeFields): boolean {
  if ('of' in tree) return tree.of.some((part) => hasLongList(part, type));
  if ('link' in tree) return tree.link.kind === 'by' && hasLongList(tree.where, tree.link.to);
  if (tree.op !== 'loop')
    return 'values' in tree && tree.field === type?.idField && tree.values.length > LONG;
  const leadsToOne = tree.steps.every(({ path }) => path.every(({ link }) => link.kind === 'by'));
  return leadsToOne && hasLongList(tree.base, tree.type);
}

/** The same condition for the rows of the selection, with no long list on the field that selects them. */
export function cutToSelection(tree: RuleTree, from: Selection): RuleTree {
  if ('of' in tree) {
    const parts = tree.of.map((part) => cutToSelection(part, from));
    return tree.op === 'and' ? allOf(parts) : anyOf(parts);
  }
  if (!('values' in tree) || tree.field !== from.field || tree.values.length <= LONG) return tree;
  const selected = new Set(from.values);
  const values = tree.values.filter((value) => selected.has(value));
  return tree.op === 'in' ? isIn(tree.field, tree.type, values) : { ...tree, values };
}
