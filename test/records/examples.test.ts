import { describe, expect, it } from '@jest/globals';
import { InMemoryRealm } from 'nestjs-shiro';
import { foldCondition, recordTypeOf } from 'nestjs-shiro/adapter';
import { RecordMatcher } from 'nestjs-shiro/permissions';
import { DataSource, EntitySchema } from 'typeorm';
import { ADAPTERS, startApp } from '../support/app.js';
import { importExample } from './examples.js';
import { permittedBy, sortedIds } from './subjects.js';

it.each(ADAPTERS)(
  'the page on records creates, reads, lists, changes and deletes, on %s',
  async (adapter) => {
    const Page = new EntitySchema<any>({
      name: 'Page',
      columns: {
        id: { type: Number, primary: true, generated: true },
        spaceId: { type: Number },
        locked: { type: Boolean },
        title: { type: String },
      },
    });
    const source = await new DataSource({
      type: 'sqljs',
      entities: [Page],
      synchronize: true,
    }).initialize();
    const pages = source.getRepository(Page);
    await pages.insert([
      { spaceId: 8, locked: false, title: 'Theirs' },
      { spaceId: 7, locked: true, title: 'Locked' },
    ]);
    const users = {
      mia: { password: 'secret', roles: ['member'] },
      ada: { password: 'secret', roles: ['admin'] },
    };
    const { PagesController, security } = await importExample('records.md', 'PagesController', {
      pages,
      spaceIdsOf: async () => [7],
      realms: [new InMemoryRealm({ users })],
    });
    const app = await startApp({ adapter, imports: [security], controllers: [PagesController] });
    const send = (user: string, request: string, json?: object) => {
      const [method, path] = request.split(' ');
      return app.send(path, { method, json, basic: `${user}:secret` });
    };
    const steps: [string, string, object | undefined, number][] = [
      ['mia', 'POST /pages', { spaceId: 8, title: 'New' }, 403],
      ['mia', 'POST /pages', { id: 1, spaceId: 7, title: 'New' }, 201],
      ['mia', 'GET /pages/3', undefined, 200],
      ['mia', 'GET /pages/1', undefined, 403],
      ['mia', 'PATCH /pages/3', { title: 'Newer' }, 200],
      ['mia', 'PATCH /pages/3', { spaceId: 8 }, 403],
      ['mia', 'PATCH /pages/1', { spaceId: 7 }, 403],
      ['mia', 'PATCH /pages/9', { title: 'None' }, 403],
      ['ada', 'PATCH /pages/2', { title: 'Locked' }, 403],
      ['ada', 'DELETE /pages/2', undefined, 403],
      ['mia', 'DELETE /pages/1', undefined, 403],
    ];
    try {
      for (const [user, request, json, status] of steps)
        expect([request, (await send(user, request, json)).status]).toEqual([request, status]);
      expect(sortedIds((await send('mia', 'GET /pages')).body)).toEqual([2, 3]);
      expect((await send('mia', 'DELETE /pages/3')).status).toBe(200);
      expect((await pages.find()).map(({ title }) => title)).toEqual(['Theirs', 'Locked']);
      expect(app.logs.filter((line) => /^warn|Notice/.test(line))).toEqual([]);
    } finally {
      await app.close();
      await source.destroy();
    }
  },
);

describe('foldCondition', () => {
  const KINDS = [
    'all',
    'none',
    'and',
    'or',
    'in',
    'notIn',
    'lt',
    'lte',
    'gt',
    'gte',
    'isNull',
    'isNotNull',
  ];
  const visitor: any = Object.fromEntries(KINDS.map((kind) => [kind, () => kind]));

  it.each(KINDS)('refuses a visitor without "%s", for an admin too', async (kind) => {
    const all = await permittedBy(['*']);
    expect(foldCondition(all, visitor)).toBe('all');
    expect(() => foldCondition(all, { ...visitor, [kind]: undefined })).toThrow(`for "${kind}"`);
  });

  it('takes nothing but a PermittedRecords, and gives a visitor lists of its own', async () => {
    const permitted = await permittedBy(['doc:read:1,2']);
    expect(() => foldCondition(permitted.condition as any, visitor)).toThrow('was given an object');
    foldCondition(permitted, { ...visitor, in: ({ values }) => values.push(3) });
    expect([permitted.includes({ id: 3 }), recordTypeOf(permitted).idField]).toEqual([false, 'id']);
  });

  it('is what RecordMatcher reads by, so a node of an unknown kind is an error', () => {
    const of = [{ op: 'all' }, { op: 'some', field: 'id', type: 'integer' }];
    expect(() => new RecordMatcher({ op: 'or', of } as any).includes({ id: 1 })).toThrow(
      'same release',
    );
  });
});
