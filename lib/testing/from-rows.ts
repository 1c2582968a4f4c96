import type { ConditionTree } from '../conditions/condition-tree.js';
import { RecordMatcher } from '../conditions/record-matcher.js';
import { fieldOf } from '../conditions/record-tests.js';
import { fieldsOf, type RecordSource } from '../conditions/rule-tree.js';
import { ConfigurationError, quote } from '../errors.js';
import { describeValue } from '../foundation/option-checks.js';

/** A `recordSource` for a unit test. It reads the array at each question, so the test may change it. */
export function fromRows(rows: readonly object[]): RecordSource {
  if (!Array.isArray(rows))
    throw new ConfigurationError(`fromRows was given ${describeValue(rows)}. Give it an array.`);
  return {
    open: ({ name }) => ({
      database: rows,
      async select({ fields, where, limit }) {
        const missing = [...fields, ...fieldsOf(where)].find((field) =>
          (rows as object[]).some((row) => fieldOf(row, field) === undefined),
        );
        if (missing !== undefined) {
          throw new ConfigurationError(
            `A row that fromRows has for ${quote(name)} lacks the field ${quote(missing)}. Give it, with null for NULL.`,
          );
        }
        const matcher = new RecordMatcher(where as ConditionTree);
        return (rows as object[]).filter((row) => matcher.includes(row)).slice(0, limit);
      },
    }),
  };
}
