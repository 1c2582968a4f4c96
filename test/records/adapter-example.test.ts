// Runs the adapter of docs/adapters.md, as that page has it.
import { afterAll, beforeAll, expect, it } from '@jest/globals';
import { EntitySchema, MikroORM } from '@mikro-orm/postgresql';
import fc from 'fast-check';
import { createSubject } from 'nestjs-shiro/testing';
import { plainMeaning, TENANT, TYPES, USER, worlds } from '../related/plain-model.js';
import { startPostgres } from '../support/postgres.js';
import { describeWithPostgres } from '../support/system.js';
import { startCaseApp } from './case-app.js';
import { importExample } from './examples.js';
import { cases, comparisonsOf, FIELDS, mayEdit, ROWS } from './plain-meaning.js';
import { inScope, permittedBy, sortedIds } from './subjects.js';

const COLUMNS = { string: 'text', number: 'double', date: 'datetime' };

/** With a filter for soft deletion. A link is a `@ManyToOne`, as the page asks for it. */
function schemaOf({ name, fields, related = {} }: any) {
  const properties = Object.entries<string>({ id: 'integer', ...fields }).map(([field, kind]) => {
    const link = Object.values<any>(related).find(({ by }) => by === field);
    const column = link
      ? { kind: 'm:1', entity: link.type, mapToPk: true, fieldName: field }
      : { type: COLUMNS[kind] ?? kind };
    return [field, { ...column, primary: field === 'id', nullable: field !== 'id' }];
  });
  return new EntitySchema<any>({
    class: { [name]: class {} }[name],
    properties: { ...Object.fromEntries(properties), gone: { type: 'boolean', nullable: true } },
    filters: { live: { name: 'live', cond: { gone: null }, default: true } },
  });
}

describeWithPostgres('The MikroORM adapter of the docs', () => {
  const schemas = [{ name: 'doc', fields: FIELDS }, ...TYPES].map(schemaOf);
  const classOf = (name: string) => schemas.find(({ meta }) => meta.className === name)!.meta.class;
  let server, orm, toMikroOrm, fromMikroOrm;
  beforeAll(async () => {
    ({ toMikroOrm, fromMikroOrm } = await importExample('adapters.md', 'toMikroOrm'));
    server = await startPostgres();
    orm = await MikroORM.init({
      clientUrl: server.url,
      entities: schemas,
      schemaGenerator: { createForeignKeyConstraints: false },
    });
    await orm.schema.createSchema();
    await orm.em.fork().insertMany(
      'doc',
      ROWS.map((row) => ({ ...row })),
    );
  });
  afterAll(async () => {
    await orm?.close();
    await server?.stop();
  });
  const listed = async (name: string, permitted, where?: object) =>
    sortedIds(await orm.em.fork().find(name, toMikroOrm(permitted, where)));

  it('lists the rows of the plain meaning, also beside a filter with an OR', async () => {
    const app = await startCaseApp('any');
    const atEitherEnd = { $or: [{ id: { $lt: 15 } }, { id: { $gt: 25 } }] };
    let telling = 0;
    const property = fc.asyncProperty(cases, async (given) => {
      const editable = await app.editableIn(given);
      const ids = sortedIds(ROWS.filter((row) => mayEdit(row, given, 'any')));
      if (ids.length > 0 && ids.length < ROWS.length) telling++;
      expect(await listed('doc', editable)).toEqual(ids);
      expect(await listed('doc', editable, atEitherEnd)).toEqual(
        ids.filter((id) => id < 15 || id > 25),
      );
    });
    await fc.assert(property, { seed: 1224, numRuns: 150 }).finally(app.close);
    expect(telling).toBeGreaterThan(15);
    expect(await listed('doc', await permittedBy([]))).toEqual([]);
  });

  it.each(Object.keys(FIELDS))('agrees with includes on each comparison of %s', async (field) => {
    for (const test of [...comparisonsOf(field), { isNull: true }, { isNull: false }]) {
      const permitted = await inScope({ [field]: test });
      expect([test, await listed('doc', permitted)]).toEqual([
        test,
        sortedIds(permitted.filter(ROWS)),
      ]);
    }
  });

  it('follows relations and loops to the plain fixed point, for a list and for among', async () => {
    const idsOf = (rows: any[]) => rows.map(({ id }) => String(id)).sort();
    let telling = 0;
    const property = fc.asyncProperty(worlds, async (world) => {
      const em = orm.em.fork();
      for (const { name } of TYPES) {
        await em.nativeDelete(name, {}, { filters: false });
        const rows = world.rows[name].map((row, place) => ({
          id: place + 1,
          ...row,
          gone: row.gone || null,
        }));
        if (rows.length > 0) await em.insertMany(name, rows);
      }
      const subject = createSubject({
        principal: USER,
        tenant: TENANT,
        permissions: world.grants,
        limitTo: world.limitTo && { permissions: world.limitTo },
        records: TYPES.map((type): any => ({
          ...type,
          recordSource: fromMikroOrm(orm.em, classOf(type.name)),
        })),
      });
      const may = plainMeaning(world);
      for (const type of ['page', 'folder'])
        for (const action of ['read', 'edit']) {
          const rows = world.rows[type].filter(({ gone }) => !gone);
          const expected = idsOf(rows.filter((row) => may(type, action, row)));
          if (expected.length > 0 && expected.length < rows.length) telling++;
          const permitted = await subject.permittedRecords<any>(`${type}:${action}`);
          const loaded = await em.fork().find(type, {});
          expect(idsOf(await em.fork().find(type, toMikroOrm(permitted)))).toEqual(expected);
          expect(idsOf((await permitted.among(loaded)).filter(loaded))).toEqual(expected);
        }
    });
    await fc.assert(property, { seed: 20_270_102, numRuns: 12, endOnFailure: true });
    expect(telling).toBeGreaterThan(12);
  });

  it('stops start-up for a field that the entity lacks', () => {
    const recordSource = fromMikroOrm(orm.em, classOf('doc'));
    const records: any = [
      { name: 'doc', fields: { id: 'integer', size: 'integer' }, recordSource },
    ];
    expect(() => createSubject({ records })).toThrow('has no property "size"');
  });
});
