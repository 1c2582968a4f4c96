import { allOf, anyOf, isIn } from '../conditions/condition-tree.js';
import { isRelated, partsOf, type RuleTree } from '../conditions/rule-tree.js';
import type { Selection } from './tables.js';

// A user may have grants for thousands of ids. To check a few records, they need not all be sent.

/** From here on, sending the list takes longer than the few more queries that avoid it. */
const LONG = 1000;

export function hasLongList(tree: RuleTree): boolean {
  if ('of' in tree) return tree.of.some(hasLongList);
  if (isRelated(tree)) return partsOf(tree).some(hasLongList);
  return 'values' in tree && tree.values.length > LONG;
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
