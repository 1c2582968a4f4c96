import {
  ConfigurationError,
  expectRead,
  foldCondition,
  recordTypeOf,
  type PermittedRecords,
} from '../adapter/index.js';
import { columnsOf } from './columns.js';
import { withDefaults } from './defaults.js';
import { modelOf, type MongooseModel } from './model.js';
import { joinRule } from './sealed-rule.js';
import { isPlainObject } from './storage.js';
import { exactWriter } from './write-filter.js';

const ADVICE = 'Give it as the filter of the query, and do not call setQuery() afterwards.';

/** An upsert would create a record that no rule has judged. MongoDB refuses one that has an `$expr`. */
const NO_UPSERT = { $expr: true };

/**
 * A filter for a query, a `$match` or a `match` of `populate`: the permitted documents of the model
 * that also meet your own `filter`.
 */
export function toMongoose(
  permitted: PermittedRecords,
  model: MongooseModel,
  filter: object = {},
): { $and: object[] } {
  const type = recordTypeOf(permitted, 'toMongoose');
  const checked = modelOf(model, 'toMongoose', 'toMongoose(permitted, Page, filter)');
  // The driver would take most other objects, such as a promise, for no filter at all.
  if (!isPlainObject(filter)) {
    throw new ConfigurationError(
      'toMongoose takes a plain object as the filter, such as { _id: id }. Await a promise first.',
    );
  }
  const columns = columnsOf('toMongoose', type, checked);
  const rule = foldCondition(permitted, withDefaults(exactWriter(columns), columns));
  const onRead = expectRead(permitted, 'toMongoose', ADVICE);
  return joinRule(checked.base, filter, { $and: [rule, NO_UPSERT] }, onRead);
}
