import type { RecordSource } from '../adapter/index.js';
import { columnsOf } from './columns.js';
import { modelOf, schemaOf, type MongooseModel } from './model.js';
import { otherKeysOf } from './other-keys.js';
import { selectRows } from './select-rows.js';

/** A `recordSource` for a model. It reads through `find`, so the model's middleware applies. */
export function fromMongoose(model: MongooseModel): RecordSource {
  return {
    open(type) {
      const checked = modelOf(model, 'fromMongoose', 'fromMongoose(Page)');
      const columns = columnsOf('fromMongoose', type, checked);
      return {
        database: checked.db,
        keysOf: (field) => otherKeysOf(schemaOf(checked), field),
        select: (query) => selectRows(checked, columns, query),
      };
    },
  };
}
