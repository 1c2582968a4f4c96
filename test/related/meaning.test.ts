import { afterAll, beforeAll, expect, it } from '@jest/globals';
import { Controller, Get } from '@nestjs/common';
import fc from 'fast-check';
import { RequiresPermissions } from 'nestjs-shiro';
import { createSubject } from 'nestjs-shiro/testing';
import { describeEachDialect } from '../records/clients.js';
import { startApp } from '../support/app.js';
import { plainMeaning, TENANT, TYPES, USER, worlds, type World } from './plain-model.js';
import { ADAPTERS_OF, openStores, SOURCES, type SourceName, type Stores } from './stores.js';

const QUESTIONS = [
  ['page', 'read'],
  ['page', 'edit'],
  ['folder', 'read'],
  ['folder', 'edit'],
] as const;
const RUNS = Number(process.env.RUNS ?? 12);
const SEED = Number(process.env.SEED ?? 20_270_102);

const idsOf = (rows: any[]) => rows.map(({ id }) => String(id)).sort();
const limitOf = ({ limitTo }: World) => limitTo && { permissions: limitTo };
const subjectOf = (world: World, records: any[]) =>
  createSubject({
    principal: USER,
    tenant: TENANT,
    permissions: world.grants,
    limitTo: limitOf(world),
    records,
  });
const allowed = (fails: () => void) => {
  try {
    return (fails(), true);
  } catch (error) {
    if ((error as any).status !== 403) throw error;
    return false;
  }
};

@Controller()
class Records {
  @Get(':type/:action/:id') @RequiresPermissions('{type}:{action}:{id}') one() {}
}

describeEachDialect('Rules across relations mean the plain fixed point', (dialect) => {
  let stores: Stores;
  beforeAll(async () => void (stores = await openStores(dialect, TYPES)), 120_000);
  afterAll(() => stores?.close());

  /** With "mixed", each type is in a database of its own choosing. */
  async function forEachWorld(
    source: string,
    check: (world: World, pick: (name: string) => SourceName) => Promise<void>,
  ) {
    const picks = fc.array(fc.constantFrom(...SOURCES), { minLength: 7, maxLength: 7 });
    let runs = 0;
    const property = fc.asyncProperty(worlds, fc.noBias(picks), async (world, picked) => {
      const pick = (name: string) =>
        (source === 'mixed'
          ? picked[TYPES.findIndex((type) => type.name === name)]
          : source) as SourceName;
      // Prisma compares a list's text by the collation, and is not told here that Postgres has citext.
      if (TYPES.some(({ name }) => pick(name) === 'prisma'))
        fc.pre(!world.hasCase || (dialect !== 'postgres' && source !== 'mixed'));
      await stores.fill(world.rows, runs++ % 2 === 1);
      await check(world, pick);
    });
    await fc.assert(property, { seed: SEED + source.length, numRuns: RUNS, endOnFailure: true });
  }

  it.each([...SOURCES, 'mixed'])(
    'in the route, among and each list, with %s sources',
    async (source) => {
      let telling = 0;
      await forEachWorld(source, async (world, pick) => {
        const may = plainMeaning(world);
        const records = stores.records(pick);
        const subject = subjectOf(world, records);
        const app = await startApp({
          controllers: [Records],
          shiro: {
            identify: () => ({
              principal: USER,
              permissions: world.grants,
              limitTo: limitOf(world),
            }),
            tenant: () => TENANT,
            records: records.map((type) =>
              type.idField === false ? type : { tenantField: false, ...type },
            ),
          },
        });
        try {
          for (const [type, action] of QUESTIONS) {
            const rows = world.rows[type].filter(({ gone }) => !gone);
            const expected = idsOf(rows.filter((row) => may(type, action, row)));
            if (expected.length > 0 && expected.length < rows.length) telling++;
            const agree = (way: string, ids: string[]) =>
              expect({ type, action, way, ids }).toEqual({ type, action, way, ids: expected });

            const permitted = await subject.permittedRecords<any>(`${type}:${action}`);
            agree('among', idsOf((await permitted.among(rows)).filter(rows)));
            if (!world.hasCase || pick(type) !== 'prisma')
              for (const adapter of ADAPTERS_OF[pick(type)])
                agree(adapter, await stores.list(adapter, type, permitted));
            if (pick(type) !== 'prisma')
              agree(
                'inBulk',
                await stores.list(ADAPTERS_OF[pick(type)][0], type, permitted.inBulk()),
              );
            const statuses = await Promise.all(
              world.rows[type].map(({ id }) => app.status(`/${type}/${action}/${id}`)),
            );
            expect(statuses.filter((status) => status !== 200 && status !== 403)).toEqual([]);
            agree('route', idsOf(world.rows[type].filter((_, place) => statuses[place] === 200)));
          }
        } finally {
          await app.close();
        }
      });
      expect(telling).toBeGreaterThan(RUNS);
    },
    600_000,
  );

  it.each(SOURCES.filter((source) => source !== 'rows'))(
    'in an update and a delete, with %s sources',
    async (source) => {
      await forEachWorld(source, async (world, pick) => {
        if (world.hasCase && source === 'prisma') return;
        const may = plainMeaning(world);
        for (const adapter of ADAPTERS_OF[source].filter((each) => each !== 'db.query')) {
          for (const [type, isDelete] of [
            ['folder', false],
            ['page', true],
            ['folder', true],
          ] as const) {
            if (type === 'page') await stores.fill(world.rows);
            const permitted = await subjectOf(world, stores.records(pick)).permittedRecords(
              `${type}:read`,
            );
            const left = world.rows[type].filter((row) => !row.gone && !may(type, 'read', row));
            const ids = await stores.write(adapter, type, permitted, isDelete);
            expect({ adapter, type, ids }).toEqual({ adapter, type, ids: idsOf(left) });
          }
          await stores.fill(world.rows);
        }
      });
    },
    600_000,
  );

  it.each(['sql', 'rows'])(
    'for a draft, a change and an explanation, with %s sources',
    async (source) => {
      await forEachWorld(source, async (world, pick) => {
        const may = plainMeaning(world);
        const subject = subjectOf(world, stores.records(pick));
        for (const [type, action] of QUESTIONS) {
          const permitted = await subject.permittedRecords<any>(`${type}:${action}`);
          const rows = world.rows[type].filter(({ gone }) => !gone).slice(0, 4);
          for (const [place, before] of rows.entries()) {
            const { id: _id, gone: _gone, ...patch } = world.rows[type].at(-1 - place);
            const among = await permitted.among([before, patch]);
            const isPermitted = may(type, action, before);
            expect(allowed(() => among.checkNew(patch))).toBe(
              may(type, action, { ...patch, id: 'new' }),
            );
            expect(allowed(() => among.checkChange(before, patch))).toBe(
              isPermitted && may(type, action, { ...before, ...patch }),
            );
            const why = await subject.explainRecord(`${type}:${action}`, before);
            expect([why.permitted, why.grant !== undefined]).toEqual([isPermitted, isPermitted]);
          }
        }
      });
    },
    600_000,
  );
});
