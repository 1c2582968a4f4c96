import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { findBinary } from './find-binary.js';
import { freePort } from './free-port.js';
import type { TestDatabase } from './postgres.js';
import { serverProcess } from './server-process.js';

export const NEEDS_MONGODB =
  'mongod on the PATH (micromamba create -p <folder> -c conda-forge mongodb=8.0)';

/** An empty, throwaway server on loopback. */
export async function startMongoDb(): Promise<TestDatabase> {
  const mongod = findBinary('mongod');
  if (mongod === undefined) throw new Error(`MongoDB is missing. The tests need ${NEEDS_MONGODB}.`);
  const folder = mkdtempSync(join(tmpdir(), 'shiro-mongodb-'));
  const port = await freePort();
  const args = [
    ...['--bind_ip', '127.0.0.1', '--port', String(port), '--nounixsocket', '--dbpath', folder],
    ...['--wiredTigerCacheSizeGB', '0.25', '--quiet'],
    ...['--setParameter', 'diagnosticDataCollectionEnabled=false'],
  ];
  const server = serverProcess(mongod, args, port);
  const stop = async () => {
    await server.crash();
    rmSync(folder, { recursive: true, force: true });
  };
  try {
    await server.start();
  } catch (error) {
    await stop();
    throw error;
  }
  return { url: `mongodb://127.0.0.1:${port}/test`, stop };
}
