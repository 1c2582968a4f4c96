import { copyOf, type ConditionTree } from '../conditions/condition-tree.js';
import { ConfigurationError } from '../errors.js';
import { idText } from '../foundation/id-text.js';
import { describeValue } from '../foundation/option-checks.js';
import type { RecordDecision } from './record-decision.js';
import type { RecordRule } from './record-rule.js';

/**
 * A symbol, so that parsed JSON cannot pose as one, and shared, so that two loaded copies agree.
 * @internal
 */
export const SOURCE = Symbol.for('nestjs-shiro.permitted-records');

/** @internal */
export interface RecordSource {
  readonly rule: RecordRule;
  isUsed: boolean;
  /** In a stream, it follows the subject's grants. */
  current(): RecordDecision;
  /** Reports a denial, and gives the exception to throw. */
  refuse(why: string, recordId: string | undefined): Error;
}

/** The records of one type that a subject may do one action to. */
export class PermittedRecords<Row extends object = object> {
  readonly #source: RecordSource;

  /** @internal */
  constructor(source: RecordSource) {
    this.#source = source;
  }

  /** @internal */
  get [SOURCE](): RecordSource {
    return this.#source;
  }

  /** Plain JSON, for a `RecordMatcher` in the browser or a query of your own making. */
  get condition(): ConditionTree {
    // A copy, since the conditions of many requests share their lists of ids.
    return copyOf(this.#use().condition);
  }

  /** False for no record. Throws if the answer needs a field that the record lacks. */
  includes(record: Partial<Row> | null | undefined): boolean {
    return this.#use().includes(record);
  }

  filter<Each extends Partial<Row>>(records: readonly Each[]): Each[] {
    const decision = this.#use();
    return records.filter((record) => decision.includes(record));
  }

  /** Throws the denial that `@RequiresPermissions` would give. */
  check(record: Partial<Row> | null | undefined): void {
    const decision = this.#use();
    if (decision.includes(record)) return;
    const id = (record as Record<string, unknown> | null | undefined)?.[
      this.#source.rule.type.idField
    ];
    throw this.#source.refuse(decision.whyNot(record), idText(id));
  }

  #use(): RecordDecision {
    this.#source.isUsed = true;
    return this.#source.current();
  }
}

/** @internal */
export function sourceOf(value: unknown): RecordSource | undefined {
  return (value as PermittedRecords | null | undefined)?.[SOURCE];
}

/**
 * What an adapter needs. Anything else has no condition, which an ORM would take for "every row".
 * @internal
 */
export function readPermitted(
  permitted: unknown,
  adapter: string,
): { condition: ConditionTree; type: RecordRule['type'] } {
  const source = sourceOf(permitted);
  if (source)
    return { condition: (permitted as PermittedRecords).condition, type: source.rule.type };
  throw new ConfigurationError(
    `${adapter} was given ${describeValue(permitted)}. Give it what @Permitted() or "await subject.permittedRecords()" gives.`,
  );
}
