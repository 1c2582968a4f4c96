import { ALL, allOf, NONE } from '../conditions/condition-tree.js';
import {
  deepNodesOf,
  exists,
  isRelated,
  partsOf,
  replaceRelated,
  type Exists,
  type Permits,
  type RuleTree,
} from '../conditions/rule-tree.js';
import { ConfigurationError, LimitExceededError, quote } from '../errors.js';
import { after, afterAll, type MaybePromise } from '../foundation/maybe-promise.js';
import { toLoop } from '../related/loops.js';
import { fold, type CompiledType } from './compile-type.js';
import type { RecordDecision } from './record-decision.js';

/** The rule of one permission, with no `permits` left in it. */
interface Meaning {
  /** For a row as it is stored. It is a loop if the rule leads back to itself. */
  readonly stored: RuleTree;
  /** For a record in hand, whose own fields and links may differ from the stored ones. */
  readonly inHand: RuleTree;
}

/** Where a condition stands. */
export interface Place {
  /** The permission whose rule it is part of. Unset if that is not the owner's, or is several. */
  readonly permission: string | undefined;
  readonly isLimit: boolean;
}

interface Position extends Place {
  /** The relations that lead here from the permission's own record. */
  readonly path: readonly string[];
  /** Set while the rule for a stored row is being made. A way back to it is then left as it is. */
  readonly isStored: boolean;
  /** The permissions whose rules have led to this one, each with the relations that it took. */
  readonly outer: readonly { permission: string; path: readonly string[] }[];
}

const MAX_PERMISSIONS = 50;
const MAX_RELATIONS = 300;
const MAX_COMPARISONS = 5000;

/** Replaces each `permits` by the rule that it asks for, for one login during one request. */
export class PermitsResolver {
  private readonly written = new Map<string, RecordDecision>();
  private readonly meanings = new Map<string, Meaning>();

  /** `decide` gives what the login's owner may do, as the scopes and limits wrote it. */
  constructor(
    private readonly decide: (type: CompiledType, action: string) => MaybePromise<RecordDecision>,
  ) {}

  /** The result is for a record in hand. */
  resolve(tree: RuleTree, place: Place): MaybePromise<RuleTree> {
    const position = { ...place, path: [], isStored: false, outer: [] };
    return after(this.load(tree, new Set()), () =>
      withinBounds(this.replace(tree, position), place.permission),
    );
  }

  /** Runs the scopes and limits of every permission that the tree leads to. */
  private load(tree: RuleTree, seen: Set<string>): MaybePromise<unknown> {
    const asked = deepNodesOf(tree).filter((node) => node.op === 'permits');
    const loadOne = (node: Permits): MaybePromise<unknown> => {
      const permission = permissionOf(node);
      if (seen.has(permission) || this.meanings.has(permission)) return undefined;
      if (seen.add(permission).size > MAX_PERMISSIONS)
        throw tooLarge(permission, `${MAX_PERMISSIONS} other permissions`);
      return after(this.decide(node.type as CompiledType, node.action), (decision) => {
        this.written.set(permission, decision);
        return this.load({ op: 'and', of: [decision.granted, decision.limited] }, seen);
      });
    };
    return afterAll(asked, loadOne, () => undefined);
  }

  private replace(tree: RuleTree, position: Position): RuleTree {
    return replaceRelated(tree, (node) => {
      if (node.op === 'permits') return this.replacePermits(node, position);
      const { op, link, where } = node as Exists;
      const path = [...position.path, link.name];
      return exists(op, link, this.replace(where, { ...position, path }));
    });
  }

  private replacePermits(node: Permits, position: Position): RuleTree {
    const { permission, path, isLimit, isStored } = position;
    const asked = permissionOf(node);
    if (asked === permission) {
      // It adds nothing: no record to a scope, and no restriction to a limit.
      if (path.length === 0) return isLimit ? ALL : NONE;
      if (isLimit) throw loopError(asked, [{ permission, path }], 'through a limit');
      if (isStored) return node;
    }
    const outer = isStored ? [...position.outer, { permission: permission!, path }] : [];
    const start = outer.findIndex((each) => each.permission === asked);
    if (start >= 0) throw loopError(asked, outer.slice(start), 'through another permission');
    const meaning = this.meanings.get(asked) ?? this.define(node, outer);
    return isStored || path.length > 0 ? meaning.stored : meaning.inHand;
  }

  private define(node: Permits, outer: Position['outer']): Meaning {
    const permission = permissionOf(node);
    const { granted, limited } = this.written.get(permission)!;
    const ruleFor = (isStored: boolean): RuleTree => {
      const position = { permission, path: [], isStored, outer };
      const scopes = this.replace(granted, { ...position, isLimit: false });
      const limits = this.replace(limited, { ...position, isLimit: true });
      return withinBounds(allOf([scopes, limits]), permission);
    };
    const stored = withinBounds(toLoop(permission, node.type, ruleFor(true)), permission);
    let inHand: RuleTree | undefined;
    const meaning = {
      stored,
      // Few rules need it, and it needs the stored one.
      get inHand(): RuleTree {
        return (inHand ??= ruleFor(false));
      },
    };
    this.meanings.set(permission, meaning);
    return meaning;
  }
}

export function permissionOf({ type, action }: Pick<Permits, 'type' | 'action'>): string {
  return `${type.name}:${fold(action, type as CompiledType)}`;
}

/** A rule is copied to each place that asks for it, so a few short scopes can make a huge query. */
function withinBounds(tree: RuleTree, permission = 'this permission'): RuleTree {
  let [relations, comparisons] = [0, 0];
  const visit = (node: RuleTree): void => {
    if ('of' in node) return node.of.forEach(visit);
    if (!isRelated(node)) {
      if (++comparisons > MAX_COMPARISONS)
        throw tooLarge(permission, `${MAX_COMPARISONS} comparisons`);
      return;
    }
    if (++relations > MAX_RELATIONS) throw tooLarge(permission, `${MAX_RELATIONS} relations`);
    partsOf(node).forEach(visit);
  };
  visit(tree);
  return tree;
}

function tooLarge(permission: string, limit: string): LimitExceededError {
  return new LimitExceededError(
    `The rule for ${quote(permission)} leads through over ${limit}, once each "permits" is followed. Use fewer "permits", or grant fewer scopes.`,
  );
}

function loopError(permission: string, steps: Position['outer'], how: string): ConfigurationError {
  const way = steps.flatMap((step) => [step.permission, ...step.path]);
  return new ConfigurationError(
    `The rule for ${quote(permission)} leads back to itself ${how}: ${quote([...way, permission].join(' → '))}. Only a scope may do that, and only by one "permits" for its own type and action.`,
  );
}
