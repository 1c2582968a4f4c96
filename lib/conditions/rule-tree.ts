import { ALL, allOf, anyOf, NONE, type ConditionTree } from './condition-tree.js';
import type { FieldType } from './field-types.js';

/** A condition that may go on to related records. Unlike a `ConditionTree` it is not JSON. */
export type RuleTree =
  ConditionTree | { readonly op: 'and' | 'or'; readonly of: readonly RuleTree[] } | RelatedNode;

export type RelatedNode = Exists | Loop | Permits;

/** A related row meets `where`, or for `notExists` none does. */
export interface Exists {
  readonly op: 'exists' | 'notExists';
  readonly link: Link;
  readonly where: RuleTree;
}

/** The row meets `base`, or one of the `steps` leads from it to another row that is in this loop. */
export interface Loop {
  readonly op: 'loop';
  /** Such as `folder:read`. */
  readonly permission: string;
  readonly type: LinkedType;
  readonly base: RuleTree;
  readonly steps: readonly Step[];
}

/** From a row that meets `where`, along each link to a row that meets the `where` beside it. */
export interface Step {
  readonly where: RuleTree;
  readonly path: readonly Pick<Exists, 'link' | 'where'>[];
}

/** As a scope wrote it. It is replaced by its meaning before an adapter or a source sees the rule. */
export interface Permits {
  readonly op: 'permits';
  readonly type: LinkedType;
  readonly action: string;
}

/** One entry of `related`. Two rows are linked if `field` of the one equals `relatedField` of the other. */
export interface Link {
  readonly name: string;
  /** With `by`, it is `field` that holds the other's id. With `on`, it is `relatedField`. */
  readonly kind: 'by' | 'on';
  readonly from: LinkedType;
  readonly field: string;
  readonly to: LinkedType;
  readonly relatedField: string;
}

export interface TypeFields {
  readonly name: string;
  /** Unset for a join table that has no id. */
  readonly idField: string | undefined;
  readonly fields: ReadonlyMap<string, FieldType>;
}

export interface LinkedType extends TypeFields {
  readonly links: ReadonlyMap<string, Link>;
  /** What its `recordSource` gave. */
  readonly table: RecordTable;
}

/** Where the rows of a record type are. */
export interface RecordSource {
  /** Called at start-up. Throws for a field that the table lacks. */
  open(type: TypeFields): RecordTable;
}

export interface RecordTable {
  /** Tables can be joined only if this is the same object for both. */
  readonly database: object;
  /** How many ids may stand in one query. Default: 30 000. */
  readonly maxIds?: number;
  /** Set if a list is quicker with a loop's ids than with the loop, up to this many. */
  readonly maxLoopIds?: number;
  /** Whether a query can hold this node. Any other is replaced by ids. Default: none can. */
  canJoin?(node: Exists | Loop, isNarrow: boolean): boolean;
  /**
   * The other keys by which the ORM sets or shows this field, such as the name of a relation. It is
   * also asked about guarded fields, which need not be in `fields`.
   */
  keysOf?(field: string): readonly string[];
  /** Set if a dot in a written key leads into a value, as in MongoDB, and never follows a table's name. */
  readonly hasPaths?: boolean;
  /** Keys whose setters may change any field, and that a checked write therefore must not have. */
  readonly opaqueKeys?: readonly string[];
  /**
   * What the ORM would store if a write gave this value, as after a setter that trims it. `stored` is
   * the present value, if the write is a change. Throws if that cannot be told.
   */
  toStored?(field: string, value: unknown, stored: unknown): unknown;
  select(query: RowQuery): PromiseLike<readonly object[]>;
}

export interface RowQuery {
  /** Ids and links. Rows that are the same in these may be given once. */
  readonly fields: readonly string[];
  readonly where: RuleTree;
  /** Whether `where` lists the ids or links of the rows in question, as for one record's check. */
  readonly isNarrow: boolean;
  /** No more rows are needed. A result of this length counts as too long. */
  readonly limit: number;
}

export function exists(op: Exists['op'], link: Link, where: RuleTree): RuleTree {
  if (where !== NONE) return { op, link, where };
  return op === 'exists' ? NONE : ALL;
}

export function isRelated(tree: RuleTree): tree is RelatedNode {
  return 'link' in tree || tree.op === 'loop' || tree.op === 'permits';
}

/** The nodes that are about this record's own relations, and not those inside them. */
export function relatedNodesOf(tree: RuleTree, found: RelatedNode[] = []): RelatedNode[] {
  if ('of' in tree) for (const part of tree.of) relatedNodesOf(part, found);
  else if (isRelated(tree)) found.push(tree);
  return found;
}

/** The same nodes, and all that are inside them. */
export function deepNodesOf(tree: RuleTree): RelatedNode[] {
  const found = relatedNodesOf(tree);
  // The loop also reaches the nodes that it adds.
  for (const node of found) for (const part of partsOf(node)) relatedNodesOf(part, found);
  return found;
}

export function partsOf(node: RelatedNode): RuleTree[] {
  if (node.op === 'permits') return [];
  if (node.op !== 'loop') return [node.where];
  const parts = [node.base];
  for (const { where, path } of node.steps) parts.push(where, ...path.map((each) => each.where));
  return parts;
}

/** Replaces each of `relatedNodesOf(tree)`. */
export function replaceRelated(tree: RuleTree, replace: (node: RelatedNode) => RuleTree): RuleTree {
  if (!('of' in tree)) return isRelated(tree) ? replace(tree) : tree;
  const parts = tree.of.map((part) => replaceRelated(part, replace));
  return tree.op === 'and' ? allOf(parts) : anyOf(parts);
}

/** The fields of the record itself that the tree reads. */
export function fieldsOf(tree: RuleTree): string[] {
  if ('of' in tree) return tree.of.flatMap(fieldsOf);
  if ('link' in tree) return [tree.link.field];
  if (tree.op !== 'loop') return 'field' in tree ? [tree.field] : [];
  const ofSteps = tree.steps.flatMap(({ where, path }) => [
    ...fieldsOf(where),
    path[0]!.link.field,
  ]);
  return [tree.type.idField!, ...fieldsOf(tree.base), ...ofSteps];
}
