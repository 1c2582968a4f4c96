import { deepStrictEqual } from 'node:assert';
import pg from 'pg';
import { startPostgres } from '../test/support/postgres.js';
import { median, medians, range, type Result } from './measure.js';
import { startRelatedApp, type Query } from './related-app.js';
import { LISTS_BY_HAND, SCHEMA, USERS } from './related-data.js';

type App = Awaited<ReturnType<typeof startRelatedApp>>;
/** For each side, the path of its request in one round. */
type Sides = Record<string, (round: number) => string>;

const ms = (time: number): string => `${time < 10 ? time.toFixed(2) : Math.round(time)} ms`;
const spacesOf = (user: number): string =>
  `a user in ${user.toLocaleString('en').replace(',', ' ')} spaces`;

/** Milliseconds for one request of each side. All must give the same answer. */
async function compare(app: App, user: number, sides: Sides): Promise<Record<string, number>> {
  const expected = (await app.send(sides.ours(0), user)).answer;
  const timers: Record<string, () => Promise<number>> = {};
  for (const [name, pathOf] of Object.entries(sides)) {
    const { answer, time } = await app.send(pathOf(0), user);
    deepStrictEqual(answer, expected, name);
    const count = Math.min(40, Math.ceil(100 / time));
    timers[name] = async () => {
      // A side that takes this long is far from the best, and one request says enough.
      if (time > 1000) return time;
      const times: number[] = [];
      for (const round of range(count)) times.push((await app.send(pathOf(round), user)).time);
      return median(times);
    };
  }
  return medians(7, timers);
}

function resultOf(work: string, { ours, ids, ...byHand }: Record<string, number>): Result {
  const [way, best] = Object.entries(byHand).sort((a, b) => a[1] - b[1])[0];
  return {
    work,
    ours: `${ms(ours)} (with id lists: ${ms(ids)})`,
    beside: `by hand, ${way}: ${ms(best)}`,
    value: ours / best,
    target: { atMost: 2 },
  };
}

export async function relatedRecords(): Promise<Result[]> {
  const server = await startPostgres();
  const pool = new pg.Pool({ connectionString: server.url }).on('error', () => undefined);
  // The SQL by hand has JIT turned off, which helps it. Ours has the server's defaults.
  const tuned = new pg.Pool({ connectionString: server.url, options: '-c jit=off' }).on(
    'error',
    () => undefined,
  );
  let statements = 0;
  const query: Query = async (sql, params) => (statements++, (await pool.query(sql, params)).rows);
  const byHand: Query = async (sql, params) => (await tuned.query(sql, params)).rows;
  const countOf = async (work: () => Promise<unknown>): Promise<number> => {
    const before = statements;
    await work();
    return statements - before;
  };

  async function measure(app: App, user: number): Promise<Result[]> {
    const deepest = await byHand(
      'SELECT id FROM pages WHERE folder_id % 10 = 9 AND space_id % 500 = 0 LIMIT 40',
    );
    const checkBy = (side: string) => (round: number) => `${side}/check/${deepest[round].id}`;
    const check = await compare(app, user, {
      ours: checkBy('page'),
      ids: checkBy('listed'),
      upwards: checkBy('hand'),
    });
    const count = await countOf(() => app.send(checkBy('page')(0), user));
    const results = [resultOf(`One page, ${spacesOf(user)} (${count} statement)`, check)];

    const { time } = await app.send('page/list', user);
    results.push({ work: `The first list of a minute, ${spacesOf(user)}`, ours: ms(time) });
    for (const [where, search] of [
      ['', ''],
      [' in one space', '?space=500'],
    ]) {
      const sides: Sides = { ours: () => `page/list${search}`, ids: () => `listed/list${search}` };
      for (const way of Object.keys(LISTS_BY_HAND)) sides[way] = () => `hand/list/${way}${search}`;
      results.push(
        resultOf(`First 20${where}, ${spacesOf(user)}`, await compare(app, user, sides)),
      );
    }
    const all = await compare(app, user, {
      ours: () => 'page/count/bulk',
      plain: () => 'page/count/plain',
      hand: () => 'hand/count',
    });
    results.push({
      work: `A count with \`inBulk\`, ${spacesOf(user)}`,
      ours: `${ms(all.ours)} (without it: ${ms(all.plain)})`,
      beside: `by hand, downwards: ${ms(all.hand)}`,
      value: all.ours / all.hand,
    });
    const among = await compare(app, user, {
      ours: () => 'page/among/100',
      ids: () => 'listed/among/100',
    });
    const forOne = await countOf(() => app.send('page/among/1', user));
    const forAll = await countOf(() => app.send('page/among/100', user));
    results.push({
      work: `Statements of \`among\` for 100 pages, ${spacesOf(user)}`,
      ours: `${forAll}, in ${ms(among.ours)} (with id lists: ${ms(among.ids)})`,
      beside: `for one page: ${forOne}`,
      value: forAll / forOne,
      target: { atMost: 1 },
    });
    return results;
  }

  let app: App | undefined;
  try {
    await pool.query(SCHEMA);
    await pool.query('VACUUM ANALYZE');
    const hundred = await byHand('SELECT id, folder_id AS "folderId" FROM pages LIMIT 100');
    const [own] = await byHand('SELECT id FROM pages WHERE space_id = 0 LIMIT 1');
    app = await startRelatedApp(query, byHand, hundred);
    // V8 needs some thousand requests to optimize either side. This user is in ten spaces.
    for (const path of ['page/check/ID', 'hand/check/ID', 'page/list', 'hand/list/downwards'])
      for (let round = 0; round < 2000; round++) await app.send(path.replace('ID', own.id), 20_000);
    const results: Result[] = [];
    for (const user of USERS) results.push(...(await measure(app, user)));
    return results;
  } finally {
    await Promise.all([app?.close(), pool.end(), tuned.end()]);
    await server.stop();
  }
}
