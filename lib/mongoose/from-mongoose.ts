import type { MongooseOptions } from 'mongoose';
import { ConfigurationError, type RecordSource } from '../adapter/index.js';
import { columnsOf } from './columns.js';
import { modelOf, schemaOf, type AnyModel, type MongooseModel } from './model.js';
import { otherKeysOf } from './other-keys.js';
import { selectRows } from './select-rows.js';
import { opaqueKeysOf, toStored } from './writes.js';

/** A `recordSource` for a model. It reads through `find`, so the model's middleware applies. */
export function fromMongoose(model: MongooseModel): RecordSource {
  return {
    open(type) {
      const checked = modelOf(model, 'fromMongoose', 'fromMongoose(Page)');
      const columns = columnsOf('fromMongoose', type, checked);
      refuseSanitizedProjection(checked);
      return {
        database: checked.db,
        keysOf: (field) => otherKeysOf(schemaOf(checked), field),
        toStored: (field, value, stored) => toStored(checked, field, value, stored),
        hasPaths: true,
        opaqueKeys: opaqueKeysOf(schemaOf(checked)),
        select: (query) => selectRows(checked, columns, query),
      };
    },
  };
}

/** No query can turn it off again, and under it a hidden path would look like a missing one. */
function refuseSanitizedProjection({ db, base, modelName }: AnyModel): void {
  const option = 'sanitizeProjection' as keyof MongooseOptions;
  if (!(db.get(option) ?? base.get(option))) return;
  throw new ConfigurationError(
    `fromMongoose cannot read the model ${modelName} while "sanitizeProjection" is on for every query. Set it only on the queries that take a client's projection.`,
  );
}
