import { expect, it } from '@jest/globals';
import fc from 'fast-check';
import mongoose from 'mongoose';
import { fromMongoose, toMongoose } from 'nestjs-shiro/mongoose';
import { createSubject } from 'nestjs-shiro/testing';
import {
  callers,
  editableFor,
  GUARDED_FIELDS,
  GUEST_LISTS,
  modelOf,
} from '../fields/plain-fields.js';
import { startCaseApp } from '../records/case-app.js';
import { cases, comparisonsOf, FIELDS, mayEdit, ROWS } from '../records/plain-meaning.js';
import { inScope } from '../records/subjects.js';
import * as plain from '../related/plain-model.js';
import * as random from '../related/random-rules.js';
import type { Rows, TypeShape } from '../related/stores.js';
import { describeWithMongoDb, idsOf } from './database.js';

const RUNS = Number(process.env.RUNS ?? 25);
const PATHS = {
  string: String,
  integer: Number,
  number: Number,
  bigint: BigInt,
  boolean: Boolean,
  date: Date,
  uuid: 'UUID',
};
const IGNORES_CASE = { collation: { locale: 'en', strength: 1, alternate: 'shifted' } };

const pathsOf = (fields: object) =>
  Object.fromEntries(Object.entries(fields).map(([field, type]) => [field, PATHS[type]]));

/** About half of the NULLs are left out. */
const storedAs = (row: object, place: number): any =>
  Object.fromEntries(
    Object.entries(row).filter(([, value], column) => value !== null || (place + column) % 2),
  );

const DOCUMENTS = ROWS.map((row, place) => ({
  ...storedAs(row, place),
  _id: row.id,
  uid: new mongoose.mongo.UUID(row.uid),
}));

/** `mark` is set by an update. A delete comes last, and the documents are put back after it. */
async function reachedBy(model, filter, read: (documents: any[]) => unknown[]) {
  const before = await model.collection.find().toArray();
  const find = read(await model.find(filter).lean());
  const aggregate = read(await model.aggregate([{ $match: filter }]));
  await model.updateMany(filter, { mark: true });
  const update = read(await model.collection.find({ mark: true }).toArray());
  await model.deleteMany(filter);
  const left = new Set((await model.collection.distinct('_id')).map(String));
  const gone = before.filter(({ _id }) => !left.has(String(_id)));
  if (gone.length > 0) await model.collection.insertMany(gone);
  return { find, aggregate, update, delete: read(gone) };
}

const inEach = (ids: unknown[]) => ({ find: ids, aggregate: ids, update: ids, delete: ids });

describeWithMongoDb('On MongoDB, a rule has its plain meaning', (database) => {
  const docsWith = (options: object) =>
    database.modelOf({ _id: Number, mark: Boolean, ...pathsOf(FIELDS) }, DOCUMENTS, options);

  it.each([
    ['no options', {}],
    ['a collation and strictQuery', { ...IGNORES_CASE, strictQuery: true }],
  ])('for random grants, scopes and limits, with %s', async (_, options) => {
    const model = await docsWith(options);
    const app = await startCaseApp('any');
    let telling = 0;
    const property = fc.asyncProperty(cases, async (given) => {
      const filter = toMongoose(await app.editableIn(given), model);
      const expected = ROWS.filter((row) => mayEdit(row, given, 'any')).map(({ id }) => id);
      if (expected.length > 0 && expected.length < ROWS.length) telling++;
      expect(await reachedBy(model, filter, idsOf)).toEqual(inEach(expected));
    });
    await fc
      .assert(property, { seed: 20_270_102, numRuns: RUNS * 10, endOnFailure: true })
      .finally(app.close);
    expect(telling).toBeGreaterThan(RUNS);
  });

  it('for a guest and a key too, through using, and in the mask of a document', async () => {
    const documents = DOCUMENTS.map((each) => ({ ...each, secret: 'hidden' }));
    const model = await database.modelOf(
      { _id: Number, secret: String, ...pathsOf(FIELDS) },
      documents,
    );
    const loaded = await model.find().sort('_id');
    const guestPermissions = [...GUEST_LISTS[1]];
    const app = await startCaseApp('all', { guestPermissions, guardedFields: GUARDED_FIELDS });
    let telling = 0;
    const property = fc.asyncProperty(callers, async (caller) => {
      const may = modelOf(caller, 'all', guestPermissions);
      const editable = await editableFor(app, caller);
      const rows = ROWS.filter((row) => may('edit', row));
      const open = rows.filter((row) => may('read', row)).map(({ id }) => id);
      if (open.length > 0 && open.length < rows.length) telling++;
      expect(idsOf(await model.find(toMongoose(editable.using(['secret']), model)))).toEqual(open);
      expect(editable.mask(editable.filter(loaded)).map((each) => each.toObject().secret)).toEqual(
        rows.map(({ id }) => (open.includes(id) ? 'hidden' : undefined)),
      );
    });
    await fc.assert(property, { seed: 20_270_102, numRuns: 150 }).finally(app.close);
    expect(telling).toBeGreaterThan(10);
  });

  it('with a default for each missing field, in a list, a source and a loaded document', async () => {
    const defaults = { ownerId: 2, status: 'draft', flag: false, score: 0.1 };
    const paths = Object.entries(defaults).map(([field, value]) => [
      field,
      { type: PATHS[FIELDS[field]], default: value },
    ]);
    const model = await database.modelOf(
      { _id: Number, ...pathsOf(FIELDS), ...Object.fromEntries(paths) },
      DOCUMENTS,
    );
    const [loaded, filled] = [
      await model.find(),
      DOCUMENTS.map((each) => ({ ...defaults, ...each })),
    ];
    const table = fromMongoose(model).open({
      name: 'doc',
      idField: 'id',
      fields: new Map(Object.entries(FIELDS)),
    });
    for (const field of Object.keys(defaults)) {
      for (const test of [...comparisonsOf(field), { isNull: true }, { isNull: false }]) {
        const permitted = await inScope({ [field]: test });
        const ids = idsOf(permitted.filter(filled));
        const rows = await table.select({
          fields: ['id'],
          where: permitted.condition,
          isNarrow: false,
          limit: 100,
        });
        expect({
          test,
          list: idsOf(await model.find(toMongoose(permitted, model))),
          source: idsOf(rows.map(({ id }: any) => ({ _id: id }))),
          loaded: idsOf(permitted.filter(loaded)),
        }).toEqual({ test, list: ids, source: ids, loaded: ids });
      }
    }
  });

  it('for each comparison of each type, in a list and in a source', async () => {
    const model = await docsWith(IGNORES_CASE);
    const fields = new Map(Object.entries(FIELDS));
    const table = fromMongoose(model).open({ name: 'doc', idField: 'id', fields });
    for (const field of fields.keys()) {
      for (const test of [...comparisonsOf(field), { isNull: true }, { isNull: false }]) {
        const permitted = await inScope({ [field]: test });
        const ids = permitted.filter(ROWS).map(({ id }) => id);
        const query = { fields: ['id'], where: permitted.condition, isNarrow: false, limit: 100 };
        expect({
          test,
          list: idsOf(await model.find(toMongoose(permitted, model)).lean()),
          source: (await table.select(query)).map(({ id }: any) => id).sort((a, b) => a - b),
        }).toEqual({ test, list: ids, source: ids });
      }
    }
  });

  const textIds = (rows: any[]) => rows.map(({ id }) => String(id)).sort();

  /** Their collation ignores case, and middleware hides the rows that are `gone`. */
  async function modelsOf(types: readonly TypeShape[]) {
    const models: Record<string, any> = {};
    for (const { name, fields } of types) {
      const paths = { ...pathsOf(fields), gone: Boolean, mark: Boolean };
      const schema = new mongoose.Schema(paths, IGNORES_CASE);
      schema.pre('find', function () {
        this.where({ gone: { $ne: true } });
      });
      models[name] = await database.modelOf(schema);
    }
    return {
      withSources: (given: readonly TypeShape[]): any[] =>
        given.map((type) => ({ ...type, recordSource: fromMongoose(models[type.name]) })),
      async fill(rows: Rows) {
        for (const [name, { collection }] of Object.entries(models)) {
          await collection.deleteMany({});
          await collection.insertMany(rows[name].map(storedAs));
        }
      },
      /** Gives whether the rule is telling: it permits some rows, and not all. */
      async check(type: string, permitted, rows: any[], may: (row) => boolean) {
        const expected = textIds(rows.filter(may));
        const filter = toMongoose(permitted, models[type], { gone: false });
        expect(await reachedBy(models[type], filter, textIds)).toEqual(inEach(expected));
        expect(textIds((await permitted.among(rows)).filter(rows))).toEqual(expected);
        return expected.length > 0 && expected.length < rows.length;
      },
    };
  }

  it('across each kind of relation and loop', async () => {
    const { withSources, fill, check } = await modelsOf(plain.TYPES as TypeShape[]);
    let telling = 0;
    const property = fc.asyncProperty(plain.worlds, async (world) => {
      await fill(world.rows);
      const may = plain.plainMeaning(world);
      const subject = createSubject({
        principal: plain.USER,
        tenant: plain.TENANT,
        permissions: world.grants,
        limitTo: world.limitTo && { permissions: world.limitTo },
        records: withSources(plain.TYPES as TypeShape[]),
      });
      for (const type of ['page', 'folder']) {
        for (const action of ['read', 'edit']) {
          const permitted = await subject.permittedRecords(`${type}:${action}`);
          const rows = world.rows[type].filter(({ gone }) => !gone);
          if (await check(type, permitted, rows, (row) => may(type, action, row))) telling++;
        }
      }
    });
    await fc.assert(property, { seed: 20_270_102, numRuns: RUNS, endOnFailure: true });
    expect(telling).toBeGreaterThan(RUNS);
  });

  it('for random rules across relations', async () => {
    const { withSources, fill, check } = await modelsOf(random.TYPES);
    let telling = 0;
    for (let seed = 1; seed <= RUNS; seed++) {
      const world = random.randomWorld(new random.Dice(seed), seed % 2 === 0);
      await fill(world.rows);
      const may = random.plainMeaning(world);
      const subject = createSubject({
        permissions: world.grants,
        limitTo: world.limitTo && { permissions: world.limitTo },
        records: withSources(random.typesOf(world)),
      });
      for (const rule of world.rules) {
        const permitted = await subject
          .permittedRecords(`${rule.type}:${rule.action}`)
          .catch((error) => {
            // The documented refusals: two ways back at once, and too large a rule.
            if (!/more than one of them|leads through over/.test(error.message)) throw error;
          });
        const rows = random.liveRows(world, rule.type);
        if (permitted && (await check(rule.type, permitted, rows, (row) => may(rule, row))))
          telling++;
      }
    }
    expect(telling).toBeGreaterThanOrEqual(2 * RUNS);
  });
});
