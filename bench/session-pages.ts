// What a page of listSessions takes among few sessions and among a million. Needs redis-server, and 2 GB.
//
//     node --import ./scripts/register.js bench/session-pages.ts
import 'reflect-metadata';
import { setTimeout as sleep } from 'node:timers/promises';
import { redisBackend } from 'nestjs-shiro/redis';
import { storeReleasedSessions } from '../test/redis/released-sessions.js';
import { startApp } from '../test/support/app.js';
import { startRedis } from '../test/support/redis.js';
import { interleave, median } from './measure.js';

const [FEW, MANY] = [10_000, 1_000_000];
const PER_TENANT = 500;
const ROUNDS = 41;

/** The sessions are as the first release stores them, so the index has yet to be built. */
async function start(count: number) {
  const redis = await startRedis();
  await storeReleasedSessions(redis, { to: count, tenants: count / PER_TENANT });
  const app = await startApp({ shiro: { backend: redisBackend({ url: redis.url }) } });
  return {
    security: app.security,
    isIndexed: async () => (await redis.command('ZSCORE', 'shiro:v1:index', '~whole')) !== null,
    stop: () => app.close().finally(redis.stop),
  };
}

const [few, many] = [await start(FEW), await start(MANY)];

/** Each round takes the next page, so that most are not the first. */
async function compare(name: string, query: { limit: number; tenant?: string }) {
  const sideOf = ({ security }: typeof few) => {
    let cursor: string | undefined;
    return async () => {
      const startedAt = performance.now();
      const page = await security.listSessions({ ...query, cursor });
      cursor = page.cursor;
      return { time: performance.now() - startedAt, size: page.sessions.length };
    };
  };
  const rounds = await interleave(ROUNDS, { few: sideOf(few), many: sideOf(many) });
  const [a, b] = [rounds.few, rounds.many].map((each) => median(each.map(({ time }) => time)));
  const size = median(rounds.many.map((each) => each.size));
  console.log(
    `${name}: ${a.toFixed(1)} ms, ${b.toFixed(1)} ms, ratio ${(b / a).toFixed(2)}, ${size} a page`,
  );
}

try {
  console.log(`Median time of a page among ${FEW} sessions, and among ${MANY}.`);
  const startedAt = performance.now();
  await compare('100, while the index is built', { limit: 100 });
  await compare("100 of a tenant's, while the index is built", { limit: 100, tenant: 'tenant7' });
  while (!(await many.isIndexed())) await sleep(100);
  console.log(`The index took ${Math.round((performance.now() - startedAt) / 1000)} s.`);
  for (const limit of [10, 100, 1000]) await compare(String(limit), { limit });
  await compare("100 of a tenant's", { limit: 100, tenant: 'tenant7' });
} finally {
  await Promise.all([few.stop(), many.stop()]);
}
