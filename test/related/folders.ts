// A small set of related types, with its rows in memory.
import { Logger } from '@nestjs/common';
import { createSubject, fromRows } from 'nestjs-shiro/testing';

Logger.overrideLogger(false);

export const GRANTS = ['doc:*:*:folder', 'folder:*:*:inherited,shared'];

/** Folder 1 holds 2, which holds 3. Mia has a share of folder 2, and eve is banned from document 13. */
export const someRows = () => ({
  folder: [
    { id: 1, parentId: null, locked: false },
    { id: 2, parentId: 1, locked: false },
    { id: 3, parentId: 2, locked: false },
  ] as any[],
  doc: [11, 12, 13].map((id) => ({ id, folderId: id - 10 })) as any[],
  share: [{ folderId: 2, userName: 'mia' }] as any[],
  ban: [{ id: 1, docId: 13, userName: 'eve' }] as any[],
});

export const SHAPES = {
  doc: {
    fields: { id: 'integer', folderId: 'integer' },
    related: { folder: { type: 'folder', by: 'folderId' }, bans: { type: 'ban', on: 'docId' } },
    scopes: { folder: (_, { action }) => ({ folder: { permits: action } }) },
  },
  folder: {
    fields: { id: 'integer', parentId: 'integer', locked: 'boolean' },
    related: {
      parent: { type: 'folder', by: 'parentId' },
      shares: { type: 'share', on: 'folderId' },
      docs: { type: 'doc', on: 'folderId' },
    },
    scopes: {
      inherited: (_, { action }) => ({ parent: { permits: action } }),
      shared: ({ principal }) => ({ shares: { some: { userName: principal } } }),
    },
  },
  share: { idField: false, fields: { folderId: 'integer', userName: 'string' } },
  ban: { fields: { id: 'integer', docId: 'integer', userName: 'string' } },
};

type Changes = Partial<Record<keyof typeof SHAPES, object>>;

export const typesWith = (changes: Changes = {}, rows = someRows()): any[] =>
  Object.entries(SHAPES).map(([name, shape]) => ({
    name,
    recordSource: fromRows(rows[name]),
    ...shape,
    ...changes[name],
  }));

export const mia = (records = typesWith(), permissions = GRANTS, more: object = {}) =>
  createSubject({ principal: 'mia', permissions, records, ...more });

export async function idsAmong(subject, permission: string, rows: any[]): Promise<number[]> {
  const among = await (await subject.permittedRecords(permission)).among(rows);
  return among.filter(rows).map(({ id }) => id);
}
