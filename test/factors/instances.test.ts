// The code of docs/second-factor.md on Postgres, in two instances that share a Redis.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { Controller, Get, Global, Module } from '@nestjs/common';
import { CurrentSubject } from 'nestjs-shiro';
import { redisBackend } from 'nestjs-shiro/redis';
import { URI } from 'otpauth';
import pg from 'pg';
import { remove } from '../package/install.js';
import { importExample } from '../records/examples.js';
import { checkOut, describeWithCommit } from '../redis/released-code.js';
import { until } from '../redis/waiting.js';
import { cheapHash } from '../sessions/accounts.js';
import { API, REMEMBER, SID } from '../sessions/site.js';
import { ADAPTERS, send, startApp, type TestApp } from '../support/app.js';
import { BrowserJar } from '../support/browser-jar.js';
import { startPostgres, type TestDatabase } from '../support/postgres.js';
import { startRedis, type TestRedis } from '../support/redis.js';
import { spawnFixture, type Fixture } from '../support/spawn-fixture.js';
import { describeWithBinary } from '../support/system.js';
import { EITHER, MINUTE, pass } from './site.js';

const PAGE = 'second-factor.md';
const TABLES = `CREATE TABLE users (name text PRIMARY KEY, password_hash text);
  ${/^```sql\n(.*?)^```/ms.exec(readFileSync(new URL(`../../docs/${PAGE}`, import.meta.url), 'utf8'))![1]}`;

@Controller()
class Me {
  @Get('me') me(@CurrentSubject() { principal }) {
    return { principal };
  }
}

describeWithBinary('initdb')('a second factor', () =>
  describeWithBinary('redis-server')('on two instances', (binary) => {
    let postgres: TestDatabase, db: pg.Pool, redis: TestRedis, apps: TestApp[];
    const events: unknown[] = [];
    let serial = 0;

    beforeAll(async () => {
      [postgres, redis] = await Promise.all([startPostgres(), startRedis({ binary })]);
      // A connection that is still closing hears of the server's shutdown.
      db = new pg.Pool({ connectionString: postgres.url }).on('error', () => undefined);
      await db.query(TABLES);
      @Global()
      @Module({ providers: [{ provide: pg.Pool, useValue: db }], exports: [pg.Pool] })
      class DatabaseModule {}
      const classOf = async (name: string) => (await importExample(PAGE, name, {}))[name];
      apps = [];
      for (const adapter of ADAPTERS) {
        const app = await startApp({
          adapter,
          imports: [DatabaseModule],
          controllers: [Me, await classOf('FactorController'), await classOf('TotpController')],
          shiro: {
            backend: redisBackend({ url: redis.url }),
            realms: [await classOf('UserRealm'), await classOf('CodeRealm')],
            loginUrl: '/login',
            factorUrl: '/factor',
            chains: { '/factor/**': 'anon', '/logout': 'logout', '/**': 'authc' },
          },
        });
        app.security.events.subscribe((event) => events.push(event));
        apps.push(app);
      }
    });
    afterAll(async () => {
      await Promise.all(apps?.map((app) => app.close()) ?? []);
      await db?.end();
      await Promise.all([postgres?.stop(), redis?.stop()]);
    });

    async function afterPassword(username: string, on = 0) {
      const jar = new BrowserJar(apps[on]);
      await jar.send('/login', { json: { username, password: 'secret', rememberMe: true } });
      return jar;
    }
    const whoIs = async (jar: BrowserJar) =>
      (await jar.send('/me', { headers: API })).body.principal;
    /** Where the factor page sends the browser, or its status. */
    async function type(jar: BrowserJar, code: string) {
      const { status, headers } = await jar.send('/factor', {
        json: code.length > 6 ? { recoveryCode: code } : { code },
      });
      return headers.location ?? status;
    }
    async function enrolled() {
      const name = `user${++serial}`;
      await db.query('INSERT INTO users VALUES ($1, $2)', [name, cheapHash('secret')]);
      const jar = await afterPassword(name);
      const app: any = URI.parse((await jar.send('/account/totp', { json: {} })).body.uri);
      const { body } = await jar.send('/account/totp/confirm', { json: { code: app.generate() } });
      expect(await whoIs(jar)).toBeUndefined();
      const next: string = app.generate({ timestamp: Date.now() + 30_000 });
      return { name, next, secret: app.secret.base32, recoveryCodes: body.recoveryCodes };
    }

    it('takes a code once, when requests race on both', async () => {
      for (let round = 0; round < 10; round++) {
        const { name, next, recoveryCodes } = await enrolled();
        const jars = await Promise.all([0, 1, 0, 1].map((on) => afterPassword(name, on)));
        const code = round % 2 ? next : recoveryCodes[0];
        const answers = await Promise.all(jars.map((jar) => type(jar, code)));
        expect(answers.sort()).toEqual(['/', ...Array(3).fill('/factor?error=1')]);
        expect((await Promise.all(jars.map(whoIs))).filter(Boolean)).toEqual([name]);
      }
    });

    it('takes a new secret only once it is confirmed, by a user who has proved the old one', async () => {
      const { name, recoveryCodes } = await enrolled();
      const jar = await afterPassword(name);
      const begin = () => jar.send('/account/totp', { json: {}, headers: API });
      await type(jar, recoveryCodes[0]);
      const app: any = URI.parse((await begin()).body.uri);
      expect(await type(jar, app.generate({ timestamp: Date.now() + 30_000 }))).toBe(
        '/factor?error=1',
      );
      const confirm = (code?: string) =>
        jar.status('/account/totp/confirm', { json: { code }, headers: API });
      expect([await confirm('12345'), await confirm()]).toEqual([400, 400]);

      pass(11 * MINUTE);
      expect(await jar.status('/factor/token', { json: { password: 'secret' } })).toBe(201);
      expect([(await begin()).body.factors, await confirm(app.generate())]).toEqual([EITHER, 401]);
      await type(jar, recoveryCodes[1]);
      const code = app.generate();
      expect(await confirm(code)).toBe(201);
      for (const used of [code, recoveryCodes[2]])
        expect(await type(await afterPassword(name), used)).toBe('/factor?error=1');
    });

    it('counts guesses on both, over new logins', async () => {
      const { name, next } = await enrolled();
      for (const on of [0, 1, 0, 1, 0])
        expect(await type(await afterPassword(name, on), '12345')).toBe('/factor?error=1');
      for (const on of [0, 1]) expect(await type(await afterPassword(name, on), next)).toBe(429);
    });

    it('takes the password on one and the code on the other, and keeps no secret or code', async () => {
      const { name, next, secret, recoveryCodes } = await enrolled();
      const jar = new BrowserJar(apps[1], (await afterPassword(name)).cookies);
      expect(await type(jar, next)).toBe('/');
      expect(await type(jar, next)).toBe('/factor?error=1');
      expect(await type(jar, recoveryCodes[0])).toBe('/');
      expect(await whoIs(new BrowserJar(apps[0], jar.cookies))).toBe(name);
      await db.query('ALTER TABLE recovery_codes RENAME TO gone');
      expect(await type(jar, recoveryCodes[1])).toBe(503);
      await db.query('ALTER TABLE gone RENAME TO recovery_codes');

      const keys: string[] = await redis.command('KEYS', '*');
      const records = keys.filter((key) => key.includes(':session:'));
      const stored: unknown[] = [];
      for (const key of records) stored.push(await redis.command('HGETALL', key));
      const seen = JSON.stringify([keys, stored, events, apps.map(({ logs }) => logs)]);
      expect(seen).toContain('recovery-code');
      // Six digits may also stand inside a time.
      expect(seen).not.toMatch(new RegExp(`(?<!\\d)${next}(?!\\d)`));
      for (const each of [secret, ...recoveryCodes, ...jar.cookies.values()])
        expect(seen).not.toContain(each);
    });

    describe.each([
      ['e59e1a1', []],
      ['cb9b175', ['redis']],
    ])('beside %s', (commit, more) =>
      describeWithCommit(commit)('on the same Redis', () => {
        let folder: string, old: Fixture;
        const onOld = (path: string, cookie: string) =>
          send(old.port, path, { headers: { ...API, cookie } });
        const sessionsOf = async (principal: string) =>
          (await send(old.port, '/control/security', { json: { method: 'sessionsOf', principal } }))
            .body;
        beforeAll(async () => {
          folder = checkOut(commit);
          writeFileSync(join(folder, 'grants.json'), '{}');
          old = await spawnFixture(join(folder, 'test/redis/instance.fixture.ts'), {
            cwd: folder,
            args: ['express', ...more, redis.url, join(folder, 'grants.json')],
            execArgv: ['--import', join(folder, 'scripts/register.js')],
          });
          await until(async () => !(await sessionsOf('nobody')).error);
        });
        afterAll(async () => {
          await old?.stop();
          remove(folder);
        });

        it('a pending login is a guest there, and a whole one is its user', async () => {
          const { name, next } = await enrolled();
          const jar = await afterPassword(name);
          const secret = jar.cookies.get(SID);
          for (const path of ['/me', '/remembered'])
            for (const cookie of [jar.header, `${REMEMBER}=${secret}.${secret}`])
              expect((await onOld(path, cookie)).status).toBe(401);
          expect(await sessionsOf(name)).toEqual({ value: [] });
          expect(await type(jar, next)).toBe('/');
          expect((await onOld('/me', jar.header)).body).toEqual({ principal: name });
        });

        it('its logoutEverywhere ends a pending login', async () => {
          const { name, next } = await enrolled();
          const jar = await afterPassword(name);
          const json = { method: 'logoutEverywhere', principal: name };
          await send(old.port, '/control/security', { json });
          await type(jar, next);
          expect(await whoIs(jar)).toBeUndefined();
        });
      }),
    );
  }),
);
