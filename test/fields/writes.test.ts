import { describe, expect, it } from '@jest/globals';
import { ForbiddenException, Logger } from '@nestjs/common';
import { fromSql } from 'nestjs-shiro/sql';
import { permittedBy } from '../records/subjects.js';
import { guarding, relatedFor, relatedTypes, STAFF, USER, userOf, usersFor } from './people.js';

Logger.overrideLogger(false);

function passes(check: () => void): boolean {
  try {
    check();
    return true;
  } catch (error) {
    if (error instanceof ForbiddenException) return false;
    throw error;
  }
}

class Dto {
  get salary() {
    return 1;
  }
}

describe('a guarded field in a write', () => {
  it.each<[string, object, boolean, boolean?]>([
    ['salary', { name: 'a', salary: undefined }, true],
    ['salary', { salary: 200 }, false],
    ['salary', { salary: null }, false],
    ['salary', { salary: { increment: 1 } }, false],
    ['salary', { 'salary.amount': 1 }, false],
    ['salary', { SALARY: 1 }, false],
    ['salary', new Dto(), false],
    ['baseSalary', { base_salary: 1 }, false],
    ['role', { roleId: 1 }, false],
    ['roleId', { role: { connect: { id: 1 } } }, false],
    ['roles', { role_ids: [1] }, false],
    ['role', { roles: [1], title: 'role' }, true],
    ['pay.salary', { pay: { salary: 1 } }, false],
    ['pay.salary', { pay: { set: { salary: 1 } } }, false],
    ['pay.salary', { pay: [{ salary: 1 }] }, false],
    ['pay.salary', { pay: '{"salary":1}' }, false],
    ['pay.salary', { 'pay.salary': 1 }, false],
    ['pay.salary', { 'pay.0.salary': 1 }, false],
    ['pay.salary', { pay_salary: 1 }, false],
    ['a.b.c', { a: { b_c: 1 } }, false],
    ['pay.salary', { 'pay.unit': 'h', salary: 1 }, true],
    ['pay.salary', { pay: { unit: 'h' } }, false, true],
    ['pay.salary', { pay: null }, false, true],
  ])('%s in %j passes: %s', async (field, input, inChange, asNew = inChange) => {
    const guardedFields = { [field]: { write: 'set' } };
    const draft = Object.assign(Object.create(Object.getPrototypeOf(input)), input, { deptId: 2 });
    const results = async (permissions: string[]) => {
      const permitted = await guarding(guardedFields, permissions);
      return [
        passes(() => permitted.checkChange(userOf(2), input)),
        passes(() => permitted.checkNew(draft)),
      ];
    };
    expect([await results(STAFF), await results([...STAFF, 'user:set'])]).toEqual([
      [inChange, asNew],
      [true, true],
    ]);
  });

  it('is not one that has an entry of its own, or that is guarded only for reading', async () => {
    const permitted = await guarding({
      tax: { write: 'set' },
      taxId: { write: 'edit' },
      pin: { read: 'set' },
    });
    expect(passes(() => permitted.checkChange(userOf(2), { taxId: 1, pin: 1 }))).toBe(true);
  });

  it('needs its action both before and after the change', async () => {
    const type = {
      fields: { ...USER.fields, role: 'string' },
      limits: { setRole: () => ({ role: { ne: 'owner' } }) },
    };
    const editable = await usersFor(['*'], type, 'edit');
    const change = (role: string, patch: object) =>
      passes(() => editable.checkChange(userOf(2, { role }), patch));
    expect([
      change('staff', { role: 'lead' }),
      change('staff', { role: 'owner' }),
      change('owner', { role: 'staff' }),
      change('owner', { name: 'a' }),
    ]).toEqual([true, false, false, true]);
  });

  it.each(['users.role', 'app.users.dept_id'])(
    'cannot be told under the key %s, for an admin too',
    async (key) => {
      const editable = await usersFor(['*']);
      expect(() => editable.checkChange(userOf(2), { [key]: 1 })).toThrow(
        "without its table's name",
      );
    },
  );

  it('cannot be told under such a key in a table whose id is _id either', async () => {
    const editable = await permittedBy(['*'], {
      idField: '_id',
      fields: { _id: 'string', role: 'string' },
      recordSource: fromSql({ dialect: 'mysql', table: 'users', query: async () => [] }),
    });
    expect(() => editable.checkChange({ _id: 'a', role: 'a' }, { 'users.role': 'b' })).toThrow(
      "without its table's name",
    );
  });

  it("counts no grant for a draft's id", async () => {
    const editable = await usersFor([...STAFF, 'user:setSalary:2', 'user:setSalary:*:dept']);
    expect([1, 2].map((id) => passes(() => editable.checkNew(userOf(id))))).toEqual([true, false]);
    expect([1, 2].map((deptId) => editable.fieldAccess({ deptId }).salary.write)).toEqual([
      true,
      false,
    ]);
    expect(editable.fieldAccess(null).role).toEqual({ read: false, write: false });
    expect(() => editable.fieldAccess({})).toThrow('fieldAccess was given none of the fields');
    expect(editable.fieldAccess(userOf(2))).toEqual({
      salary: { read: false, write: true },
      role: { read: true, write: false },
    });
  });

  it.each([
    { $set: { salary: 1 } },
    { 'pay.$[].amount': 1 },
    JSON.parse('{"__proto__":{"salary":1}}'),
  ])('cannot be told in %j, for an admin too', async (input) => {
    const editable = await usersFor(['*'], { fields: { id: 'integer' }, scopes: {} });
    expect(() => editable.checkNew(input)).toThrow('cannot tell what');
  });
});

describe('with related records', () => {
  it('a scope follows relations, for a record and for a draft', async () => {
    const editable = await relatedFor('user:edit', [
      ...STAFF,
      'user:setSalary:2',
      'user:setSalary:*:below',
    ]);
    const [first, third] = [userOf(1, { managerId: null }), userOf(3, { managerId: 2 })];
    const moved = { salary: 1, managerId: 1 };
    const among = await editable.among([first, third, moved]);
    expect([
      passes(() => among.checkChange(third, { salary: 1 })),
      passes(() => among.checkChange(first, { salary: 1 })),
      passes(() => among.checkChange(third, moved)),
      passes(() => among.checkNew({ deptId: 1, managerId: 2, salary: 1 })),
      passes(() => among.checkNew({ deptId: 1, managerId: 1, salary: 1 })),
      passes(() => among.checkNew({ deptId: 1, managerId: 1 })),
      passes(() => among.using(['salary']).checkNew({ deptId: 1, managerId: 1 })),
    ]).toEqual([true, false, false, true, false, true, false]);
  });

  it('a guarded link is written through its relation too', async () => {
    const post = {
      related: { writer: { type: 'user', by: 'authorId' } },
      guardedFields: { authorId: { write: 'assign' } },
    };
    const before = { id: 7, authorId: 1 };
    const among = await (
      await relatedFor('post:edit', STAFF, relatedTypes({ post }))
    ).among([before]);
    expect(passes(() => among.checkChange(before, { writer: { id: 1 } }))).toBe(false);
  });

  it.each<[object, object, boolean]>([
    [{ authorId: { write: 'assign' } }, { posts: [{ id: 7 }] }, false],
    [{ author: { write: 'assign' } }, { posts: { connect: { id: 7 } } }, false],
    [{ authorId: { write: 'assign' } }, { posts: [] }, false],
    [{ draft: { read: 'readDraft' } }, { posts: { connect: { id: 7, draft: 'a guess' } } }, false],
    [{ authorId: { read: 'unmask' } }, { posts: [{ id: 7 }] }, true],
  ])(
    'where a post guards %j, a user patched with %j passes: %s',
    async (guardedFields, patch, isPassed) => {
      const before = userOf(1, { managerId: null });
      const among = await (
        await relatedFor('user:edit', ['*'], relatedTypes({ post: { guardedFields } }))
      ).among([before]);
      const check = () => among.checkChange(before, patch);
      if (isPassed) expect(check).not.toThrow();
      else expect(check).toThrow('of a related "post"');
    },
  );

  it('a guess at a field that is only guarded for reading is refused too', async () => {
    const records = relatedTypes({ user: { guardedFields: { salary: { read: 'readSalary' } } } });
    const among = await (await relatedFor('team:edit', ['*'], records)).among([{ id: 7 }]);
    const patch = { members: { connect: { user: { salary: { gte: 100 } } } } };
    expect(() => among.checkChange({ id: 7 }, patch)).toThrow('of a related "user"');
  });

  it('a guarded link is not set from the other side of a relation further on', async () => {
    const records = relatedTypes({ post: { guardedFields: { authorId: { write: 'assign' } } } });
    const among = await (await relatedFor('team:edit', ['*'], records)).among([{ id: 7 }]);
    const patch = { members: [{ user: { id: 1, posts: [{ id: 7 }] } }] };
    expect(() => among.checkChange({ id: 7 }, patch)).toThrow('of a related "post"');
  });

  it.each([
    { members: [{ user: { id: 2, role: 'admin' } }] },
    { members: { update: { data: { user: { update: { role_id: 1 } } } } } },
    { 'members.0.user.salary': 1 },
  ])('a nested write such as %j is refused, for an admin too', async (patch) => {
    const among = await (await relatedFor('team:edit', ['*'])).among([{ id: 7 }]);
    expect(() => among.checkChange({ id: 7 }, patch)).toThrow('of a related "user"');
    expect(() => among.checkNew(patch)).toThrow('of a related "user"');
    expect(passes(() => among.checkChange({ id: 7 }, { members: [{ userId: 2 }] }))).toBe(true);
  });
});
