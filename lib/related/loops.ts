import { ALL, allOf, NONE } from '../conditions/condition-tree.js';
import {
  exists,
  replaceRelated,
  deepNodesOf,
  type Exists,
  type LinkedType,
  type Loop,
  type RuleTree,
  type Step,
} from '../conditions/rule-tree.js';
import { ConfigurationError, quote } from '../errors.js';

/**
 * Splits a rule that leads back to itself into the part that does not, and the steps that do.
 * Each `permits` that is left in `rule` is such a way back.
 */
export function toLoop(permission: string, type: LinkedType, rule: RuleTree): RuleTree {
  if (!leadsBack(rule)) return rule;
  const steps = stepsOf(rule, permission);
  const base = withoutSteps(rule);
  // Steps alone only lead in circles.
  return base === NONE ? NONE : { op: 'loop', permission, type, base, steps };
}

/** The same loop, with each condition in it replaced. */
export function replaceParts(loop: Loop, replace: (part: RuleTree) => RuleTree): Loop {
  const steps = loop.steps.map(({ where, path }) => ({
    where: replace(where),
    path: path.map((each) => ({ link: each.link, where: replace(each.where) })),
  }));
  return { ...loop, base: replace(loop.base), steps };
}

function leadsBack(tree: RuleTree): boolean {
  return deepNodesOf(tree).some(({ op }) => op === 'permits');
}

function withoutSteps(tree: RuleTree): RuleTree {
  return replaceRelated(tree, (node) => {
    if (node.op === 'permits') return NONE;
    return node.op === 'exists' && leadsBack(node)
      ? exists(node.op, node.link, withoutSteps(node.where))
      : node;
  });
}

function stepsOf(tree: RuleTree, permission: string): Step[] {
  if (tree.op === 'permits') return [{ where: ALL, path: [] }];
  if (!('of' in tree)) {
    const { link, where } = tree as Exists;
    return stepsOf(where, permission).map((rest) => ({
      where: ALL,
      path: [{ link, where: rest.where }, ...rest.path],
    }));
  }
  const looping = tree.of.filter(leadsBack);
  const steps = looping.flatMap((part) => stepsOf(part, permission));
  if (tree.op === 'or') return steps;
  if (looping.length > 1) {
    const paths = steps.map(({ path }) => quote(path.map(({ link }) => link.name).join('.')));
    throw new ConfigurationError(
      `A scope leads back to ${quote(permission)} by ${paths.join(' and ')}, and needs more than one of them at once. No database can follow that. Join them with anyOf, or keep one.`,
    );
  }
  const others = tree.of.filter((part) => part !== looping[0]);
  return steps.map(({ where, path }) => ({ where: allOf([...others, where]), path }));
}
