import { describe, expect, it } from '@jest/globals';
import type { SecurityEvent, ShiroOptions } from 'nestjs-shiro';
import { filter, firstValueFrom, map, mergeMap, share, take, tap, toArray } from 'rxjs';
import { down, granting, realmOf, startContext, startForTest } from '../authorization/support.js';
import { ADAPTERS } from '../support/app.js';
import { spawnFixture } from '../support/spawn-fixture.js';
import { authorization, passwordRealm, tokenRealm, Who } from './support.js';

const PASSWORD = 's3cret-password';
const bob = { basic: `bob:${PASSWORD}` };

describe.each(ADAPTERS)('events, on %s', (adapter) => {
  async function start(shiro: ShiroOptions = {}) {
    const grants = realmOf('db', granting());
    const app = await startForTest({
      adapter,
      controllers: [Who],
      shiro: {
        realms: [passwordRealm('a', { bob: PASSWORD }), tokenRealm(), grants],
        authSchemes: ['basic', 'bearer'],
        loginUrl: '/login',
        chains: { '/login': 'authc', '/logout': 'logout' },
        ...shiro,
      },
    });
    const events: SecurityEvent[] = [];
    app.security.events.subscribe((event) => events.push(event));
    const ofType = (type: string) => events.filter((event) => event.type === type);
    return { app, grants, events, ofType };
  }

  it('report each way of logging in, and a logout, with no secret', async () => {
    const { app, events } = await start();
    await app.send('/user', bob);
    await app.send('/user', authorization('Bearer good'));
    const form = { username: 'bob', password: PASSWORD, rememberMe: 'true' };
    const cookiesOf = ({ headers }) => headers['set-cookie'].map((each) => each.split(';')[0]);
    const first = cookiesOf(await app.send('/login', { form }));
    const cookie = first.find((each) => each.startsWith('shiro.remember'));
    const second = cookiesOf(await app.send('/user', { headers: { cookie } }));
    await app.send('/logout', { method: 'POST', headers: { cookie: second.join('; ') } });

    expect(events).toEqual([
      { type: 'login', principal: 'a-bob', via: 'basic' },
      { type: 'login', principal: 'token-user', via: 'bearer' },
      { type: 'login', principal: 'a-bob', via: 'login' },
      { type: 'login', principal: 'a-bob', via: 'remember-me' },
      { type: 'logout', principal: 'a-bob', everywhere: false },
    ]);
    const secrets = [...first, ...second].map((each) => each.split('=')[1]);
    for (const secret of [PASSWORD, ...secrets]) expect(app.logs.join()).not.toContain(secret);
  });

  it('report why a login failed, with no secret', async () => {
    const { app, ofType } = await start({ throttle: { maxFailures: 1 } });
    for (const basic of ['eve:s3cret', 'bob:s3cret', 'bob:s3cret']) {
      await app.send('/user', { basic });
    }
    await app.send('/user', authorization('Bearer s3cret'));
    const failure = { type: 'login-failure', address: '127.0.0.1', via: 'basic' };
    expect(ofType('login-failure')).toEqual([
      { ...failure, reason: 'unknown-account', username: 'eve' },
      { ...failure, reason: 'incorrect-credentials', username: 'bob' },
      { ...failure, reason: 'throttled', username: 'bob' },
      { ...failure, reason: 'invalid-token', via: 'bearer' },
    ]);
    expect(app.logs.join()).not.toContain('s3cret');
  });

  it('report each denial once, with its rule and without the query', async () => {
    const { app, ofType } = await start();
    await app.send('/read?token=s3cret');
    await app.send('/read', bob);
    await app.send('/a/../read?token=s3cret');
    const reason = '@RequiresPermissions("doc:read") on Who.read';
    const address = '127.0.0.1';
    expect(ofType('denial')).toEqual([
      { type: 'denial', kind: 'unauthenticated', reason, target: 'GET /read', address },
      {
        type: 'denial',
        kind: 'forbidden',
        reason,
        target: 'GET /read',
        principal: 'a-bob',
        address,
      },
      expect.objectContaining({ kind: 'invalid-request', target: 'GET /a/../read' }),
    ]);
    expect(app.logs).toContain(`debug: Denied "GET /read": ${reason}`);
    expect(app.logs.join()).not.toContain('s3cret');
  });

  it('report a failed realm as that, and not as a denial', async () => {
    const { app, grants, events } = await start();
    grants.answer = down;
    await app.send('/read', bob);
    expect(events.slice(1)).toEqual([
      { type: 'realm-failure', realm: 'db', during: 'authorization', message: 'database is down' },
    ]);
  });

  it("hide a password or token that a realm's error repeats", async () => {
    const leaky = {
      name: 'leaky',
      supports: () => true,
      getAuthenticationInfo({ password, token }: any): never {
        throw new Error(`no answer for\n${password ?? token}`);
      },
    };
    const { app, events } = await start({ realms: [leaky] });
    const answers = [
      await app.send('/user', bob),
      await app.send('/user', authorization('Bearer s3cret-token')),
    ];
    const message = 'no answer for\n[hidden]';
    const failure = { type: 'realm-failure', realm: 'leaky', during: 'authentication', message };
    expect(events).toEqual([failure, failure]);
    expect(JSON.stringify([answers, app.logs])).not.toContain('s3cret');
    expect(app.logs.filter((line) => line.includes('\n'))).toEqual([]);
  });

  it('let no failing listener change a decision, or end the process', async () => {
    const file = new URL('failing-listeners.fixture.ts', import.meta.url);
    const app = await spawnFixture(file, { args: [adapter] });
    try {
      const status = async (sent = {}) => (await fetch(`${app.url}/user`, sent)).status;
      for (let round = 0; round < 2; round++) {
        expect([await status(), await status(authorization('Bearer good'))]).toEqual([401, 200]);
      }
      expect(app.process.exitCode).toBeNull();
    } finally {
      await app.stop();
    }
  });
});

describe('SecurityManager.events', () => {
  it("reports the manager's and the subject's own acts, and completes with the app", async () => {
    const { app, security } = await startContext({ realms: [realmOf('db', null)] });
    const all = firstValueFrom(security.events.pipe(toArray()));
    await security.invalidate(7);
    await security.invalidateAll();
    await security.logoutEverywhere('bob');
    const subject = await security.subjectFor('alice', { tenant: 'acme' });
    await subject.runAs('bob');
    expect(() => subject.checkRoles('admin')).toThrow('Forbidden');
    await app.close();

    const who = { principal: 'bob', realPrincipal: 'alice', tenant: 'acme' };
    expect(await all).toEqual([
      { type: 'invalidation', principal: '7' },
      { type: 'invalidation' },
      { type: 'logout', principal: 'bob', everywhere: true },
      { type: 'run-as', ...who },
      {
        type: 'denial',
        kind: 'forbidden',
        reason: 'checkRoles("admin")',
        target: 'the app',
        ...who,
      },
    ]);
  });

  it('logs a failing listener, and keeps it and the others subscribed', async () => {
    const { security, logs } = await startContext({});
    const heard: string[] = [];
    const failing = (name: string) => () => {
      heard.push(name);
      throw new Error(name);
    };
    security.events.subscribe(failing('plain'));
    security.events.subscribe({ next: async () => failing('async')() });
    security.events.pipe(filter(Boolean), map(String), share()).subscribe(failing('piped'));
    await security.invalidateAll();
    await security.invalidateAll();
    expect(heard).toEqual(['plain', 'async', 'piped', 'plain', 'async', 'piped']);
    expect(logs.filter((line) => line.startsWith('error: A listener'))).toHaveLength(6);
  });

  it('keeps to rxjs for unsubscribing, and for errors in operators', async () => {
    const { security } = await startContext({});
    const heard: string[] = [];
    security.events.subscribe(() => heard.push('unsubscribed')).unsubscribe();
    security.events.pipe(take(1)).subscribe(() => heard.push('once'));
    const failing = security.events.pipe(
      mergeMap(down),
      tap(() => heard.push('never')),
    );
    failing.subscribe({ error: ({ message }) => heard.push(message) });
    await security.invalidateAll();
    await security.invalidateAll();
    expect(heard).toEqual(['once', 'database is down']);
  });

  it('calls error and completion callbacks that are given by position', async () => {
    const { app, security } = await startContext({});
    const heard: string[] = [];
    security.events.pipe(mergeMap(down)).subscribe(null, () => heard.push('error'));
    security.events.subscribe(null, null, () => heard.push('complete'));
    await security.invalidateAll();
    await app.close();
    expect(heard).toEqual(['error', 'complete']);
  });
});
