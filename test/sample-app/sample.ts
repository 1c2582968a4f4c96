import { execFile } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { describe } from '@jest/globals';
import pg from 'pg';
import { send, type AdapterName, type Received, type Sent } from '../support/app.js';
import { BrowserJar } from '../support/browser-jar.js';
import { startPostgres } from '../support/postgres.js';
import { describeWithPostgres } from '../support/system.js';
import { spawnFixture, type Fixture } from '../support/spawn-fixture.js';

export const run = promisify(execFile);

export interface Storage {
  env: Record<string, string>;
  /** On PGlite, only while no app is running. */
  execute(sql: string): Promise<unknown>;
  remove(): Promise<void>;
}

export async function embeddedStorage(): Promise<Storage> {
  const folder = mkdtempSync(join(tmpdir(), 'shiro-sample-'));
  const register = new URL('../../scripts/register.js', import.meta.url).href;
  const script = fileURLToPath(new URL('run-sql.ts', import.meta.url));
  return {
    env: { DATA_DIR: folder },
    execute: (sql) =>
      run(process.execPath, ['--import', register, script, join(folder, 'postgres'), sql]),
    remove: async () => rmSync(folder, { recursive: true, force: true }),
  };
}

export async function serverStorage(): Promise<Storage> {
  const { url, stop } = await startPostgres();
  return {
    env: { DATABASE_URL: url },
    async execute(sql) {
      const client = new pg.Client(url);
      await client.connect();
      return client.query(sql).finally(() => client.end());
    },
    remove: stop,
  };
}

export function describeOnEachDatabase(
  name: string,
  suite: (create: () => Promise<Storage>) => void,
) {
  describe(`${name}, on PGlite`, () => suite(embeddedStorage));
  describeWithPostgres(`${name}, on a Postgres server`, () => suite(serverStorage));
}

/** Sends a token or a key with each request. */
export interface Client {
  call(request: string, json?: unknown): Promise<Received>;
  status(request: string, json?: unknown): Promise<number>;
}

export interface Sample extends Fixture {
  send(target: string, sent?: Sent): Promise<Received>;
  /** A request with Basic, such as `call('bob', 'PUT /api/documents/3', draft)`. */
  call(user: string, request: string, json?: unknown): Promise<Received>;
  status(user: string, request: string, json?: unknown): Promise<number>;
  /** The ids in the API's list. */
  listed(user: string, query?: string): Promise<number[]>;
  setRoles(user: string, roles: string[]): Promise<void>;
  /** Through the login form. */
  logIn(user: string): Promise<BrowserJar>;
  client(headers: Record<string, string>): Client;
  /** `headers` go with the login. */
  token(user: string, headers?: Record<string, string>): Promise<Client>;
  key(user: string, access: string): Promise<Client & { id: number; key: string }>;
  /** Puts the app's clock forward. */
  passTime(milliseconds: number): Promise<void>;
  /** The time on that clock. */
  now(): number;
}

export async function startSample(
  env: Record<string, string>,
  adapter: AdapterName = 'express',
): Promise<Sample> {
  const entry = adapter === 'express' ? 'run-main.ts' : 'run-on-fastify.ts';
  const fixture = await spawnFixture(new URL(entry, import.meta.url), {
    env: { PORT: '0', DATABASE_URL: '', REDIS_URL: '', ...env },
  });
  let ahead = 0;
  const sample: Sample = {
    ...fixture,
    async passTime(milliseconds) {
      fixture.process.send({ ahead: (ahead += milliseconds) });
      await once(fixture.process, 'message');
    },
    now: () => Date.now() + ahead,
    send: (target, sent) => send(fixture.port, target, sent),
    call(user, request, json) {
      const [method, target] = request.split(' ');
      return sample.send(target!, { method, json, basic: `${user}:${user}-demo` });
    },
    status: async (...args) => (await sample.call(...args)).status,
    listed: async (user, query = '') =>
      (await sample.call(user, `GET /api/documents${query}`)).body.map(({ id }: any) => id),
    async setRoles(user, roles) {
      const response = await sample.call('alice', `PUT /api/admin/users/${user}/roles`, { roles });
      if (response.status !== 200) throw new Error(`No roles were set: ${response.text}`);
    },
    async logIn(username) {
      const jar = new BrowserJar(sample);
      await jar.send('/login', { form: { username, password: `${username}-demo` } });
      if (!jar.cookies.has('shiro.sid')) throw new Error(`${username} could not log in.`);
      return jar;
    },
    client(headers) {
      const call: Client['call'] = (request, json) => {
        const [method, target] = request.split(' ');
        return sample.send(target!, { method, json, headers });
      };
      return { call, status: async (...args) => (await call(...args)).status };
    },
    async token(username, headers) {
      const json = { username, password: `${username}-demo` };
      const { status, body } = await sample.send('/api/login', { json, headers });
      if (status !== 200) throw new Error(`${username} got no token.`);
      return sample.client({ authorization: `Bearer ${body.token}` });
    },
    async key(user, access) {
      const json = { name: randomUUID(), access };
      const { status, body } = await sample.call(user, 'POST /api/account/keys', json);
      if (status !== 201) throw new Error(`${user} got no key.`);
      return { ...sample.client({ 'x-api-key': body.key }), id: body.id, key: body.key };
    },
  };
  return sample;
}
