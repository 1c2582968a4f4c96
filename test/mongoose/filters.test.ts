import { describe, expect, it } from '@jest/globals';
import mongoose, { Schema } from 'mongoose';
import { toMongoose } from 'nestjs-shiro/mongoose';
import { inScope, permittedBy } from '../records/subjects.js';
import { describeWithMongoDb, idsOf, listed } from './database.js';

const { Binary, BSONSymbol, Decimal128, Long, ObjectId, Timestamp, UUID } = mongoose.mongo;

const typeWith = (fields: object) => ({ idField: '_id', fields: { _id: 'integer', ...fields } });
const OWNED = typeWith({ owner: 'string' });
const numbered = (field: string, values: unknown[]) =>
  values.map((value, place) => ({
    _id: place + 1,
    ...(value !== undefined && { [field]: value }),
  }));

describeWithMongoDb('toMongoose', (database) => {
  const ownedBy = (owners: unknown[], owner: unknown = String, options = {}) =>
    database.modelOf({ _id: Number, owner }, numbered('owner', owners), options);
  const idsFor = async (model, condition, type: object = OWNED) =>
    listed(model, toMongoose(await inScope(condition, type), model));
  const mine = () => inScope({ owner: 'mia' }, OWNED);

  describe('and stored values', () => {
    const [id, otherId] = [new ObjectId(), new ObjectId()];
    const [uuid, otherUuid] = [new UUID(), new UUID()];
    const [day, otherDay] = [new Date('2024-05-01'), new Date('2024-05-02')];
    const big = 2n ** 60n + 1n;

    it.each<[string, unknown, unknown, unknown[], unknown[]]>([
      ['string', String, 'a', ['a', 'b'], [new BSONSymbol('a'), 7, /a/]],
      ['integer', Number, 7, [7, 8], ['7', true, NaN, Infinity, new Decimal128('7')]],
      ['bigint', BigInt, big, [Long.fromBigInt(big), Long.fromBigInt(big + 1n)], [`${big}`]],
      ['number', Number, 0.1, [0.1, 0.2], ['0.1', new Decimal128('0.1'), -Infinity]],
      ['number', 'Decimal128', 0.1, ['0.10', '0.2'].map(Decimal128.fromString), [0.1, '0.1']],
      ['boolean', Boolean, false, [false, true], [0, 'false']],
      [
        'date',
        Date,
        day,
        [day, otherDay],
        [day.toISOString(), +day, new Timestamp({ t: 1, i: 1 })],
      ],
      [
        'uuid',
        'UUID',
        `${uuid}`,
        [uuid, otherUuid],
        [`${uuid}`, new Binary(uuid.buffer, 3), new Binary(uuid.buffer, 128)],
      ],
      ['objectId', 'ObjectId', `${id}`, [id, otherId], [`${id}`, { _id: id }]],
    ])(
      'lets no array or other type meet a comparison of a %s in %p',
      async (type, path, value, [same, other], odd) => {
        const arrays = [[], [null], [same], [other], [same, other], [[same]]];
        const model = await ownedBy([same, other, null, undefined, {}, ...arrays, ...odd], path);
        const idsOfTest = (test) => idsFor(model, { owner: test }, typeWith({ owner: type }));
        expect(await idsOfTest(value)).toEqual([1]);
        expect(await idsOfTest({ ne: value })).toEqual([2]);
        expect(await idsOfTest({ notIn: [] })).toEqual([1, 2]);
        expect(await idsOfTest({ isNull: false })).toEqual([1, 2]);
        expect(await idsOfTest({ isNull: true })).toEqual([3, 4]);
        if (!['integer', 'bigint', 'number', 'date'].includes(type)) return;
        expect(await idsOfTest({ lte: value })).toEqual([1]);
        expect(await idsOfTest({ gt: value })).toEqual([2]);
      },
    );

    it.each([
      ['a nested object', { by: { name: String } }],
      ['a subdocument', new Schema({ by: new Schema({ name: String }) })],
      ['a Mixed path', 'Mixed'],
    ])('follows no array on the way through %s', async (_, path) => {
      const [mia, eve] = [{ name: 'mia' }, { name: 'eve' }];
      const nulls = [undefined, null, {}, { by: null }, { by: { name: null } }];
      const odd = [[], [null], [{}], 'mia', mia, eve].flatMap((each) => [
        [{ by: each }],
        { by: [each] },
      ]);
      const model = await ownedBy(
        [{ by: mia }, { by: eve }, ...nulls, ...odd, [], { by: [] }, 7, { by: 'mia' }],
        path,
      );
      const idsOfTest = (test) =>
        idsFor(model, { 'owner.by.name': test }, typeWith({ 'owner.by.name': 'string' }));
      expect(await idsOfTest('mia')).toEqual([1]);
      expect(await idsOfTest({ ne: 'mia' })).toEqual([2]);
      expect(await idsOfTest({ isNull: false })).toEqual([1, 2]);
      expect(await idsOfTest({ isNull: true })).toEqual([3, 4, 5, 6, 7]);
    });

    it('matches every document for an admin, and none without a grant', async () => {
      const model = await ownedBy(['mia', null, []]);
      expect(await listed(model, toMongoose(await permittedBy(['*'], OWNED), model))).toEqual([
        1, 2, 3,
      ]);
      expect(await listed(model, toMongoose(await permittedBy([], OWNED), model))).toEqual([]);
    });
  });

  describe("and Mongoose's options", () => {
    const LOOSE = { locale: 'en', strength: 1, alternate: 'shifted' };

    it("compares text exactly under a schema's, a collection's and a query's collation", async () => {
      const owners = ['mia', 'Mia', 'mía', 'mia\n', '\nmia', 'm.a', 'm-a', '$owner', 'a|b\\', 'ab'];
      const model = await ownedBy(owners, String, { collation: LOOSE });
      const plain = await ownedBy(owners);
      for (const [place, owner] of owners.entries()) {
        expect(await idsFor(model, { owner })).toEqual([place + 1]);
        expect(await idsFor(model, { owner: { ne: owner } })).toHaveLength(owners.length - 1);
        const filter = toMongoose(await inScope({ owner }, OWNED), plain);
        expect(idsOf(await model.collection.find(filter).toArray())).toEqual([place + 1]);
        expect(idsOf(await plain.find(filter).collation(LOOSE))).toEqual([place + 1]);
      }
    });

    it("runs setters on the caller's filter, and not on the rule", async () => {
      const model = await ownedBy(['mia', ' Mia'], { type: String, lowercase: true, trim: true });
      expect(await idsFor(model, { owner: ' Mia' })).toEqual([2]);
      expect(await idsFor(model, { owner: { ne: ' Mia' } })).toEqual([1]);
      expect(idsOf(await model.find(toMongoose(await mine(), model, { owner: 'MIA' })))).toEqual([
        1,
      ]);
      const cents = await ownedBy([5, 500], { type: Number, set: (value) => value * 100 });
      expect(await idsFor(cents, { owner: { lte: 5 } }, typeWith({ owner: 'integer' }))).toEqual([
        1,
      ]);
    });

    it.each([
      ['strictQuery', true],
      ['strictQuery', false],
      ['strictQuery', 'throw'],
      ['sanitizeFilter', true],
      ['translateAliases', true],
    ])(
      'holds with %s: %p, be it global, of the schema or of the query',
      async (name: any, value) => {
        const model = await ownedBy(['mia', 'eve'], { type: String, alias: 'by' });
        const filter = toMongoose(await mine(), model);
        expect(idsOf(await model.find(filter).setOptions({ [name]: value }))).toEqual([1]);
        expect(
          await listed(await ownedBy(['mia', 'eve'], String, { [name]: value }), filter),
        ).toEqual([1]);
        const before = mongoose.get(name);
        mongoose.set(name, value);
        expect(await listed(model, filter).finally(() => mongoose.set(name, before))).toEqual([1]);
      },
    );

    it("keeps the rule where strictQuery drops the caller's filter, or the model lacks its paths", async () => {
      const model = await ownedBy(['mia', 'eve'], String, { strictQuery: true });
      expect(idsOf(await model.find(toMongoose(await mine(), model, { typo: 1 })))).toEqual([1]);
      for (const _id of [true, false]) {
        const other = await database.modelOf({}, [{ owner: 'eve' }], { strictQuery: true, _id });
        const count = other.countDocuments(toMongoose(await mine(), model)).catch(() => 'refused');
        expect(await count).toBe(_id ? 0 : 'refused');
      }
    });

    it("leaves the caller's filter to sanitizeFilter", async () => {
      const model = await ownedBy(['mia']);
      const filter = toMongoose(await mine(), model, { owner: { $ne: '' } });
      await expect(model.find(filter).setOptions({ sanitizeFilter: true })).rejects.toThrow('Cast');
    });

    it('works on the base model and on a discriminator', async () => {
      const base = await database.modelOf(
        { _id: Number, owner: String },
        [
          { _id: 1, owner: 'mia' },
          { _id: 2, owner: 'mia', __t: 'Memo', level: 1 },
          { _id: 3, owner: 'eve', __t: 'Memo', level: 1 },
        ],
        { strictQuery: true },
      );
      const memo = base.discriminator('Memo', new Schema({ _id: Number, level: Number }));
      const type = typeWith({ owner: 'string', __t: 'string' });
      expect(await idsFor(base, { owner: 'mia' }, type)).toEqual([1, 2]);
      expect(await idsFor(base, { __t: 'Memo' }, type)).toEqual([2, 3]);
      expect(await idsFor(memo, { owner: 'mia' }, type)).toEqual([2]);
      expect(await idsFor(memo, { level: 2 }, typeWith({ level: 'integer' }))).toEqual([]);
      await expect(idsFor(base, { level: 2 }, typeWith({ level: 'integer' }))).rejects.toThrow(
        'no such path',
      );
    });
  });

  describe("and the caller's query", () => {
    const anyone = [{ owner: 'eve' }, { owner: 'mia' }];

    it.each([
      [{ $or: anyone }, [1, 3]],
      [{ $and: [{ $or: anyone }], _id: 3 }, [3]],
      [{ owner: 'eve' }, []],
      [{ $comment: 'mine', $nor: [{ _id: 1 }] }, [3]],
    ])('joins the filter %j', async (own, ids) => {
      const model = await ownedBy(['mia', 'eve', 'mia']);
      expect(await listed(model, toMongoose(await mine(), model, own))).toEqual(ids);
    });

    it('is not widened by what is added later', async () => {
      const model = await ownedBy(['mia', 'eve']);
      const filter = toMongoose(await mine(), model);
      for (const query of [
        model.find(filter).or(anyone),
        model.find(filter).and([{ $or: anyone }]),
        model.find(filter).where('owner').in(['mia', 'eve']),
        model.find(filter).where({ $and: [{ $or: anyone }] }),
        model.find(filter).merge({ $and: [{ $or: anyone }] }),
        model.find(filter).merge(model.find({ $and: [{ $or: anyone }] })),
        model.find({ $and: [{ $or: anyone }] }).merge(model.find(filter)),
        model.find(filter).clone(),
        model.find({ ...filter, $or: anyone }),
        model.find(toMongoose(await permittedBy(['*'], OWNED), model, filter)),
        model.aggregate().match(filter),
      ])
        expect(idsOf(await query)).toEqual([1]);
      expect(await model.findOne(filter).where({ _id: 2 })).toBeNull();
      expect((await model.findOneAndUpdate(filter, { __v: 1 }).sort('-_id'))._id).toBe(1);
      expect((await model.bulkWrite([{ deleteMany: { filter } }])).deletedCount).toBe(1);
    });

    it('throws if its $and is replaced, also after it has been used', async () => {
      const model = await ownedBy(['mia', 'eve']);
      const filter = toMongoose(await mine(), model);
      const replaced = { ...filter, $and: [{ owner: 'eve' }] };
      for (const run of [
        () => model.find(replaced),
        () => model.deleteMany(replaced),
        () => model.aggregate([{ $match: replaced }]),
        () => model.find(filter).where('$and', replaced.$and),
      ]) {
        await expect(run()).rejects.toThrow('has replaced the $and');
        expect(idsOf(await model.find(filter))).toEqual([1]);
      }
    });

    it('is refused once it is copied, and differs by the rule as JSON', async () => {
      const model = await ownedBy(['mia', 'eve']);
      const filter = toMongoose(await mine(), model);
      for (const { $and } of [structuredClone(filter), JSON.parse(JSON.stringify(filter))])
        await expect(model.find(JSON.parse(JSON.stringify({ $and })))).rejects.toThrow(
          'cannot be copied',
        );
      const others = toMongoose(await inScope({ owner: 'eve' }, OWNED), model);
      expect(JSON.stringify(filter)).not.toBe(JSON.stringify(others));
    });

    it('refuses an upsert for every user', async () => {
      const model = await ownedBy(['mia']);
      for (const permitted of [
        await mine(),
        await permittedBy(['*'], OWNED),
        await permittedBy([], OWNED),
      ]) {
        for (const method of ['updateOne', 'findOneAndUpdate', 'replaceOne']) {
          const filter = toMongoose(permitted, model, { _id: 9 });
          await expect(model[method](filter, { owner: 'eve' }, { upsert: true })).rejects.toThrow(
            '$expr is not allowed',
          );
        }
      }
      expect(await model.countDocuments()).toBe(1);
    });

    it("filters by populate's match, and refuses a function there", async () => {
      const model = await ownedBy(['mia', 'eve', 'mia']);
      const holder = await database.modelOf({ docs: [{ type: Number, ref: model }] }, [
        { docs: [1, 2] },
      ]);
      const populated = async (match) =>
        idsOf((await holder.findOne().populate({ path: 'docs', match })).docs);
      const filter = toMongoose(await mine(), model, { $or: anyone });
      expect([await populated(filter), await populated(filter)]).toEqual([[1], [1]]);
      expect(await populated(toMongoose(await permittedBy([], OWNED), model))).toEqual([]);
      await expect(populated(() => filter)).rejects.toThrow();
    });

    it('refuses what is no model or no filter', async () => {
      const model = await ownedBy([]);
      const admin = await permittedBy(['*'], OWNED);
      for (const given of [undefined, {}, model.schema, new model()])
        expect(() => toMongoose(admin, given)).toThrow('needs a model');
      for (const given of [null, 'id', [], new ObjectId(), Promise.resolve({}), model.find()])
        expect(() => toMongoose(admin, model, given)).toThrow('takes a plain object');
      expect(() => toMongoose({} as any, model)).toThrow('toMongoose was given');
    });
  });

  describe('and large collections', () => {
    const names = (count: number) => Array.from({ length: count }, (_, place) => `user-${place}`);

    it.each([[{}], [{ collation: { locale: 'en', strength: 2 } }]])(
      'uses indexes, with the options %j',
      async (options) => {
        const paths = {
          _id: Number,
          owner: { type: String, index: true },
          at: { by: { type: Number, index: true } },
        };
        const documents = names(2000).map((owner, _id) => ({
          _id,
          owner,
          at: { by: _id || null },
        }));
        const model = await database.modelOf(paths, documents, options);
        const type = typeWith({ owner: 'string', 'at.by': 'integer' });
        for (const condition of [
          false,
          { owner: 'user-7' },
          { owner: { in: names(700) } },
          { owner: { in: ['user-7', ...names(6000).map((name) => `other-${name}`)] } },
          { 'at.by': { lt: 5 } },
          { 'at.by': { isNull: true } },
          { anyOf: [{ _id: 3 }, { owner: 'user-7' }, { 'at.by': 9 }] },
        ]) {
          const filter = toMongoose(await inScope(condition, type), model);
          const [{ executionStats }] = [await model.find(filter).explain('executionStats')].flat();
          const { nReturned, totalDocsExamined, totalKeysExamined } = executionStats;
          expect(Math.max(totalDocsExamined, totalKeysExamined)).toBeLessThanOrEqual(
            2 * nReturned + 3,
          );
        }
      },
    );

    it('takes 100 000 values, and refuses more', async () => {
      const model = await ownedBy(['user-0', 'user-99999', 'user-100000']);
      expect(await idsFor(model, { owner: { in: names(100_000) } })).toEqual([1, 2]);
      await expect(idsFor(model, { owner: { notIn: names(100_001) } })).rejects.toThrow(
        'over 100000 values',
      );
    });
  });
});
