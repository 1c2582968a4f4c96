// The recipes of the manual, run as they are printed.
import { afterEach, describe, expect, it } from '@jest/globals';
import { CacheModule } from '@nestjs/cache-manager';
import { Controller, Get, UseInterceptors } from '@nestjs/common';
import { Permitted } from 'nestjs-shiro';
import { DataSource, EntitySchema } from 'typeorm';
import { importExample } from '../records/examples.js';
import { ADAPTERS, startApp, type TestApp } from '../support/app.js';
import { SERVERS, startGraphql } from '../transports/graphql-app.js';
import { STAFF, USER } from './people.js';

let app: TestApp, source: DataSource | undefined;
afterEach(async () => {
  await app.close();
  await source?.destroy();
  source = undefined;
});

async function repositoryOf(name: string, columns: Record<string, any>, rows: object[]) {
  const entries = Object.entries(columns).map(([column, type]) => [column, { type }]);
  const entity = new EntitySchema<any>({
    name,
    columns: { id: { type: Number, primary: true }, ...Object.fromEntries(entries) },
  });
  source = await new DataSource({
    type: 'sqljs',
    entities: [entity],
    synchronize: true,
  }).initialize();
  await source.getRepository(entity).insert(rows);
  return source.getRepository(entity);
}

const asStaff = { identify: () => ({ principal: 1, permissions: STAFF }), records: [USER as any] };

describe.each(ADAPTERS)('on %s', (adapter) => {
  it('a list is filtered and sorted, and a record changed', async () => {
    const rows = [300, 100, 200].map((salary, place) => ({
      id: place + 1,
      name: 'abc'[place],
      role: 'staff',
      salary,
    }));
    const users = await repositoryOf('User', { name: String, role: String, salary: Number }, rows);
    const { UsersController, UserRecords, rolePermissions } = await importExample(
      'fields.md',
      'UsersController',
      { users },
    );
    const identify = ({ headers }) => ({ principal: 1, roles: [headers['x-role']] });
    app = await startApp({
      adapter,
      controllers: [UsersController],
      shiro: { identify, rolePermissions, records: [UserRecords], strict: 'all' },
    });
    const list = async (role: string, query: string) =>
      (await app.send(`/users?${query}`, { headers: { 'x-role': role } })).body.map(
        ({ salary }) => salary,
      );
    expect(await list('staff', '')).toEqual([300, undefined, undefined]);
    expect([await list('staff', 'sort=salary'), await list('staff', 'minSalary=150')]).toEqual([
      [300],
      [300],
    ]);
    expect(await list('personnel', 'sort=salary&minSalary=150')).toEqual([200, 300]);

    const change = (role: string, json: object) =>
      app.status('/users/1', { method: 'PATCH', json, headers: { 'x-role': role } });
    expect([
      await change('staff', { name: 'new' }),
      await change('staff', { salary: 300 }),
      await change('personnel', { role: 'admin' }),
      await change('personnel', { salary: 301 }),
    ]).toEqual([200, 403, 403, 200]);
    expect(await users.findOneBy({ id: 1 })).toEqual({
      id: 1,
      name: 'new',
      role: 'staff',
      salary: 301,
    });
  });

  it('ClassSerializerInterceptor serializes the masked copies', async () => {
    const { Employee, EmployeesController } = await importExample(
      'fields.md',
      'EmployeesController',
      {
        findEmployees: async () =>
          [1, 2].map((id) => Object.assign(new Employee(), { id, salary: 120, passwordHash: 'x' })),
      },
    );
    app = await startApp({ adapter, controllers: [EmployeesController], shiro: asStaff });
    expect((await app.send('/employees')).body).toEqual([
      { id: 1, salary: 120, monthlySalary: 10 },
      { id: 2 },
    ]);
  });

  it("the cache's key keeps a limited login from its owner's fields", async () => {
    const { DocsCache } = await importExample('lists.md', 'DocsCache');
    @Controller()
    class Docs {
      @Get('docs') @UseInterceptors(DocsCache) list(@Permitted('doc:read') readable) {
        return readable.mask([{ id: 1, note: 'private' }]);
      }
    }
    const identify = ({ headers }) => ({
      principal: 1,
      permissions: ['doc'],
      limitTo: headers['x-key'] && { permissions: ['doc:read'] },
    });
    const records: any[] = [
      { name: 'doc', fields: { id: 'integer' }, guardedFields: { note: { read: 'readNote' } } },
    ];
    app = await startApp({
      adapter,
      imports: [CacheModule.register()],
      controllers: [Docs],
      shiro: { identify, records, subjectContext: true },
    });
    expect((await app.send('/docs')).body).toEqual([{ id: 1, note: 'private' }]);
    expect((await app.send('/docs', { headers: { 'x-key': '1' } })).body).toEqual([{ id: 1 }]);
  });

  it('a bulk request deletes all or nothing, or those that are permitted', async () => {
    const pages = await repositoryOf(
      'Page',
      {},
      [1, 2, 3, 4, 5].map((id) => ({ id })),
    );
    const { BulkController } = await importExample('records.md', 'BulkController', { pages });
    const identify = () => ({ principal: 1, permissions: ['page:delete:1,2,3,9'] });
    const records = [{ name: 'page', fields: { id: 'integer' } } as const];
    app = await startApp({ adapter, controllers: [BulkController], shiro: { identify, records } });
    const send = async (how: string, ids: number[]) => [
      await app.status(`/bulk/delete-${how}`, { json: { ids } }),
      (await pages.find()).map(({ id }) => id).join(''),
    ];
    expect(await send('all-or-nothing', [1, 4])).toEqual([403, '12345']);
    expect(await send('all-or-nothing', [1, 9])).toEqual([403, '12345']);
    expect(await send('all-or-nothing', [])).toEqual([201, '12345']);
    expect(await send('all-or-nothing', [1, 1, 2])).toEqual([201, '345']);
    expect(await send('permitted', [3, 4, 9])).toEqual([201, '45']);
  });
});

it.each(SERVERS)('a GraphQL field is null where it is hidden, on %s', async (server) => {
  const people = [1, 2].map((id) => ({ id, salary: id * 100 }));
  const { PeopleResolver } = await importExample('fields.md', 'PeopleResolver', {
    findPeople: async (readable) => readable.filter(people),
  });
  let runs = 0;
  const scopes = { self: ({ principal }) => (runs++, { id: principal }) };
  const { TypeMetadataStorage } = await import('@nestjs/graphql');
  const graphql = await startGraphql(server, {
    providers: [PeopleResolver],
    shiro: { ...asStaff, records: [{ ...USER, scopes } as any] },
  }).finally(() => TypeMetadataStorage.clear());
  app = graphql;
  expect(await graphql.post('{ people { id salary } }')).toEqual({
    data: { people: [people[0], { id: 2, salary: null }] },
  });
  expect(runs).toBe(1);
});
