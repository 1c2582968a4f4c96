// For a longer run, set RUNS and SEED. A failure names its seed, which RUNS=1 then repeats.
import { afterAll, beforeAll, expect, it } from '@jest/globals';
import { Controller, Get } from '@nestjs/common';
import { RequiresPermissions } from 'nestjs-shiro';
import { createSubject } from 'nestjs-shiro/testing';
import { describeEachDialect, type Dialect } from '../records/clients.js';
import { startApp, type TestApp } from '../support/app.js';
import {
  Dice,
  liveRows,
  plainMeaning,
  randomWorld,
  TYPES,
  typesOf,
  type Rule,
} from './random-rules.js';
import { ADAPTERS_OF, openStores, SOURCES, type SourceName, type Stores } from './stores.js';

const RUNS = Number(process.env.RUNS ?? 8);
const SEED = Number(process.env.SEED ?? 1);

/** The documented refusals that a random rule can meet: two ways back at once, and too large a rule. */
const REFUSAL = /more than one of them|leads through over/;

type Source = SourceName | 'mixed';

const idsOf = (rows: any[]) => rows.map(({ id }) => String(id)).sort();

@Controller()
class Records {
  @Get(':type/:action/:id') @RequiresPermissions('{type}:{action}:{id}') one() {}
}

async function passingRoute(app: TestApp, { type, action }: Rule, rows: any[]) {
  const statuses = await Promise.all(rows.map(({ id }) => app.status(`/${type}/${action}/${id}`)));
  expect(statuses.filter((status) => status !== 200 && status !== 403)).toEqual([]);
  return rows.filter((_, place) => statuses[place] === 200);
}

/** Gives how many of the world's rules were telling: they permit some rows, and not all. */
async function checkWorld(stores: Stores, dialect: Dialect, source: Source, seed: number) {
  const dice = new Dice(seed * 10 + [...SOURCES, 'mixed'].indexOf(source));
  const sourceOf = Object.fromEntries(
    TYPES.map(({ name }) => [name, source === 'mixed' ? dice.pick(SOURCES) : source]),
  );
  // Prisma compares a list's text by the collation, and is not told here that Postgres has citext.
  const hasPrisma = Object.values(sourceOf).includes('prisma');
  const hasCase = dice.chance(0.5) && !(hasPrisma && dialect === 'postgres');
  const areListsExact = !(hasCase && hasPrisma);

  const world = randomWorld(dice, hasCase);
  const may = plainMeaning(world);
  await stores.fill(world.rows, dice.chance(0.5));
  const records = stores.records((name) => sourceOf[name], typesOf(world));
  const limitTo = world.limitTo && { permissions: world.limitTo };
  const login = { principal: 'mia', permissions: world.grants, limitTo };
  const subject = createSubject({ ...login, records });
  const app = await startApp({ controllers: [Records], shiro: { identify: () => login, records } });

  let telling = 0;
  try {
    for (const rule of world.rules) {
      const permission = `${rule.type}:${rule.action}`;
      const permitted = await subject.permittedRecords<any>(permission).catch((error) => {
        if (!REFUSAL.test(error.message)) throw error;
      });
      if (!permitted) continue;
      const rows = liveRows(world, rule.type);
      const expected = idsOf(rows.filter((row) => may(rule, row)));
      if (expected.length > 0 && expected.length < rows.length) telling++;
      const agree = (way: string, ids: string[]) =>
        expect({ permission, way, ids }).toEqual({ permission, way, ids: expected });

      agree('among', idsOf((await permitted.among(rows)).filter(rows)));
      agree('route', idsOf(await passingRoute(app, rule, world.rows[rule.type])));
      const some = dice.pick(rows);
      const why = await subject.explainRecord(permission, some);
      expect([permission, some.id, why.permitted]).toEqual([permission, some.id, may(rule, some)]);
      if (!areListsExact) continue;

      const adapters: readonly string[] = ADAPTERS_OF[sourceOf[rule.type]];
      for (const adapter of adapters)
        agree(adapter, await stores.list(adapter, rule.type, permitted));
      // A write changes the rows, so it comes last.
      if (rule !== world.rules.at(-1)) continue;
      const writer = dice.pick(adapters.filter((adapter) => adapter !== 'db.query'));
      const isDelete = dice.chance(0.5);
      const left = await stores.write(writer, rule.type, permitted, isDelete);
      const reached = idsOf(rows).filter((id) => !left.includes(id));
      agree(`${isDelete ? 'delete' : 'update'} by ${writer}`, reached);
    }
  } finally {
    await app.close();
  }
  return telling;
}

describeEachDialect('Random rules across relations mean the plain fixed point', (dialect) => {
  let stores: Stores;
  beforeAll(async () => void (stores = await openStores(dialect, TYPES)), 120_000);
  afterAll(() => stores?.close());

  it.each<Source>(['sql', 'typeorm', 'prisma', 'drizzle', 'kysely', 'mixed'])(
    'in among, the route, an explanation, each list and a write, with %s sources',
    async (source) => {
      let telling = 0;
      for (let seed = SEED; seed < SEED + RUNS; seed++) {
        telling += await checkWorld(stores, dialect, source, seed).catch((cause) => {
          throw new Error(`With SEED=${seed}: ${cause.message}`, { cause });
        });
      }
      // That is half of the rules, since each world has four.
      expect(telling).toBeGreaterThanOrEqual(2 * RUNS);
    },
    600_000,
  );
});
