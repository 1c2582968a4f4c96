import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createClient } from 'redis';
import { freePort } from '../support/free-port.js';
import { startRedis } from '../support/redis.js';
import { until } from './waiting.js';

export const NAME = 'main';

/** A primary, its replica and a sentinel that watches them, all on loopback. */
export async function startWatchedPair(binary: string) {
  const fastSync = ['--repl-diskless-sync-delay', '0'];
  const primary = await startRedis({ binary, args: fastSync });
  const replica = await startRedis({
    binary,
    args: [...fastSync, '--replicaof', '127.0.0.1', String(primary.port)],
  });
  await until(async () =>
    (await replica.command('INFO', 'replication')).includes('link_status:up'),
  );

  const folder = mkdtempSync(join(tmpdir(), 'shiro-sentinel-'));
  const [file, port] = [join(folder, 'sentinel.conf'), await freePort()];
  const settings = [
    `port ${port}`,
    'bind 127.0.0.1',
    `dir ${folder}`,
    `sentinel monitor ${NAME} 127.0.0.1 ${primary.port} 1`,
    `sentinel down-after-milliseconds ${NAME} 2000`,
    `sentinel failover-timeout ${NAME} 4000`,
  ];
  writeFileSync(file, settings.join('\n'));
  const sentinel = spawn(binary, [file, '--sentinel'], { stdio: 'ignore' });
  const kill = () => sentinel.kill('SIGKILL');
  process.once('exit', kill);

  async function ask(...words: string[]): Promise<any> {
    const client = createClient({
      RESP: 2,
      socket: { host: '127.0.0.1', port, reconnectStrategy: false },
    });
    await client.on('error', () => undefined).connect();
    return client.sendCommand(words).finally(() => client.destroy());
  }
  await until(async () =>
    (await ask('SENTINEL', 'REPLICAS', NAME).catch(() => [])).flat().includes('ok'),
  );

  return {
    primary,
    replica,
    port,
    ask,
    /** Resolves once the replica has all that the primary has now. */
    async replicated() {
      const mark = String(Math.random());
      await primary.command('SET', 'mark', mark);
      await until(async () => (await replica.command('GET', 'mark')) === mark);
    },
    async stop() {
      process.off('exit', kill);
      if (kill()) await once(sentinel, 'close');
      await Promise.all([primary.stop(), replica.stop()]);
      rmSync(folder, { recursive: true, force: true });
    },
  };
}
