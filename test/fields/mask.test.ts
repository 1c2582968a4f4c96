import { afterEach, describe, expect, it, jest } from '@jest/globals';
import { ForbiddenException, Logger } from '@nestjs/common';
import * as mikro from '@mikro-orm/postgresql';
import { DataSource, EntitySchema } from 'typeorm';
import { guarding, relatedFor, relatedTypes, STAFF, userOf, usersFor } from './people.js';

const ADMIN = ['*'];
const without = (record, ...keys: string[]) =>
  Object.fromEntries(Object.entries(record).filter(([key]) => !keys.includes(key)));
afterEach(() => jest.restoreAllMocks());

describe('mask', () => {
  it('copies a record or an array, and leaves the originals as they are', async () => {
    const readable = await usersFor();
    const rows = [1, 2].map((id) => Object.freeze(userOf(id, { role: 'staff' })));
    expect(readable.mask(rows)).toStrictEqual([rows[0], without(rows[1], 'salary')]);
    expect(readable.mask(rows[0])).not.toBe(rows[0]);
    expect(readable.mask([])).toEqual([]);
  });

  it('throws the denial for a record that is missing or not permitted', async () => {
    const readable = await usersFor(['user:read:1']);
    for (const given of [userOf(2), [userOf(1), userOf(2)], null, undefined, [userOf(1), null]])
      expect(() => readable.mask(given)).toThrow(ForbiddenException);
  });

  it('follows each change of keys, order or class within one list', async () => {
    class Entity {}
    const rows = [
      { id: 2, name: 'a', salary: 1 },
      { id: 2, salary: 1, name: 'a' },
      { id: 2, salary: 1 },
      Object.assign(new Entity(), { id: 2, salary: 1 }),
      Object.assign(Object.create(null), { id: 2, salary: 1 }),
      { id: 2, name: 'a' },
      { id: 2, name: 'a', salary: 1 },
    ];
    const copies = (await usersFor()).mask(rows);
    expect(copies.map((each) => ({ ...each }))).toEqual(
      rows.map((each) => without(each, 'salary')),
    );
    expect(copies.map(Object.getPrototypeOf)).toEqual(rows.map(Object.getPrototypeOf));
    expect(copies[3]).toBeInstanceOf(Entity);
  });

  it('looks anew at a record with fewer keys, and copies no inherited property', async () => {
    const readable = await usersFor(['user:read']);
    const rows = [{ data: { salary: 1 }, id: 2 }, { data: { salary: 1 } }];
    expect(() => readable.mask(rows)).toThrow('under "data"');
    const copy = readable.mask(Object.assign(Object.create({ helper: 1 }), userOf(2)));
    expect(Object.keys(copy)).toEqual(['id', 'deptId', 'name']);
  });

  it('runs no setter of the class, and no client can choose the class', async () => {
    const set = jest.fn();
    const prototype = Object.defineProperty({}, 'name', { set });
    const entity = Object.setPrototypeOf(userOf(2), prototype);
    const parsed = JSON.parse('{"id":2,"__proto__":{"isAdmin":true}}');
    const [copy, other] = (await usersFor()).mask([entity, parsed]);
    expect([copy.name, set.mock.calls, other.isAdmin]).toEqual(['User 2', [], undefined]);
  });

  it('does not ask about a field that the query has left out', async () => {
    const readable = await usersFor(['user:read', 'user:readSalary:*:dept']);
    expect(readable.mask([{ id: 2 }, { id: 2, salary: undefined }])).toStrictEqual([
      { id: 2 },
      { id: 2 },
    ]);
    expect(() => readable.mask({ id: 2, salary: 1 })).toThrow('lacks the field "deptId"');
  });

  it('keeps a limit on the action, for an admin too', async () => {
    const readable = await usersFor(ADMIN, { limits: { readSalary: () => ({ deptId: 1 }) } });
    expect(readable.mask([userOf(1), userOf(2)]).map(({ salary }) => salary)).toEqual([
      100,
      undefined,
    ]);
  });

  it.each<[string, object, object]>([
    ['baseSalary', { base_salary: 1, BASESALARY: 1, _baseSalary: 1, salary: 1 }, { salary: 1 }],
    ['pay.salary', { pay: { salary: 1, unit: 'h' } }, { pay: { unit: 'h' } }],
    ['pay.salary', { 'pay.salary': 1, pay_salary: 1, salary: 2 }, { salary: 2 }],
    ['pay.salary', { pay: [{ salary: 1 }, [{ salary: 2, a: 1 }]] }, { pay: [{}, [{ a: 1 }]] }],
    ['pay.salary', { pay: null }, { pay: null }],
    ['pay.salary', { pay: '{"salary":1}' }, {}],
    ['pay.salary', { pay: new Map([['salary', 1]]) }, {}],
    ['pay.salary', { pay: Object.create({ salary: 1 }) }, {}],
    ['a.b.c', { a: { b: { c: 1, d: 2 }, c: 3 } }, { a: { b: { d: 2 }, c: 3 } }],
    ['pay', { pay: { salary: 1 } }, {}],
    ['pay', { 'pay.salary': 1, payday: 1 }, { payday: 1 }],
    ['salary', { user_salary: 1, 'User.salary': 1, team_salary: 1 }, { team_salary: 1 }],
    ['pay.salary', { user_pay: { salary: 1, grade: 2 } }, { user_pay: { grade: 2 } }],
    ['name', { name: 'a', username: 'b', userName: 'c' }, { username: 'b', userName: 'c' }],
  ])('takes %s out of %j', async (field, fields, left) => {
    const readable = await guarding({ [field]: { read: 'readSalary' } });
    expect(readable.mask({ id: 2, ...fields })).toStrictEqual({ id: 2, ...left });
    expect(readable.mask({ id: 1, ...fields })).toEqual({ id: 1, ...fields });
  });

  it('hides a getter by its own property, and what is computed from that', async () => {
    class Entity {
      id = 2;
      _salary = 120;
      get salary() {
        return this._salary;
      }
    }
    const copy = (await usersFor()).mask(new Entity());
    expect([copy.salary, JSON.stringify(copy)]).toEqual([undefined, '{"id":2}']);
  });

  class Serialized {
    toJSON(this: any) {
      return { ...this.props, id: this.id };
    }
  }
  it('leaves out an embedded object whose toJSON would show the field, and keeps a plain toJSON', async () => {
    const readable = await guarding({
      'pay.salary': { read: 'readSalary' },
      bonus: { read: 'readSalary' },
    });
    class Plain {
      toJSON() {
        return { ...this };
      }
    }
    expect(readable.mask(Object.assign(new Plain(), { id: 2, notify: { bonus: true } })).id).toBe(
      2,
    );
    const pay = Object.assign(new Serialized(), { props: { salary: 1 } });
    const copy = readable.mask(
      Object.assign(new Serialized(), { id: 2, bonus: 1, pay, props: { a: 1 } }),
    );
    expect([Object.keys(copy), JSON.stringify(copy)]).toEqual([['id', 'props'], '{"a":1,"id":2}']);
  });

  it.each<[string, (props) => object]>([
    ['renames', ({ salary }) => ({ pay: salary })],
    ['nests', (props) => ({ attributes: props })],
    ['repeats', (props) => ({ ...props, props })],
  ])('refuses a class whose toJSON %s what it keeps in props', async (_, show) => {
    class Entity {
      id = 2;
      props = { salary: 1 };
      toJSON() {
        return { id: this.id, ...show(this.props) };
      }
    }
    const readable = await usersFor();
    expect(() => readable.mask(new Entity())).toThrow('would still show it');
  });

  class Wrapped {
    id = 2;
    data = { salary: 1 };
    get salary() {
      return this.data.salary;
    }
  }
  it.each<[string, unknown, string]>([
    ['a getter over other data', new Wrapped(), 'cannot take "salary" out'],
    ['an inherited field', Object.assign(Object.create({ salary: 1 }), { id: 2 }), 'cannot take'],
    [
      'a toJSON over other data',
      Object.assign(new Serialized(), { id: 2, props: { salary: 1 } }),
      'cannot take',
    ],
    ['a bound toJSON', { id: 2, salary: 1, toJSON: () => ({ salary: 1 }) }, 'cannot take'],
    ['a page of records', { items: [userOf(2)], total: 1 }, 'under "items"'],
    ["a join's row", { users: userOf(2), depts: {} }, 'under "users"'],
    ['a raw row in camel case', { userId: 2, userSalary: 1 }, 'under "userSalary"'],
    ['a raw row', { u_id: 2, u_salary: 1 }, 'under "u_salary"'],
    ['a connection', { data: { edges: [{ node: userOf(2) }] } }, 'under "data"'],
    [
      'a wrapper with an id',
      Object.defineProperty({ entity: userOf(2) }, 'id', { value: 2 }),
      'under "entity"',
    ],
    ['the result of findAndCount', [[userOf(2)], 1], 'was given an array'],
    ['a promise', Promise.resolve(userOf(2)), 'await a promise first'],
  ])('refuses %s, for every user', async (_, given, message) => {
    for (const permissions of [ADMIN, ['user:read']]) {
      const readable = await usersFor(permissions);
      expect(() => readable.mask(given)).toThrow(message);
    }
  });

  it.each([
    ['salery', true],
    ['slaary', true],
    ['salary', false],
    ['bonus', false],
    ['Salary', false],
  ])('warns once if the guarded %s looks misspelt: %s', async (field, warns) => {
    const warn = jest.spyOn(Logger.prototype, 'warn').mockImplementation(() => undefined);
    const readable = await guarding({ [field]: { read: 'readSalary' } });
    for (const id of [1, 2]) readable.mask(userOf(id));
    expect(warn.mock.calls).toEqual(warns ? [[expect.stringContaining('It has "salary"')]] : []);
  });
});

it.each<[object, boolean]>([
  [{ mentor: userOf(2) }, true],
  [{ mentors: [userOf(2)] }, true],
  [{ mentorData: { salary: 1 }, salary: undefined }, true],
  [{ mentorNotes: [{ by: userOf(2) }] }, true],
  [{ mentor: { id: 2 }, offer: { salary: 1 }, tags: [null] }, false],
  [{ managerId: 1, manager: userOf(1, { managerId: null }) }, false],
])('warns of a relation that is not declared in %j: %s', async (fields, warns) => {
  const warn = jest.spyOn(Logger.prototype, 'warn').mockImplementation(() => undefined);
  const rows = [JSON.parse(JSON.stringify(userOf(2, { managerId: 1, ...fields })))];
  (await (await relatedFor('user:read')).among(rows)).mask(rows);
  expect(warn.mock.calls).toEqual(
    warns ? [[expect.stringContaining('Name the relation "mentor')]] : [],
  );
});

describe('with related records', () => {
  const person = (id: number, more: object = {}) =>
    userOf(id, { managerId: id - 1 || null, ...more });
  const maskAmong = async (permitted, records) => (await permitted.among(records)).mask(records);
  const salariesIn = (value: unknown) => JSON.stringify(value).match(/(?<="salary":)\d+/g) ?? [];

  it('judges a field by a scope that follows relations, and needs among', async () => {
    const readable = await relatedFor('user:read', [
      'user:read',
      'user:readSalary:2',
      'user:readSalary:*:below',
    ]);
    const rows = [1, 2, 3].map((id) => person(id));
    expect(salariesIn(await maskAmong(readable, rows))).toEqual(['200', '300']);
    expect(() => readable.mask(rows)).toThrow('among');
    const among = await readable.among([rows[0]]);
    expect(() => among.mask(rows)).toThrow('has not seen');
    for (const usable of [
      await readable.using(['salary']).among(rows),
      (await readable.among(rows)).using(['salary']),
    ])
      expect(usable.filter(rows)).toEqual(rows.slice(1));
  });

  it.each<[string, string, object]>([
    ['by its name', 'post', { authorId: 2, author: person(2, { manager: person(1) }) }],
    ['in the link itself', 'post', { authorId: null, authorid: [person(2), person(1)] }],
    [
      "behind TypeORM's lazy getter",
      'post',
      { authorId: 2, __author__: person(2, { manager: person(1) }) },
    ],
    [
      'through a join table',
      'team',
      { members: [1, 2].map((id) => ({ userId: id, user: person(id) })) },
    ],
  ])('masks a record that is loaded %s', async (_, type, fields) => {
    const rows = [{ id: 7, ...fields }];
    expect(salariesIn(await maskAmong(await relatedFor(`${type}:read`), rows))).toEqual(['100']);
    expect(await maskAmong(await relatedFor(`${type}:read`, ADMIN), rows)).toEqual(rows);
  });

  it("finds one under the ORM's name, and by a link such as owner.id", async () => {
    const recordSource = {
      open: () => ({ database: {}, select: async () => [], keysOf: () => ['writer'] }),
    };
    const post = {
      recordSource,
      fields: { id: 'integer', authorId: 'integer', 'owner.id': 'integer' },
      related: { author: { type: 'user', by: 'owner.id' } },
    };
    const readable = await relatedFor('post:read', STAFF, relatedTypes({ post }));
    expect(
      salariesIn(await maskAmong(readable, [{ id: 7, owner: person(2), writer: person(3) }])),
    ).toEqual([]);
  });

  it("follows the related type's own relations, and leads a way back to the copy", async () => {
    const grants = ['post:read', 'user:readSalary:2', 'user:readSalary:*:below'];
    const posts = [1, 3].map((id): any => ({ id, authorId: id, author: person(id) }));
    for (const post of posts) post.author.posts = [post];
    const copies = await maskAmong(await relatedFor('post:read', grants), posts);
    expect(copies.map(({ author }) => author.salary)).toEqual([undefined, 300]);
    expect(copies[0].author.posts[0]).toBe(copies[0]);
  });

  it('hides the loaded relation with a guarded link, and the link with a guarded relation', async () => {
    for (const field of ['authorId', 'author']) {
      const records = relatedTypes({ post: { guardedFields: { [field]: { read: 'unmask' } } } });
      const posts = [{ id: 7, authorId: 1, author: person(1) }];
      expect(await maskAmong(await relatedFor('post:read', STAFF, records), posts)).toEqual([
        { id: 7 },
      ]);
    }
  });

  it.each<[string, unknown]>([
    ['a promise', Promise.resolve(person(2))],
    ['a Set', new Set([person(2)])],
    ['JSON text', JSON.stringify([person(2)])],
    ['a reference', { entity: person(2) }],
  ])('refuses a related record in %s', async (_, author) => {
    const readable = await relatedFor('post:read', ADMIN);
    await expect(maskAmong(readable, [{ id: 7, authorId: 2, author }])).rejects.toThrow(/^mask /);
  });

  it('masks one that is loaded inside an embedded object', async () => {
    const post = {
      fields: { id: 'integer', authorId: 'integer', 'audit.by.id': 'integer' },
      related: { creator: { type: 'user', by: 'audit.by.id' } },
    };
    const readable = await relatedFor('post:read', STAFF, relatedTypes({ post }));
    const rows = [1, 2].map((id) => ({ id, audit: { by: person(id) } }));
    expect(salariesIn(await maskAmong(readable, rows))).toEqual(['100']);
  });

  it.each(['author_salary', 'author.salary', 'authorSalary'])(
    'refuses the flat key %s, unless it has a rule of its own',
    async (key) => {
      const rows = [{ id: 7, authorId: 2, [key]: 200 }];
      await expect(maskAmong(await relatedFor('post:read', ADMIN), rows)).rejects.toThrow(
        'cannot judge',
      );
      const records = relatedTypes({ post: { guardedFields: { authorSalary: { read: 'edit' } } } });
      expect(await maskAmong(await relatedFor('post:read', STAFF, records), rows)).toEqual(rows);
    },
  );

  it('does not show a guarded link from its other side', async () => {
    const records = relatedTypes({ post: { guardedFields: { authorId: { read: 'unmask' } } } });
    const readable = await relatedFor('user:read', [...STAFF, 'post:unmask:8'], records);
    const posts = [7, 8].map((id) => ({ id, authorId: 1 }));
    expect((await maskAmong(readable, [person(1, { posts })]))[0].posts).toEqual([posts[1]]);
    await expect(maskAmong(readable, [person(1, { posts: [7] })])).rejects.toThrow(
      'cannot look into',
    );
    expect(() => readable.using(['posts.id'])).toThrow('guarded "authorId"');
  });

  it('takes a count or a join row with no id, and refuses a chain that is too long', async () => {
    const team = { id: 7, members: [{ userId: 2, extra: { userId: 2 }, _count: { user: 1 } }] };
    expect(await maskAmong(await relatedFor('team:read'), [team])).toEqual([team]);
    const chainOf = (length: number) =>
      person(1, { manager: length > 1 ? chainOf(length - 1) : null });
    const readable = await relatedFor('user:read');
    expect(salariesIn(await maskAmong(readable, [chainOf(200)]))).toHaveLength(200);
    await expect(readable.among([chainOf(201)])).rejects.toThrow('over 200 levels');
  });

  it.each<[string, unknown]>([
    ['JSON text', JSON.stringify(person(2))],
    ['a getter', Object.assign(Object.create({ salary: 200 }), { id: 2 })],
  ])('refuses a page of records whose related field is in %s', async (_, author) => {
    const page = { items: [{ id: 7, authorId: 2, author }], total: 1 };
    await expect(maskAmong(await relatedFor('post:read'), [page])).rejects.toThrow('under "items"');
  });

  it('refuses a record that among has not seen, for an admin too', async () => {
    const among = await (await relatedFor('post:read', ADMIN)).among([]);
    expect(() => among.mask({ id: 7, authorId: 2 })).toThrow('has not seen');
  });

  it('refuses a related record that was loaded after among', async () => {
    const post: any = { id: 7, authorId: 2 };
    const among = await (await relatedFor('post:read', ADMIN)).among([post]);
    post.author = person(2);
    expect(() => among.mask(post)).toThrow('has not seen');
  });
});

describe('the entities of an ORM', () => {
  it("TypeORM's lazy relation is masked if it is loaded, and else not loaded through the copy", async () => {
    class Post {}
    const id = { type: Number, primary: true };
    const author = {
      type: 'many-to-one',
      target: 'User',
      lazy: true,
      joinColumn: { name: 'authorId' },
    } as const;
    const entities = [
      new EntitySchema<any>({ name: 'User', columns: { id, salary: { type: Number } } }),
      new EntitySchema<any>({
        name: 'Post',
        target: Post,
        columns: { id, authorId: { type: Number } },
        relations: { author },
      }),
    ];
    const source = await new DataSource({
      type: 'sqljs',
      entities,
      synchronize: true,
    }).initialize();
    await source.manager.insert('User', { id: 2, salary: 200 });
    await source.manager.insert<any>(Post, { id: 7, authorId: 2 });
    const posts: any[] = [
      ...(await source.manager.find(Post)),
      ...(await source.manager.find(Post)),
    ];
    await posts[0].author;
    const copies = (await (await relatedFor('post:read')).among(posts)).mask(posts);
    const authors = await Promise.all(copies.map((copy) => copy.author));
    await source.destroy();
    expect(authors).toEqual([{ id: 2 }, undefined]);
  });

  it("MikroORM's are refused, for an admin too, and their plain objects are masked", async () => {
    class Person {}
    const properties = {
      id: { type: 'number', primary: true },
      salary: { type: 'number', trackChanges: false },
    };
    const entities = [new mikro.EntitySchema<any>({ class: Person, properties })];
    const orm = mikro.MikroORM.initSync({ entities, dbName: 'unused', connect: false });
    const entity = orm.em.fork().create<any>(Person, { id: 2, salary: 200 });
    const [admin, staff] = [await usersFor(ADMIN), await usersFor()];
    for (const given of [entity, mikro.ref(entity)])
      expect(() => admin.mask(given)).toThrow('MikroORM');
    expect(staff.mask(mikro.wrap(entity).toObject())).toEqual({ id: 2 });
    await orm.close();
  });
});
