// A driver's rows and Kysely's writes have a column's name, which may be quite another than the field's.
import { expect, it } from '@jest/globals';
import { ForbiddenException } from '@nestjs/common';
import { fromKysely } from 'nestjs-shiro/kysely';
import { fromSql } from 'nestjs-shiro/sql';
import { compiling as db } from '../kysely/compiling.js';
import { STAFF, USER, usersFor } from './people.js';

it.each([
  ['fromKysely', fromKysely(db, 'users', { columns: { salary: 'cents', deptId: 'unit' } })],
  [
    'fromSql',
    fromSql({
      dialect: 'postgres',
      query: () => [],
      table: 'users',
      columns: { salary: '"cents"', deptId: 'unit' },
    }),
  ],
])('a column that %s maps counts as its field', async (_, recordSource) => {
  const permitted = await usersFor(STAFF, {
    recordSource,
    fields: { ...USER.fields, salary: 'integer' },
  });
  const row = { id: 2, deptId: 2, salary: 1 };
  expect(permitted.mask({ id: 2, cents: 1 })).toEqual({ id: 2 });
  expect(permitted.using(['cents']).includes(row)).toBe(false);
  expect(() => permitted.checkChange(row, { cents: 1 })).toThrow(ForbiddenException);
  expect(() => permitted.checkChange(row, { 'users.cents': 1 })).toThrow('sets the field "salary"');
  expect(() => permitted.checkChange(row, { unit: 1 })).toThrow(
    'what "unit" does to the field "deptId"',
  );
});
