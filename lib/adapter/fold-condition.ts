import type { FieldType } from '../conditions/field-types.js';
import { copyOf, foldTree, NODE_KINDS, type ConditionVisitor } from '../conditions/fold.js';
import type { RecordTable, RuleTree } from '../conditions/rule-tree.js';
import { ConfigurationError, quote } from '../errors.js';
import { didYouMean } from '../foundation/did-you-mean.js';
import { describeValue } from '../foundation/option-checks.js';
import { LISTED, sourceOf, type PermittedRecords } from '../records/permitted-records.js';
import type { PermittedSource } from '../records/permitted-source.js';

/** What is the same for every user, and so lets an adapter show a mistake to all of them. */
export interface RecordTypeInfo {
  readonly name: string;
  readonly idField: string;
  readonly fields: ReadonlyMap<string, FieldType>;
  /** What its `recordSource` gave, if it has one. */
  readonly table?: RecordTable;
  /** Set if that table leaves relations to a list's query, so that a rule may have related nodes. */
  readonly needsJoins?: boolean;
  /** Set after `permitted.inBulk()`. */
  readonly isBulk?: boolean;
  /** Throws for a name that is no field. `option` is where it was given. */
  checkField(field: string, option: string): void;
}

/** Turns the rule into a query's filter, from its comparisons upwards. That counts as using it. */
export function foldCondition<Result>(
  permitted: PermittedRecords,
  visitor: ConditionVisitor<Result>,
): Result {
  const { name, needsJoins } = recordTypeOf(permitted, 'foldCondition');
  // All of them, since the rule of an admin has only `all`.
  const missing = NODE_KINDS.filter((kind) => typeof visitor?.[kind] !== 'function');
  if (missing.length > 0) {
    throw new ConfigurationError(
      `The visitor given to foldCondition has no function for ${missing.map(quote).join(', ')}. Add each. One that your database cannot do should throw.`,
    );
  }
  if (needsJoins && typeof visitor.related !== 'function') {
    throw new ConfigurationError(
      `The visitor given to foldCondition has no function for "related", and the source of ${quote(name)} leaves its relations to the query. Add one, or give the type a source that does no joins.`,
    );
  }
  return foldRule(permitted[LISTED].rule(), visitor);
}

/** The same for a condition inside a related node, or for the `where` that a source is given. */
export function foldRule<Result>(rule: RuleTree, visitor: ConditionVisitor<Result>): Result {
  // A copy, since the conditions of many requests share their lists of ids.
  return foldTree(copyOf(rule), visitor);
}

/** `adapter` is the name of the calling function, for the error if `permitted` is something else. */
export function recordTypeOf(
  permitted: PermittedRecords,
  adapter = 'recordTypeOf',
): RecordTypeInfo {
  const { type } = sourceFor(permitted, adapter).rule;
  const { name, idField, fields } = type;
  const checkField = (field: string, option: string): void => {
    if (fields.has(field)) return;
    throw new ConfigurationError(
      `${quote(option)} names ${quote(field)}, which is no field of ${quote(name)}. ${didYouMean(field, [...fields.keys()])}`,
    );
  };
  const info = { name, idField, fields, checkField };
  if (!type.hasSource) return info;
  const { table } = type;
  const { hasRelations, isBulk } = permitted[LISTED];
  return { ...info, table, needsJoins: hasRelations && !!table.canJoin, isBulk };
}

/**
 * Gives a function to call when the ORM reads the filter. If the handler ends before that, the
 * filter has been dropped on its way, which is logged once, with the `advice`.
 */
export function expectRead(
  permitted: PermittedRecords,
  adapter: string,
  advice: string,
): () => void {
  const source = sourceFor(permitted, adapter);
  let isRead = false;
  source.afterHandler((place) => {
    if (isRead) return;
    source.warn(
      `${place} has answered, but no query has read the filter that ${adapter} made for ${quote(source.rule.permission)}. A query without it reaches every record.`,
      () => advice,
    );
  });
  return () => void (isRead = true);
}

/** Anything else has no condition, which an ORM would take for "every row". */
function sourceFor(permitted: unknown, adapter: string): PermittedSource {
  const source = sourceOf(permitted);
  if (source) return source;
  throw new ConfigurationError(
    `${adapter} was given ${describeValue(permitted)}. Give it what @Permitted() or "await subject.permittedRecords()" gives.`,
  );
}
