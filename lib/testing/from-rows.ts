import type { ConditionTree } from '../conditions/condition-tree.js';
import { RecordMatcher } from '../conditions/record-matcher.js';
import type { RecordSource } from '../conditions/rule-tree.js';
import { ConfigurationError } from '../errors.js';
import { describeValue } from '../foundation/option-checks.js';

/** A `recordSource` for a unit test. It reads the array at each question, so the test may change it. */
export function fromRows(rows: readonly object[]): RecordSource {
  if (!Array.isArray(rows))
    throw new ConfigurationError(`fromRows was given ${describeValue(rows)}. Give it an array.`);
  return {
    open: () => ({
      database: rows,
      async select({ where, limit }) {
        const matcher = new RecordMatcher(where as ConditionTree);
        return (rows as object[]).filter((row) => matcher.includes(row)).slice(0, limit);
      },
    }),
  };
}
