import { afterAll, beforeAll } from '@jest/globals';
import mongoose from 'mongoose';
import { findBinary } from '../support/find-binary.js';
import { NEEDS_MONGODB, startMongoDb } from '../support/mongodb.js';
import { describeIf } from '../support/system.js';

export interface Database {
  url: string;
  connection: mongoose.Connection;
  /** A new model, whose documents are stored just as they are given. */
  modelOf(schema: object, documents?: object[], options?: object): Promise<any>;
}

export function describeWithMongoDb(name: string, suite: (database: Database) => void) {
  describeIf(findBinary('mongod') !== undefined, NEEDS_MONGODB)(name, () => {
    let stop: (() => Promise<void>) | undefined;
    let count = 0;
    const database = {
      async modelOf(given, documents = [], options = {}) {
        const schema =
          given instanceof mongoose.Schema ? given : new mongoose.Schema(given as any, options);
        const model = database.connection.model(`Model${++count}`, schema);
        await model.init();
        if (documents.length > 0) await model.collection.insertMany(documents);
        return model;
      },
    } as Database;
    beforeAll(async () => {
      ({ url: database.url, stop } = await startMongoDb());
      database.connection = await mongoose.createConnection(database.url).asPromise();
    });
    afterAll(async () => {
      await database.connection?.close();
      await stop?.();
    });
    suite(database);
  });
}

export const idsOf = (documents: any[]) => documents.map(({ _id }) => _id).sort((a, b) => a - b);

/** The documents that the filter reaches, which must be the same in each kind of query. */
export async function listed(model, filter): Promise<number[]> {
  const found = idsOf(await model.find(filter).lean());
  const others = {
    aggregate: idsOf(await model.aggregate([{ $match: filter }])).join(),
    countDocuments: await model.countDocuments(filter),
    updateMany: (await model.updateMany(filter, { $set: { __v: 1 } })).matchedCount,
  };
  const { length } = found;
  if (Object.values(others).join() === [found, length, length].join()) return found;
  throw new Error(`find gave [${found}], but the others ${JSON.stringify(others)}`);
}
