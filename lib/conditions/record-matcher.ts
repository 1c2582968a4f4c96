import { ConfigurationError, quote } from '../errors.js';
import { mayBeRounded, ROUNDING_FIX } from '../foundation/id-text.js';
import { isPending } from '../foundation/maybe-promise.js';
import { describeValue } from '../foundation/option-checks.js';
import type { ConditionTree } from './condition-tree.js';
import type { FieldType } from './field-types.js';
import { foldTree } from './fold.js';
import { fieldOf, TESTS, type Row, type Test } from './record-tests.js';

const FIXES: Partial<Record<FieldType, string>> = {
  date: 'Give a Date, or ISO text with a zone.',
  uuid: "Declare a UUID that is stored in upper case as a 'string'.",
};

/** Tests records against the `condition` of a `PermittedRecords`, also after a trip through JSON. */
export class RecordMatcher {
  readonly #condition: ConditionTree;
  #test: Test | undefined;

  constructor(condition: ConditionTree) {
    this.#condition = condition;
  }

  /** False for no record. Throws if the answer needs a field that the record lacks. */
  includes(record: object | null | undefined): boolean {
    if (record === undefined || record === null) return false;
    if (typeof record !== 'object' || Array.isArray(record) || isPending(record)) {
      throw new ConfigurationError(
        `A rule was given ${describeValue(record)} to test. Give it one record, and await a promise first.`,
      );
    }
    return this.test(record);
  }

  /**
   * For a caller that has made sure that it is one record.
   * @internal
   */
  test(record: object): boolean {
    const answer = (this.#test ??= foldTree(this.#condition, TESTS)).on(record as Row);
    if (typeof answer === 'boolean') return answer;
    throw unreadable(answer.field, answer.type, fieldOf(record, answer.field));
  }
}

function unreadable(field: string, type: FieldType, value: unknown): ConfigurationError {
  if (value === undefined) {
    return new ConfigurationError(
      `The record lacks the field ${quote(field)}, which its rule needs. Select that column, or add it to a new record. Give null for NULL.`,
    );
  }
  const fix = mayBeRounded(value) ? ROUNDING_FIX : (FIXES[type] ?? 'Correct its type in "fields".');
  return new ConfigurationError(
    `The record's field ${quote(field)} holds no ${type}, but ${describeValue(value)}. ${fix}`,
  );
}
