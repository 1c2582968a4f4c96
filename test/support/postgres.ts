import { execFile, execFileSync, spawn, type SpawnOptions } from 'node:child_process';
import { once } from 'node:events';
import { chownSync, mkdtempSync, realpathSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import pg from 'pg';
import { findBinary } from './find-binary.js';
import { freePort } from './free-port.js';

export interface TestDatabase {
  url: string;
  stop(): Promise<void>;
}

/** An empty, throwaway server on loopback. */
export async function startPostgres(): Promise<TestDatabase> {
  const initdb = findBinary('initdb');
  if (initdb === undefined) throw new Error('Postgres is missing: apt-get install postgresql');
  const folder = mkdtempSync(join(tmpdir(), 'shiro-postgres-'));
  // Postgres refuses to run as root.
  const idOf = (flag: string) => Number(execFileSync('id', [flag, 'postgres']));
  const owner = process.getuid?.() === 0 ? { uid: idOf('-u'), gid: idOf('-g') } : undefined;
  if (owner) chownSync(folder, owner.uid, owner.gid);
  const options = { ...owner, cwd: folder };
  await promisify(execFile)(
    initdb,
    ['-D', 'data', '-U', 'postgres', '-A', 'trust', '-E', 'UTF8', '--no-locale', '--no-sync'],
    options,
  );
  const port = await freePort();
  const url = `postgres://postgres@127.0.0.1:${port}/postgres`;
  const stop = await runServer({
    command: join(dirname(realpathSync(initdb)), 'postgres'),
    args: ['-D', 'data', '-h', '127.0.0.1', '-p', String(port), '-k', '', '-F'],
    options,
    stopSignal: 'SIGINT',
    async connect() {
      const client = new pg.Client(url);
      await client.connect();
      await client.end();
    },
  });
  return { url, stop };
}

interface ServerPlan {
  command: string;
  args: string[];
  /** `cwd` is the server's own temporary folder, and is removed when it stops. */
  options: SpawnOptions & { cwd: string };
  stopSignal: NodeJS.Signals;
  connect(): Promise<void>;
}

/** Resolves, once the server takes a connection, to the function that stops it. */
export async function runServer(plan: ServerPlan): Promise<() => Promise<void>> {
  const server = spawn(plan.command, plan.args, {
    ...plan.options,
    stdio: ['ignore', 'ignore', 'pipe'],
  });
  let log = '';
  server.stderr.on('data', (chunk) => (log += chunk));
  const closed = once(server, 'close');
  const stop = async () => {
    server.kill(plan.stopSignal);
    await closed;
    rmSync(plan.options.cwd, { recursive: true, force: true });
  };
  for (const deadline = Date.now() + 60_000; ; await sleep(100)) {
    try {
      await plan.connect();
      return stop;
    } catch (cause) {
      if (server.exitCode === null && Date.now() < deadline) continue;
      await stop();
      throw new Error(`${plan.command} did not start:\n${log}`, { cause });
    }
  }
}
