export type {
  ConditionTree,
  ListComparison,
  NullComparison,
  RangeComparison,
} from '../conditions/condition-tree.js';
export type { FieldType, FieldValue } from '../conditions/field-types.js';
export type { ConditionVisitor } from '../conditions/fold.js';
export { RecordMatcher } from '../conditions/record-matcher.js';
export {
  fieldsOf,
  type Exists,
  type Link,
  type LinkedType,
  type Loop,
  type RecordSource,
  type RecordTable,
  type RowQuery,
  type RuleTree,
  type Step,
  type TypeFields,
} from '../conditions/rule-tree.js';
export { ConfigurationError, LimitExceededError } from '../errors.js';
export type { PermittedRecords } from '../records/permitted-records.js';
export {
  expectRead,
  foldCondition,
  foldRule,
  recordTypeOf,
  type RecordTypeInfo,
} from './fold-condition.js';
