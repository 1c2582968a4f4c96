import { expect, it } from '@jest/globals';
import { recordTypeOf } from 'nestjs-shiro/adapter';
import { guarding, relatedFor, relatedTypes, STAFF, userOf, usersFor } from './people.js';

const ROWS = [userOf(1), userOf(2)];
const idsIn = (permitted) => permitted.filter(ROWS).map(({ id }) => id);

it.each([
  [
    'salary',
    [
      'salary',
      '-salary',
      'u.salary',
      'SALARY desc',
      '"u"."salary"',
      'salary.amount',
      'name,salary',
      'salary:asc',
      ...[
        'salary_desc',
        'SALARY_DESC',
        'salary__gte',
        'salaryAsc',
        'minSalary',
        'u_salary',
        'user_salary_not_in',
      ],
    ],
    ['name', 'salaryBand', 'base_salary', 'role', ''],
  ],
  ['baseSalary', ['base_salary', 'base-salary', 'sum(base_salary)'], ['base', 'salary']],
  [
    'pay.salary',
    [
      'pay.salary',
      'pay',
      'u.pay desc',
      'pay.*',
      "pay->>'salary'",
      'paySalary',
      'pay.salary.amount',
    ],
    ['pay.unit'],
  ],
])('the names that count for %s', async (field, counting, others) => {
  const readable = await guarding({ [field]: { read: 'readSalary' }, role: { write: 'setRole' } });
  expect(
    [...counting, ...others].filter((name) => idsIn(readable.using([name])).length === 1),
  ).toEqual(counting);
});

it('adds up, keeps inBulk, and leaves the first as it was', async () => {
  const fields = { salary: { read: 'a' }, address: { read: 'b' } };
  const readable = await guarding(fields, ['user:read', 'user:a:1', 'user:b:2']);
  expect(
    [
      readable.using(['salary', null, undefined]).inBulk(),
      readable.using(['address']),
      readable.using(['salary']).using(['address']),
      readable,
    ].map(idsIn),
  ).toEqual([[1], [2], [], [1, 2]]);
  expect(recordTypeOf((await relatedFor('user:read')).inBulk().using(['salary'])).isBulk).toBe(
    true,
  );
});

it('gives no record that the subject may not read', async () => {
  expect(idsIn((await usersFor(['user:read:2', 'user:readSalary'])).using(['salary']))).toEqual([
    2,
  ]);
});

it.each<unknown>(['salary', undefined, [['salary']], [{ salary: 'asc' }]].map((each) => [each]))(
  'refuses %j',
  async (given) => {
    const readable = await usersFor(['*']);
    expect(() => readable.using(given as any)).toThrow('Give it an array of field names');
  },
);

it.each([
  ['post', 'author.salary'],
  ['post', '-author.manager.salary'],
  ['user', 'manager.salary'],
  ['user', 'manager_salary_desc'],
  ['post', 'p.author__salary'],
  ['team', 'members.user.salary'],
])("refuses a %s's %s, for an admin too", async (type, name) => {
  const readable = await relatedFor(`${type}:read`, ['*']);
  expect(() => readable.using([name])).toThrow('of a related "user"');
  expect(() => readable.using([name.replace('salary', 'name')])).not.toThrow();
});

it("refuses a related record's guarded link, and takes its own", async () => {
  const records = relatedTypes({ user: { guardedFields: { managerId: { read: 'readSalary' } } } });
  const readable = await relatedFor('user:read', STAFF, records);
  for (const name of ['manager.managerId', 'manager.manager.name'])
    expect(() => readable.using([name])).toThrow('of a related "user"');
  const rows = ROWS.map((row) => ({ ...row, managerId: null }));
  for (const name of ['managerId', 'manager.name'])
    expect((await readable.using([name]).among(rows)).filter(rows)).toEqual([rows[0]]);
});

it("takes a name that looks like a related record's field, if the type has declared it", async () => {
  const guardedFields = { authorSalary: { read: 'readSalary' } };
  const readable = await relatedFor('post:read', STAFF, relatedTypes({ post: { guardedFields } }));
  expect((await readable.using(['authorSalary']).among([])).condition).toEqual({ op: 'none' });
});

it.each(['$or', '$expr', 'OR', 'NOT'])(
  'refuses the operator %s, if there is a field to hide',
  async (name) => {
    for (const readable of [await usersFor(['*']), await relatedFor('post:read', ['*'])])
      expect(() => readable.using([name])).toThrow('the names of the fields inside');
    expect(idsIn((await guarding({})).using([name]))).toEqual([1, 2]);
  },
);
