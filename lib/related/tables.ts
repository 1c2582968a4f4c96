import { allOf, NONE } from '../conditions/condition-tree.js';
import { toFieldValue, type FieldValue } from '../conditions/field-types.js';
import { fieldOf } from '../conditions/record-tests.js';
import {
  deepNodesOf,
  type Exists,
  type LinkedType,
  type Loop,
  type RuleTree,
} from '../conditions/rule-tree.js';
import { ConfigurationError, LimitExceededError, quote, UnavailableError } from '../errors.js';
import { mayBeRounded, ROUNDING_FIX } from '../foundation/id-text.js';
import { describeValue } from '../foundation/option-checks.js';
import { oneOf } from './linked-values.js';

/** The id and links of a stored row. */
export type Keys = Readonly<Record<string, FieldValue | null>>;

/** The rows that hold one of the values in that field. */
export interface Selection {
  readonly field: string;
  readonly values: readonly FieldValue[];
}

/** Below what SQLite and Prisma can bind, with room for the rest of a query. */
export const MAX_IDS = 30_000;

/** Sends the queries of one look-up to the sources. Each `where` must be one that its table can join. */
export class Tables {
  /** The type whose source has failed, or else the last one that was asked. */
  blamed: LinkedType | undefined = undefined;
  private isClosed = false;

  /** A look-up that has failed or run out of time must not go on asking. */
  close(): void {
    this.isClosed = true;
  }

  /** Throws `LimitExceededError` past `MAX_IDS` rows. */
  async select(
    type: LinkedType,
    fields: readonly string[],
    where: RuleTree,
    { from, isNarrow = false }: { from?: Selection; isNarrow?: boolean } = {},
  ): Promise<Keys[]> {
    const size = maxIdsOf(type);
    const rows: Keys[] = [];
    for (let start = 0; start < (from?.values.length ?? 1); start += size) {
      const chunk = from && oneOf(type, from.field, from.values.slice(start, start + size));
      const whole = chunk ? allOf([chunk, where]) : where;
      const found = await this.first(MAX_IDS + 1, type, fields, whole, isNarrow);
      for (const row of found) rows.push(row);
      if (rows.length > MAX_IDS) throw tooManyIds(type, MAX_IDS);
    }
    return rows;
  }

  async first(
    limit: number,
    type: LinkedType,
    fields: readonly string[],
    where: RuleTree,
    isNarrow: boolean,
  ): Promise<Keys[]> {
    if (where === NONE) return [];
    if (this.isClosed) throw new UnavailableError('The look-up has been given up.');
    this.blamed = type;
    const distinct = [...new Set(fields)];
    let rows: readonly object[];
    try {
      rows = await type.table.select({ fields: distinct, where, isNarrow, limit });
    } catch (error) {
      if (!this.isClosed) this.blamed = type;
      this.close();
      throw error;
    }
    return rows.map((row) => {
      const keys: Record<string, FieldValue | null> = {};
      for (const field of distinct) keys[field] = keyOf(row, type, field);
      return keys;
    });
  }
}

export function maxIdsOf({ table }: LinkedType): number {
  return table.maxIds ?? MAX_IDS;
}

export function tooManyIds({ name }: LinkedType, limit: number): LimitExceededError {
  return new LimitExceededError(
    `This rule needs over ${limit} ids or links of ${quote(name)}, since its source cannot do the join or the loop in the query. Keep the related types in one database, and give them a source that writes SQL, such as fromSql.`,
  );
}

/** Whether the table that the node starts from can put it into a query. It says nothing of its parts. */
export function canJoin(node: Exists | Loop, isNarrow: boolean): boolean {
  const { table } = node.op === 'loop' ? node.type : node.link.from;
  const hops = node.op === 'loop' ? node.steps.flatMap(({ path }) => path) : [node];
  const isLocal = hops.every(({ link }) => link.to.table.database === table.database);
  return isLocal && table.canJoin?.(node, isNarrow) === true;
}

/** In a query about a few known rows. */
export function canJoinAll(tree: RuleTree): boolean {
  return deepNodesOf(tree).every((node) => canJoin(node as Exists | Loop, true));
}

/** A link that was dropped for being unreadable would let a row pass a `none`. */
function keyOf(row: object, { name, fields }: LinkedType, field: string): FieldValue | null {
  const given = fieldOf(row, field);
  const value = given === null ? null : toFieldValue(fields.get(field)!, given);
  if (value !== undefined) return value;
  const fix = mayBeRounded(given) ? ROUNDING_FIX : 'Correct the row, or the type in "fields".';
  throw new ConfigurationError(
    `The "recordSource" of ${quote(name)} gave ${describeValue(given)} for the ${fields.get(field)} field ${quote(field)}. ${fix}`,
  );
}
