// What the checks and the mask make of a document, which keeps its fields behind getters.
import { beforeAll, expect, it } from '@jest/globals';
import { ForbiddenException } from '@nestjs/common';
import { instanceToPlain } from 'class-transformer';
import { Schema } from 'mongoose';
import { fromMongoose } from 'nestjs-shiro/mongoose';
import { createSubject } from 'nestjs-shiro/testing';
import { inScope, permittedBy } from '../records/subjects.js';
import { describeWithMongoDb } from './database.js';

describeWithMongoDb('a document of Mongoose', (database) => {
  let User: any, Post: any, boss: any, post: any;

  beforeAll(async () => {
    const bank = new Schema(
      { iban: String, city: String },
      { _id: false, toJSON: { virtuals: true } },
    );
    bank.virtual('holder').get(function (this: any) {
      return this.parent().name;
    });
    const office = new Schema({ room: Number });
    office.virtual('share').get(function (this: any) {
      return this.ownerDocument().salary;
    });
    const user = new Schema(
      {
        name: String,
        salary: { type: Number, alias: 'wage', default: 1 },
        pay: { bonus: Number, grade: Number },
        bank,
        banks: [bank],
        office,
        desks: { type: Map, of: office },
        card: { type: String, get: (number) => number?.slice(-2) },
        passwordHash: String,
        status: { type: String, lowercase: true },
      },
      {
        id: false,
        versionKey: false,
        toJSON: { getters: true, transform: (_, { _id, passwordHash, ...rest }) => rest },
      },
    );
    User = await database.modelOf(user);
    const link = { type: 'ObjectId', ref: User.modelName };
    const schema = new Schema(
      { title: String, author: link, audit: { note: String, lockedBy: String } },
      { toJSON: { virtuals: true } },
    );
    schema.virtual('writer', {
      ref: User.modelName,
      localField: 'author',
      foreignField: '_id',
      justOne: true,
    });
    Post = await database.modelOf(schema);
    const account = { iban: 'SECRET', city: 'Bern' };
    boss = await User.create({
      ...{
        name: 'Boss',
        salary: 999,
        pay: { bonus: 999, grade: 7 },
        card: '123456',
        passwordHash: 'SECRET',
      },
      ...{ bank: account, banks: [account], office: { room: 1 }, desks: { a: { room: 2 } } },
    });
    post = await Post.create({
      title: 'News',
      author: boss._id,
      audit: { note: 'a', lockedBy: 'eve' },
    });
  });

  const hidden = { read: 'readPay', write: 'setPay' };
  const permittedFor = (permission: string, permissions = ['user,post:read,edit']) => {
    const records: any[] = [
      {
        name: 'user',
        idField: '_id',
        recordSource: fromMongoose(User),
        fields: { _id: 'objectId', status: 'string' },
        limits: {
          edit: () => ({ anyOf: [{ status: { isNull: true } }, { status: { ne: 'archived' } }] }),
        },
        guardedFields: {
          salary: hidden,
          'pay.bonus': hidden,
          'bank.iban': hidden,
          'banks.iban': hidden,
        },
      },
      {
        name: 'post',
        idField: '_id',
        recordSource: fromMongoose(Post),
        fields: { _id: 'objectId', author: 'objectId' },
        related: { creator: { type: 'user', by: 'author' } },
      },
    ];
    return createSubject({ permissions, records }).permittedRecords<any>(permission);
  };
  const asJson = (value: unknown) => JSON.parse(JSON.stringify(value));

  it("is masked as a document, whose schema's toJSON, getters and virtuals apply", async () => {
    const loaded = await User.findById(boss._id);
    // Mongoose keeps what these two have found.
    expect([loaded.pay.bonus, loaded.bank.ownerDocument() === loaded]).toEqual([999, true]);
    const copy = (await permittedFor('user:read')).mask(loaded);
    const bank = { city: 'Bern', holder: 'Boss' };
    expect(asJson(copy)).toMatchObject({
      name: 'Boss',
      pay: { grade: 7 },
      card: '56',
      bank,
      banks: [bank],
    });
    expect(
      JSON.stringify([
        copy,
        copy.salary,
        copy.office.share,
        copy.desks.get('a').share,
        copy.wage,
        copy.pay.bonus,
        copy.bank.iban,
      ]),
    ).not.toMatch(/\b999\b|SECRET|salary/);
    expect(asJson((await permittedFor('user:read', ['*'])).mask(loaded))).toEqual(asJson(loaded));
    expect([copy instanceof User, loaded.salary, loaded.bank.parent() === loaded]).toEqual([
      true,
      999,
      true,
    ]);

    expect([
      copy.bank.ownerDocument() === copy,
      copy.office.parent() === copy,
      loaded.office.parent() === loaded,
    ]).toEqual([true, true, true]);

    const isNull = await inScope(
      { salary: { isNull: true } },
      { idField: '_id', fields: { _id: 'objectId', salary: 'integer' } },
    );
    expect(() => isNull.includes(copy)).toThrow('lacks the field');
    await copy.save();
    expect(await User.findById(boss._id).lean()).toMatchObject({
      salary: 999,
      bank: { iban: 'SECRET' },
    });
  });

  it.each([
    ['author', false],
    ['author', true],
    ['writer', false],
    ['writer', true],
  ])('is masked where populate has put it, in %s, with lean %s', async (path, isLean) => {
    const posts = await Post.find().populate(path).lean(isLean);
    const [copy] = asJson((await (await permittedFor('post:read')).among(posts)).mask(posts));
    expect([copy[path].name, copy[path].salary, copy[path].pay]).toEqual([
      'Boss',
      undefined,
      { grade: 7 },
    ]);
  });

  it('holds no way back to what is hidden, and keeps an array that is populated', async () => {
    const tag = await database.modelOf({ label: String }, [{ label: 'news' }]);
    const paths = {
      secret: String,
      author: { type: 'ObjectId', ref: User.modelName },
      tags: [{ type: 'ObjectId', ref: tag.modelName }],
    };
    const Note = await database.modelOf(paths);
    await Note.create({ secret: 'SECRET', author: boss._id, tags: [await tag.findOne()] });
    const notes = await Note.find().populate(['author', 'tags']);
    const records: any[] = [
      {
        name: 'user',
        idField: '_id',
        recordSource: fromMongoose(User),
        fields: { _id: 'objectId' },
        guardedFields: { name: hidden },
      },
      {
        name: 'note',
        idField: '_id',
        recordSource: fromMongoose(Note),
        fields: { _id: 'objectId', author: 'objectId' },
        related: { creator: { type: 'user', by: 'author' } },
        guardedFields: { secret: hidden },
      },
    ];
    const readable = await createSubject({ permissions: ['note:read'], records }).permittedRecords(
      'note:read',
    );
    const [copy] = (await readable.among(notes)).mask(notes);
    expect(asJson(copy).tags).toMatchObject([{ label: 'news' }]);
    const dump = (value) => JSON.stringify(instanceToPlain(value, { enableCircularCheck: true }));
    expect(dump(copy)).toContain('news');
    expect(dump(copy)).not.toMatch(/Boss|"secret"/);
  });

  it('is masked and written by a guard that names an alias, or refused with no source', async () => {
    const type = {
      name: 'user',
      idField: '_id',
      fields: { _id: 'objectId' },
      guardedFields: { wage: hidden },
    };
    const permittedWith = (more: object) =>
      createSubject({
        permissions: ['user:read'],
        records: [{ ...type, ...more } as any],
      }).permittedRecords<any>('user:read');
    const [known, bare] = [
      await permittedWith({ recordSource: fromMongoose(User) }),
      await permittedWith({}),
    ];
    const loaded = await User.findById(boss._id);
    expect([known.mask(loaded).salary, known.mask(loaded.toObject()).salary]).toEqual([
      undefined,
      undefined,
    ]);
    expect(() => known.checkChange(loaded, { salary: 1 })).toThrow(ForbiddenException);
    expect(() => bare.mask(loaded)).toThrow('is an alias in its schema');
  });

  it('is judged by its stored link where populate has gone by another field', async () => {
    const Request = await database.modelOf({ by: { type: String, ref: User.modelName } }, [
      { by: 'Boss' },
    ]);
    const request = await Request.findOne().populate({ path: 'by', foreignField: 'name' });
    const permitted = await inScope(
      { by: { ne: 'Boss' } },
      { idField: '_id', fields: { _id: 'objectId', by: 'string' } },
    );
    expect([request.by.name, permitted.includes(request)]).toEqual(['Boss', false]);
  });

  it('is judged by the link that its subdocument has now, also if it was populated', async () => {
    const other = await User.create({ name: 'Other' });
    const assignment = new Schema({ to: { type: 'ObjectId', ref: User.modelName } });
    const Task = await database.modelOf({ assignment });
    await Task.create({ assignment: { to: boss._id } });
    const permitted = await inScope(
      { 'assignment.to': `${boss._id}` },
      { idField: '_id', fields: { _id: 'objectId', 'assignment.to': 'string' } },
    );
    const after = async (change: (task) => unknown, options = {}) => {
      const task = await Task.findOne().populate({ path: 'assignment.to', options });
      change(task);
      return permitted.includes(task);
    };
    expect([
      await after(() => {}),
      await after(() => {}, { lean: true }),
      await after((task) => (task.assignment.to = other._id)),
      await after((task) => (task.assignment.to = other)),
      await after((task) => (task.assignment.to = { _id: other._id, name: 'Other' })),
      await after((task) => task.set({ assignment: { to: other._id } })),
    ]).toEqual([true, true, false, false, false, false]);
    await expect(after((task) => (task.assignment.to = null))).rejects.toThrow('lacks the field');
    await expect(after((task) => (task.assignment = undefined))).rejects.toThrow('lacks the field');
  });

  it('is not judged by the local field of a virtual that populate has left empty', async () => {
    const permitted = await inScope(
      { writer: { isNull: false } },
      { idField: '_id', fields: { _id: 'objectId', writer: 'objectId' } },
    );
    const loaded = await Post.findById(post._id).populate({
      path: 'writer',
      match: { name: 'Nobody' },
    });
    expect(permitted.includes(loaded)).toBe(false);
  });

  it('is the parent of its populated documents only as the copy', async () => {
    const agent = new Schema({}, { toJSON: { virtuals: true } });
    agent.virtual('fee').get(function (this: any) {
      return `${this.$parent().title} ${this.parent().price}`;
    });
    const Agent = await database.modelOf(agent);
    const link = { type: 'ObjectId', ref: Agent.modelName };
    const Deal = await database.modelOf({ title: String, price: Number, one: link, all: [link] });
    const { _id } = await Agent.create({});
    await Deal.create({ title: 'Flat', price: 9, one: _id, all: [_id] });
    const readable = await createSubject({
      permissions: ['deal:read'],
      records: [
        {
          name: 'deal',
          idField: '_id',
          fields: { _id: 'objectId' },
          guardedFields: { price: { read: 'readPrice' } },
        },
      ],
    }).permittedRecords<any>('deal:read');
    const deal = await Deal.findOne().populate(['one', 'all']);
    const copy: any = readable.mask(deal);
    expect([copy.one.fee, copy.all[0].fee, deal.one.fee]).toEqual([
      'Flat undefined',
      'Flat undefined',
      'Flat 9',
    ]);
  });

  it('takes a path in a patch, also if its type goes by the virtual id', async () => {
    const editable = await permittedBy(['*'], { fields: { id: 'string', title: 'string' } });
    const patch = { 'audit.title': 'a' };
    editable.checkChange(post, patch);
    expect(() => editable.checkChange({ id: 'a', title: 'b' }, patch)).toThrow("table's name");
  });

  it('keeps the methods of its arrays in the copy', async () => {
    const Album = await database.modelOf({
      photos: [new Schema({ url: String })],
      likes: ['ObjectId'],
    });
    const album = await Album.create({ photos: [{ url: 'a' }, { url: 'b' }], likes: [boss._id] });
    const copy = (await permittedBy(['*'], { idField: '_id', fields: { _id: 'objectId' } })).mask(
      album,
    );
    expect([
      copy.photos.id(album.photos[1]._id).url,
      copy.photos.id(undefined),
      copy.likes.includes(`${boss._id}`),
    ]).toEqual(['b', null, true]);
  });

  it('stands for its id where populate has put it in a link, also a number', async () => {
    const Team = await database.modelOf({ _id: Number }, [{ _id: 7 }]);
    const Task = await database.modelOf({ team: { type: Number, ref: Team.modelName } }, [
      { team: 7 },
    ]);
    const permitted = await inScope(
      { team: 7 },
      { idField: '_id', fields: { _id: 'objectId', team: 'integer' } },
    );
    expect(permitted.includes(await Task.findOne().populate('team'))).toBe(true);
  });

  it('is written through an alias and a setter only as the rule allows', async () => {
    const editable = await permittedFor('user:edit');
    const before = await User.findById(boss._id);
    editable.checkChange(before, { status: 'DRAFT' });
    for (const patch of [{ wage: 1 }, { status: 'ARCHIVED' }])
      expect(() => editable.checkChange(before, patch)).toThrow(ForbiddenException);
    expect(() => editable.checkNew(new User({}))).toThrow('Give it the plain object');
    expect(() => editable.checkChange(before, { status: {} })).toThrow('which is no string');
  });

  it('is not changed in a way that the check has not seen', async () => {
    const item = new Schema({ cents: Number });
    item.virtual('price').set(function (this: any, price) {
      this.cents = price * 100;
    });
    const paths = {
      status: String,
      code: { type: String, immutable: true },
      owner: { type: 'ObjectId', immutable: true },
      slug: {
        type: String,
        set(this: any, text) {
          return this.status + text;
        },
      },
      note: { type: String, set: (text) => text || undefined },
      banned: Boolean,
      item,
      items: [item],
    };
    const schema = new Schema(paths, { discriminatorKey: 'kind' });
    schema.virtual('published').set(function (this: any) {
      this.status = 'published';
    });
    const Base = await database.modelOf(schema);
    const Invoice = Base.discriminator(
      'Invoice',
      new Schema({ status: { type: String, lowercase: true } }),
    );
    const before = await Invoice.create({ status: 'draft', code: 'a', owner: boss._id });
    const fields = {
      _id: 'objectId',
      status: 'string',
      code: 'string',
      owner: 'objectId',
      slug: 'string',
      kind: 'string',
      note: 'string',
    };
    const records: any[] = [
      {
        name: 'doc',
        idField: '_id',
        recordSource: fromMongoose(Base),
        fields,
        guardedFields: { banned: { write: 'ban' } },
      },
    ];
    const editable = await createSubject({ permissions: ['*'], records }).permittedRecords(
      'doc:edit',
    );
    const refusals: [object, string][] = [
      [{ status: undefined }, 'would erase'],
      [{ banned: undefined }, 'would erase'],
      [{ code: 'b' }, 'immutable'],
      [{ kind: 'Note' }, 'immutable'],
      [{ published: true }, 'the setter of "published"'],
      [{ status: 'ARCHIVED' }, 'differ between discriminators'],
      [{ items: [{ price: 1 }] }, 'the setter of "items.price"'],
      [{ 'items.0.price': 1 }, 'the setter of "items.price"'],
      [{ note: '' }, 'gives undefined'],
      [{ slug: 'a' }, 'Its setter has failed'],
    ];
    for (const [patch, message] of refusals)
      expect(() => editable.checkChange(before, patch)).toThrow(message);
    editable.checkChange(before, {
      status: 'sent',
      code: 'a',
      owner: `${boss._id}`,
      kind: 'Invoice',
      title: undefined,
    });
    editable.checkChange(before, { item: null, items: [{ cents: 1 }], 'payment.status': 'paid' });
    editable.checkNew({
      status: 'sent',
      code: 'b',
      owner: null,
      slug: undefined,
      kind: 'Note',
      note: 'a',
    });
  });

  it('has NULL only where nothing is stored', async () => {
    const fields = {
      _id: 'objectId',
      author: 'objectId',
      'audit.lockedBy': 'string',
      other: 'string',
    };
    const answerTo = async (field: string, query) => {
      const [permitted, document] = [
        await inScope({ [field]: { isNull: true } }, { idField: '_id', fields }),
        await query,
      ];
      try {
        return permitted.includes(document);
      } catch (error: any) {
        return /lacks the field/.test(error.message) ? 'unknown' : error;
      }
    };
    const [bare, broken] = Object.values(
      (await Post.collection.insertMany([{}, { audit: { lockedBy: ['eve'] } }])).insertedIds,
    );
    expect([
      await answerTo('author', Post.findById(bare)),
      await answerTo('audit.lockedBy', Post.findById(bare)),
      await answerTo('author', Post.findById(bare).slice('title', 1)),
      await answerTo('author', Post.findById(bare).select({ author: 1, audit: { note: 1 } })),
      await answerTo('author', Post.findById(bare).select('-title')),
      await answerTo(
        'author',
        Post.findById(post._id).populate({ path: 'author', match: { name: 'Nobody' } }),
      ),
      await answerTo('author', Post.findById(bare).lean()),
      await answerTo('author', Post.findById(post._id).select('title')),
      await answerTo('audit.lockedBy', Post.findById(post._id).select({ audit: { note: 1 } })),
      await answerTo('author', Post.findById(post._id).select({ _id: 1, title: { $slice: 1 } })),
      await answerTo('author', Post.findById(post._id).select({ title: { $slice: [['a'], 1] } })),
      await answerTo('audit.lockedBy', Post.findById(broken)),
      await answerTo('other', Post.findById(bare)),
    ]).toEqual([true, true, true, true, true, false, ...Array(7).fill('unknown')]);
  });
});
