import type { RuleTree } from '../adapter/index.js';

/** Whether the tree reads any row but its own. */
export function hasRelation(tree: RuleTree): boolean {
  return 'of' in tree ? tree.of.some(hasRelation) : 'link' in tree || tree.op === 'loop';
}
