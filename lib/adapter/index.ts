export type {
  ConditionTree,
  ListComparison,
  NullComparison,
  RangeComparison,
} from '../conditions/condition-tree.js';
export type { FieldType, FieldValue } from '../conditions/field-types.js';
export type { ConditionVisitor } from '../conditions/fold.js';
export { ConfigurationError, LimitExceededError } from '../errors.js';
export type { PermittedRecords } from '../records/permitted-records.js';
export { expectRead, foldCondition, recordTypeOf, type RecordTypeInfo } from './fold-condition.js';
