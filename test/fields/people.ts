// Users with guarded fields, and the posts and teams that lead to them.
import { createSubject, fromRows } from 'nestjs-shiro/testing';

export const USER = {
  name: 'user',
  fields: { id: 'integer', deptId: 'integer' },
  scopes: { self: ({ principal }) => ({ id: principal }), dept: () => ({ deptId: 1 }) },
  guardedFields: {
    salary: { read: 'readSalary', write: 'setSalary' },
    role: { write: 'setRole' },
  },
};

/** User 1 reads and edits everyone, and reads their own salary. */
export const STAFF = ['user,post,team:read,edit', 'user:readSalary:*:self'];

export const userOf = (id: number, more: object = {}): any => ({
  id,
  deptId: id,
  name: `User ${id}`,
  salary: id * 100,
  ...more,
});

export const usersFor = (permissions = STAFF, type: object = {}, action = 'read') =>
  createSubject({
    principal: 1,
    permissions,
    records: [{ ...USER, ...type } as any],
  }).permittedRecords<any>(`user:${action}`);

export const guarding = (guardedFields: object, permissions = STAFF) =>
  usersFor(permissions, { guardedFields });

/** User 1 manages user 2, who manages user 3. */
export function relatedTypes(changes: Record<string, object> = {}): any[] {
  const users = [1, 2, 3].map((id) => ({ id, deptId: id, managerId: id - 1 || null }));
  return [
    {
      ...USER,
      recordSource: fromRows(users),
      fields: { ...USER.fields, managerId: 'integer' },
      related: {
        manager: { type: 'user', by: 'managerId' },
        posts: { type: 'post', on: 'authorId' },
      },
      scopes: { ...USER.scopes, below: (_, { action }) => ({ manager: { permits: action } }) },
    },
    {
      name: 'post',
      recordSource: fromRows([]),
      fields: { id: 'integer', authorId: 'integer' },
      related: { author: { type: 'user', by: 'authorId' } },
    },
    {
      name: 'team',
      recordSource: fromRows([]),
      fields: { id: 'integer' },
      related: { members: { type: 'member', on: 'teamId' } },
    },
    {
      name: 'member',
      idField: false,
      recordSource: fromRows([]),
      fields: { teamId: 'integer', userId: 'integer' },
      related: { user: { type: 'user', by: 'userId' } },
    },
  ].map((type) => ({ ...type, ...changes[type.name] }));
}

export const relatedFor = (permission: string, permissions = STAFF, records = relatedTypes()) =>
  createSubject({ principal: 1, permissions, records }).permittedRecords<any>(permission);
