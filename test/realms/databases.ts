import { execFile } from 'node:child_process';
import { mkdtempSync } from 'node:fs';
import { tmpdir, userInfo } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { PGlite } from '@electric-sql/pglite';
import mysql from 'mysql2/promise';
import sqlite from 'node-sqlite3-wasm';
import pg from 'pg';
import { findBinary } from '../support/find-binary.js';
import { freePort } from '../support/free-port.js';
import { runServer, startPostgres } from '../support/postgres.js';
import { describeWithBinary } from '../support/system.js';

export interface Database {
  query(sql: string, params?: string[]): Promise<unknown>;
  /** What the driver gives before its rows are picked out, where that is something else. */
  raw?(sql: string, params: string[]): Promise<unknown>;
  close(): Promise<void>;
}

export interface MariaDb extends Database {
  /** For a connection with other options. */
  address: mysql.ConnectionOptions;
}

export async function openPglite(): Promise<Database> {
  const db = await PGlite.create();
  return {
    query: async (sql, params) => (await db.query(sql, params)).rows,
    raw: (sql, params) => db.query(sql, params),
    close: () => db.close(),
  };
}

export async function openPostgres(): Promise<Database> {
  const server = await startPostgres();
  const client = new pg.Client(server.url);
  await client.connect();
  return {
    query: async (sql, params) => (await client.query(sql, params)).rows,
    raw: (sql, params) => client.query(sql, params),
    close: () => client.end().finally(server.stop),
  };
}

export async function openSqlite(): Promise<Database> {
  const db = new sqlite.Database();
  return { query: async (sql, params) => db.all(sql, params), close: async () => db.close() };
}

export const describeWithMariaDb = describeWithBinary('mariadbd', 'mariadb-server');

export async function openMariaDb(): Promise<MariaDb> {
  const folder = mkdtempSync(join(tmpdir(), 'shiro-mariadb-'));
  const common = [
    '--no-defaults',
    `--datadir=${folder}/data`,
    `--user=${userInfo().username}`,
    '--innodb-log-file-size=4M',
  ];
  await promisify(execFile)('mariadb-install-db', [
    ...common,
    '--auth-root-authentication-method=normal',
    '--skip-test-db',
  ]);
  const address = { host: '127.0.0.1', port: await freePort(), user: 'root' };
  const stop = await runServer({
    command: findBinary('mariadbd')!,
    args: [...common, '--bind-address=127.0.0.1', `--port=${address.port}`, `--socket=${folder}/s`],
    options: { cwd: folder },
    stopSignal: 'SIGTERM',
    connect: async () => (await mysql.createConnection(address)).end(),
  });
  const connection = await mysql.createConnection(address);
  // The usual collation: it ignores case, accents and trailing spaces.
  await connection.query('CREATE DATABASE app COLLATE utf8mb4_general_ci');
  await connection.query('USE app');
  return {
    query: async (sql, params) => (await connection.execute(sql, params))[0],
    raw: (sql, params) => connection.execute(sql, params),
    address: { ...address, database: 'app' },
    close: () => connection.end().finally(stop),
  };
}
