import { describe, expect, it } from '@jest/globals';
import mongoose, { Schema } from 'mongoose';
import { fromMongoose, toMongoose } from 'nestjs-shiro/mongoose';
import { permittedBy } from '../records/subjects.js';
import { mia } from '../related/folders.js';
import { describeWithMongoDb, listed } from './database.js';

const { Binary, Decimal128, Long, ObjectId, Timestamp, UUID } = mongoose.mongo;

const open = (model, fields: object) =>
  fromMongoose(model).open({
    name: 'doc',
    idField: '_id',
    fields: new Map(Object.entries(fields)),
  });
const select = (table, fields: string[], where: object = { op: 'all' }, limit = 100) =>
  table.select({ fields, where, isNarrow: false, limit });
const reasonOf = (error) => `${error.message} ${error.cause?.message}`;

describeWithMongoDb('fromMongoose', (database) => {
  const BAN = { docId: Number, userName: String, level: Number };
  const DOCS = [{ _id: 1 }, { _id: 2 }];

  /** Which of two documents mia may read, by a list and by `among`, if no ban must meet `banned`. */
  async function unbanned(
    bans: object[],
    schema: object = BAN,
    banned: object = { userName: 'mia' },
  ) {
    const docs = await database.modelOf({ _id: Number }, DOCS);
    const records = [
      {
        name: 'doc',
        idField: '_id',
        recordSource: fromMongoose(docs),
        fields: { _id: 'integer' },
        related: { bans: { type: 'ban', on: 'docId' } },
        limits: { read: () => ({ bans: { none: banned } }) },
      },
      {
        name: 'ban',
        idField: false,
        recordSource: fromMongoose(await database.modelOf(schema, bans)),
        fields: { docId: 'integer', userName: 'string', level: 'number' },
      },
    ];
    const subject = mia(records, ['*']);
    const list = subject
      .permittedRecords('doc:read')
      .then((all) => listed(docs, toMongoose(all, docs)));
    const explained = Promise.all(DOCS.map((doc) => subject.explainRecord('doc:read', doc))).then(
      (all) => DOCS.filter((_, place) => all[place].permitted).map(({ _id }) => _id),
    );
    return Promise.all([list.catch(reasonOf), explained.catch(reasonOf)]);
  }
  const twice = (each: unknown) => [each, each];
  const failing = (text: string) => twice(expect.stringContaining(text));

  describe('under "none"', () => {
    it('ignores a NULL link, and an unreadable document that cannot matter', async () => {
      const bans = [{ docId: 2 }, { docId: null }, {}].map((ban) => ({ ...ban, userName: 'mia' }));
      expect(await unbanned([...bans, { docId: 'x', userName: 'eve' }])).toEqual(twice([1]));
    });

    it.each([
      ['1'],
      [[1]],
      [['1']],
      [{ id: 1 }],
      [true],
      [new Decimal128('1')],
      [new Timestamp({ t: 0, i: 1 })],
    ])('fails for the link %j', async (docId) => {
      expect(await unbanned([{ docId, userName: 'mia' }])).toEqual(failing('cannot read "docId"'));
    });

    it.each([
      [{ userName: 'mia' }, { userName: ['mia'] }],
      [{ userName: 'mia' }, { userName: 7 }],
      [{ userName: { ne: 'eve' } }, { userName: ['eve', 'mia'] }],
      [{ userName: { isNull: true } }, { userName: [] }],
      [{ userName: { isNull: false } }, { userName: [null] }],
      [{ level: { gt: 1 } }, { level: '2' }],
      [{ level: { gt: 1 } }, { level: NaN }],
      [{ level: 0.1 }, { level: new Decimal128('0.1') }],
    ])('fails where %j asks about %j', async (banned, ban) => {
      expect(await unbanned([{ docId: 1, ...ban }], BAN, banned)).toEqual(failing('cannot read'));
    });
  });

  describe('and middleware', () => {
    const BANS = [1, 2].map((docId) => ({ docId, userName: 'mia', gone: docId === 1 }));
    const withHook = (when: 'pre' | 'post', hook: (this: any, found: any) => unknown) =>
      unbanned(BANS, (new Schema({ ...BAN, gone: Boolean }) as any)[when]('find', hook));

    it('leaves out what a hook hides', async () => {
      expect(
        await withHook('pre', function () {
          this.where({ gone: false });
        }),
      ).toEqual(twice([1]));
    });

    it('reads a link that a hook populates', async () => {
      const model = await database.modelOf({ _id: Number });
      expect(
        await withHook('pre', function () {
          this.populate({ path: 'docId', model });
        }),
      ).toEqual(twice([]));
    });

    it.each<['pre' | 'post', (this: any, found: any) => unknown, string]>([
      [
        'pre',
        function () {
          this.limit(1);
        },
        'has shortened',
      ],
      [
        'pre',
        function () {
          this.skip(1);
        },
        'has shortened',
      ],
      ['post', (found) => void found.pop(), 'has shortened'],
      [
        'pre',
        function () {
          this.projection({ gone: 1 });
        },
        'has shortened',
      ],
      [
        'pre',
        function () {
          this.getFilter().$and = [{ gone: false }];
        },
        'has replaced the $and',
      ],
    ])('fails if a %s hook loses documents or fields (%#)', async (when, hook, text) => {
      expect(await withHook(when, hook)).toEqual(failing(text));
    });

    it('takes a limit that was not reached', async () => {
      expect(
        await withHook('pre', function () {
          this.limit(3);
        }),
      ).toEqual(twice([]));
    });
  });

  it('gives each type of value, null for a missing one, and paths that are not selected', async () => {
    const [id, uuid, at] = [new ObjectId(), new UUID(), new Date()];
    const hidden = (type: unknown) => ({ type, select: false });
    const model = await database.modelOf(
      {
        link: hidden('ObjectId'),
        uuid: 'UUID',
        big: BigInt,
        price: 'Decimal128',
        in: hidden(new Schema({ at: Date })),
      },
      [
        {
          link: id,
          uuid,
          big: Long.fromBigInt(2n ** 60n),
          price: new Decimal128('1.50'),
          in: { at },
        },
        { in: {} },
        { in: null, price: null },
      ],
      { strictQuery: 'throw' },
    );
    const fields = {
      link: 'objectId',
      uuid: 'uuid',
      big: 'bigint',
      price: 'number',
      'in.at': 'date',
    };
    mongoose.set('sanitizeFilter', true);
    const rows = await select(open(model, fields), Object.keys(fields)).finally(() =>
      mongoose.set('sanitizeFilter', false),
    );
    expect(rows.map(Object.values)).toEqual([
      [`${id}`, `${uuid}`, `${2n ** 60n}`, 1.5, at],
      ...twice([null, null, null, null, null]),
    ]);
  });

  it.each([
    ['uuid', `${new UUID()}`, { by: new Binary(new UUID().buffer, 3) }],
    ['uuid', `${new UUID()}`, { by: new Binary(new UUID().buffer, 128) }],
    ['objectId', `${new ObjectId()}`, { by: `${new ObjectId()}` }],
    ['date', '2024-05-01T00:00:00.000Z', { by: '2024-05-01T00:00:00.000Z' }],
    ['boolean', true, { by: 1 }],
    ['string', 'mia', [{ by: 'mia' }]],
  ])('cannot read a %s like %p from %j', async (type, value, audit) => {
    const table = open(await database.modelOf({ audit: 'Mixed' }, [{ audit }]), {
      'audit.by': type,
    });
    const where = { op: 'in', field: 'audit.by', type, values: [value] };
    await expect(select(table, ['audit.by'], where)).rejects.toThrow('cannot read "audit.by"');
  });

  it('cannot read a double in a path of decimals', async () => {
    const model = await database.modelOf({ price: 'Decimal128' }, [{ price: 0.1 }]);
    const where = { op: 'in', field: 'price', type: 'number', values: [0.1] };
    await expect(select(open(model, { price: 'number' }), ['price'], where)).rejects.toThrow(
      'cannot read "price"',
    );
  });

  it("reads outside of the session of a handler's transaction", async () => {
    const model = await database.modelOf({ name: String }, [{ name: 'mia' }]);
    const session = await database.connection.startSession();
    await session.endSession();
    mongoose.set('transactionAsyncLocalStorage', true);
    await (mongoose as any).transactionAsyncLocalStorage
      .run({ session }, async () => {
        await expect(model.find().exec()).rejects.toThrow(/session/i);
        expect(await select(open(model, { name: 'string' }), ['name'])).toEqual([{ name: 'mia' }]);
      })
      .finally(() => mongoose.set('transactionAsyncLocalStorage', false));
  });

  it('refuses a connection that sanitizes each projection', async () => {
    const model = await database.modelOf({ name: String });
    for (const holder of [mongoose, database.connection] as any[]) {
      holder.set('sanitizeProjection', true);
      try {
        expect(() => open(model, { name: 'string' })).toThrow('"sanitizeProjection" is on');
      } finally {
        holder.set('sanitizeProjection', undefined);
      }
    }
  });

  it('keeps a full result full, where the collation lets other documents in', async () => {
    const documents = ['MIA', 'Mia', 'mia'].map((name) => ({ name }));
    const model = await database.modelOf({ name: String }, documents, {
      collation: { locale: 'en', strength: 2 },
    });
    const where = { op: 'in', field: 'name', type: 'string', values: ['mia'] };
    const table = open(model, { name: 'string' });
    expect(await select(table, ['name'], where)).toEqual([{ name: 'mia' }]);
    expect(await select(table, ['name'], where, 2)).toHaveLength(2);
  });

  it.each([
    ['integer', Number, (place: number) => place],
    ['string', String, (place: number) => `k${place}`],
    ['objectId', 'ObjectId', (place: number) => ObjectId.createFromTime(place)],
    ['uuid', 'UUID', (place: number) => new UUID(String(place).padStart(32, '0'))],
  ])('looks a link of the type %s up by its index', async (type, path, keyOf) => {
    const documents = Array.from({ length: 500 }, (_, place) => ({ link: keyOf(place) }));
    const schema = new Schema({ link: { type: path as any, index: true } });
    let filter;
    schema.pre('find', function () {
      filter = this.getFilter();
    });
    const model = await database.modelOf(schema, documents);
    const values = [type === 'integer' ? 7 : `${keyOf(7)}`];
    const rows = await select(open(model, { link: type }), ['link'], {
      op: 'in',
      field: 'link',
      type,
      values,
    });
    expect(rows).toEqual([{ link: values[0] }]);
    const { executionStats } = await model.collection.find(filter).explain('executionStats');
    expect(executionStats.totalDocsExamined + executionStats.totalKeysExamined).toBeLessThan(10);
  });

  it('names the aliases and virtuals of a path, and nothing for any other name', async () => {
    const schema = new Schema({
      ownerId: { type: Number, alias: ['by', 'author'] as any },
      owner: String,
      audit: { type: new Schema({ at: { type: Date, alias: 'time' } }), alias: 'log' },
      name: { first: { type: String, alias: 'given' } },
    });
    const populate = (localField) => ({ ref: 'User', localField, foreignField: '_id' });
    schema.virtual('user', populate('ownerId'));
    schema.virtual('users', populate(['by']));
    const model = await database.modelOf(schema);
    const variant = new Schema({}).add({ pay: { type: Number, alias: 'salary' } });
    model.discriminator(`${model.modelName}Variant`, variant);
    const { keysOf } = open(model, { ownerId: 'integer' }) as any;
    expect(
      ['ownerId', 'audit.at', 'name', 'pay', '_id', 'owner'].map((name) => keysOf(name)),
    ).toEqual([
      ['by', 'author', 'user', 'users'],
      ['log', 'audit.time'],
      ['given'],
      ['salary'],
      ['id'],
      [],
    ]);
    for (const name of ['other', 'audit.other', 'ownerId.x', '', '__proto__', 'constructor'])
      expect(keysOf(name)).toEqual([]);

    const type = { idField: '_id', fields: { _id: 'objectId', ownerId: 'integer' } };
    const admin = await permittedBy(['*'], { ...type, recordSource: fromMongoose(model) });
    expect(() => admin.checkNew({ ownerId: 1, by: 2 })).toThrow('cannot tell what "by" does');

    const dynamic = new Schema({ pay: Number });
    dynamic.virtual(
      'any',
      populate(() => 'pay'),
    );
    expect(open(await database.modelOf(dynamic), {}).keysOf!('pay')).toEqual(['any']);
  });

  describe('and toMongoose, for an admin too,', () => {
    const forNew = function (this: any) {
      return this.isNew ? 'draft' : undefined;
    };

    it.each<[string, object, string]>([
      ['id', {}, "Set idField = '_id'"],
      ['a', {}, 'no such path'],
      ['constructor', {}, 'no such path'],
      ['a', { a: { b: String } }, 'no such path'],
      ['a.c', { a: new Schema({ b: String }) }, 'no such path'],
      ['a', { b: { type: String, alias: 'a' } }, 'Name "b" instead'],
      ['a', { a: [String] }, 'It is an array'],
      ['a.b', { a: [{ b: String }] }, 'It is an array'],
      ['a.b', { a: { type: Map, of: String } }, 'of the type Map'],
      ['a.b', { a: String }, 'Name another path'],
      ['a', { a: 'ObjectId' }, "Declare it as 'objectId'"],
      ['a', { a: { type: String, get: (text) => text ?? 'draft' } }, 'has a getter'],
      ['a.b', { a: { b: { type: String, default: '' } } }, 'its default'],
      ['a', { a: { type: String, default: () => undefined } }, 'its default'],
      ['a', { a: { type: String, default: (doc) => (doc.isNew ? 'x' : 'y') } }, 'its default'],
      ['a', { a: { type: String, default: (doc) => doc.get('b') } }, 'its default'],
      ['a.b', { a: { type: new Schema({ b: String }), default: { b: 'x' } } }, 'its default'],
      ['a.b', { a: new Schema({ b: { type: String, default: 'x' } }) }, 'its default'],
    ])('refuse the field %s (%#)', async (field, paths, text) => {
      const model = await database.modelOf(paths);
      const fields = { _id: 'objectId', [field]: 'string' };
      expect(() => open(model, fields)).toThrow(text);
      const admin = await permittedBy(['*'], { idField: '_id', fields });
      expect(() => toMongoose(admin, model)).toThrow(text);
    });

    it("refuse a subdocument's generated id", async () => {
      const model = await database.modelOf({ a: new Schema({}) });
      expect(() => open(model, { 'a._id': 'objectId' })).toThrow('its default');
    });

    it('refuse a Mixed path for an ObjectId, which it would store as text', async () => {
      const model = await database.modelOf({ a: Schema.Types.Mixed });
      expect(() => open(model, { a: 'objectId' })).toThrow('and not Types.ObjectId');
    });

    it('refuse a default that a discriminator changes', async () => {
      const model = await database.modelOf({ a: { type: String, default: 'x' } });
      model.discriminator('Changed', new Schema({ a: { type: String, default: 'y' } }));
      expect(() => open(model, { a: 'string' })).toThrow('its default');
    });

    it('refuse a default that only a discriminator has', async () => {
      const model = await database.modelOf({ a: String });
      model.discriminator('Filled', new Schema({ a: { type: String, default: 'x' } }));
      expect(() => open(model, { a: 'string' })).toThrow('its default');
    });

    it('take a stored id, a converting getter, and a default that fills no loaded document', async () => {
      const a = { type: String, default: forNew };
      const model = await database.modelOf(
        {
          id: { type: String, default: null },
          a,
          in: new Schema({ a }),
          link: { type: 'ObjectId', get: String },
        },
        [{ in: {} }],
      );
      const table = open(model, { id: 'string', a: 'string', 'in.a': 'string', link: 'objectId' });
      expect(await select(table, ['a', 'in.a'])).toEqual([{ a: null, 'in.a': null }]);
      const [loaded, made] = [await model.findOne(), new model({ in: {} })];
      expect([loaded.a, loaded.in.a, made.a, made.in.a]).toEqual([
        undefined,
        undefined,
        'draft',
        'draft',
      ]);
    });
  });
});
