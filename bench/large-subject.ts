import { SqlRealm, type ShiroOptions, type Subject } from 'nestjs-shiro';
import { median, range, type Result } from './measure.js';
import { withSecurity } from './security.js';

const GRANTS = 1_000_000;
const RUNS = 3;

/** The longest that a timer had to wait while `work` ran, and how long it all took. */
async function watch(work: () => unknown): Promise<{ stall: number; total: number }> {
  const start = performance.now();
  let [last, stall] = [start, 0];
  const tick = (): void => {
    stall = Math.max(stall, performance.now() - last);
    last = performance.now();
  };
  const timer = setInterval(tick, 1);
  await work();
  clearInterval(timer);
  tick();
  return { stall, total: last - start };
}

const ms = (time: number): string => `${Math.round(time).toLocaleString('en')} ms`;

export async function largeSubject(): Promise<Result[]> {
  const rows = JSON.parse(
    JSON.stringify(range(GRANTS).map((id) => ({ permission: `doc:read,edit:${id}` }))),
  ) as object[];
  const query = async (sql: string) =>
    sql.includes('permission') ? rows : [{ principal: 'alice', role: null }];
  const options = (): ShiroOptions => ({
    realms: [new SqlRealm({ dialect: 'postgres', query })],
    records: [{ name: 'doc', fields: { id: 'integer' } }],
    realmTimeout: 60_000,
  });
  const calls: [string, (subject: Subject) => unknown, number?][] = [
    ['its first `permittedRecords`', (subject) => subject.permittedRecords('doc:read'), 100],
    ['`explain` of a denial', (subject) => subject.explain('doc:delete:7'), 100],
    ['`permittedValues` of all its ids', (subject) => subject.permittedValues('doc:read:?')],
    ['`listGrants`', (subject) => subject.listGrants()],
  ];
  const runs: Awaited<ReturnType<typeof watch>>[][] = [];
  for (let run = 0; run < RUNS; run++) {
    await withSecurity(options(), async (security) => {
      const times = [await watch(() => security.subjectFor('alice'))];
      const subject = await security.subjectFor('alice');
      if (!subject.isPermitted(`doc:edit:${GRANTS - 1}`)) throw new Error('A grant was lost.');
      for (const [, call] of calls) times.push(await watch(() => call(subject)));
      runs.push(times);
    });
  }
  const loading = ['loading a million grants through `SqlRealm`', undefined, 100] as const;
  return [loading, ...calls].map(([work, , atMost], place) => {
    const stall = median(runs.map((times) => times[place].stall));
    const total = median(runs.map((times) => times[place].total));
    return {
      work: `Longest stall: ${work} (ms)`,
      ours: total > stall + 5 ? `${ms(stall)}, of ${ms(total)}` : ms(stall),
      value: stall,
      target: atMost === undefined ? undefined : { atMost },
    };
  });
}
