import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { Controller, Sse } from '@nestjs/common';
import { IoAdapter } from '@nestjs/platform-socket.io';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import { CurrentSubject, RequiresPermissions, RequiresUser } from 'nestjs-shiro';
import { redisBackend } from 'nestjs-shiro/redis';
import { map } from 'rxjs';
import { keyTable } from '../keys/keys.js';
import { bearer, REMEMBER, startSite, type Site } from '../sessions/site.js';
import { delivers, events, feed, streamOpener } from '../streams/streams.js';
import { ADAPTERS, startApp, type TestApp } from '../support/app.js';
import { startRedis, type TestRedis } from '../support/redis.js';
import { describeWithBinary } from '../support/system.js';
import { connect } from '../transports/socket-clients.js';
import { until } from './waiting.js';

@Controller()
class Streams {
  @Sse(['events', 'filtered', 'stateless']) @RequiresUser() events() {
    return events();
  }

  @Sse(['docs', 'docs/as-bob']) @RequiresPermissions('doc:read') docs() {
    return events();
  }

  @Sse('as-bob') @RequiresUser() asBob(@CurrentSubject() subject) {
    return feed.pipe(map(() => ({ data: subject.principal })));
  }
}

@WebSocketGateway()
class Gateway {
  @SubscribeMessage('who') @RequiresUser() who(@CurrentSubject() subject) {
    return { event: 'answer', data: subject.principal };
  }
}

describeWithBinary('redis-server')('what is open on another instance', (binary) => {
  let redis: TestRedis;
  beforeAll(async () => void (redis = await startRedis({ binary })));
  afterAll(() => redis.stop());

  describe.each([
    [ADAPTERS[0], true],
    [ADAPTERS[1], 'X-Token'],
  ] as const)('on %s, with session.header: %j', (adapter, header) => {
    let site: Site, other: TestApp;
    let filterRuns = 0;
    const keys = keyTable({ header: 'X-Key' });
    const open = streamOpener(() => other);
    const sending = (token: string) =>
      header === true ? bearer(token).headers : { 'x-token': token };
    const endAllOf = async (name: string) => {
      for (const { id } of await site.security.sessionsOf(name)) await site.security.endSession(id);
    };

    beforeAll(async () => {
      const shared = () => ({
        backend: redisBackend({ url: redis.url, prefix: `${adapter}:` }),
        session: { header },
      });
      site = await startSite(adapter, shared());
      other = await startApp({
        adapter,
        controllers: [Streams],
        providers: [Gateway],
        prepare: (app) => app.useWebSocketAdapter(new IoAdapter(app)),
        shiro: {
          ...shared(),
          realms: [{ getAuthorizationInfo: () => ({ permissions: ['doc'] }) }, keys.realm],
          filters: {
            asBob: {
              isAccessAllowed: async (context) => (
                filterRuns++,
                await (await context.subject()).runAs('bob'),
                true
              ),
            },
          },
          chains: {
            '/filtered': 'authcBearer',
            '/stateless': 'noSessionCreation, user',
            '/as-bob': 'asBob',
            '/docs/as-bob': 'asBob',
          },
        },
      });
      for (const each of [site, other])
        await until(() => each.security.sessionsOf('a').catch(() => false));
    });
    afterAll(() => Promise.all([site.close(), other.close()]));

    /** The headers of a login, and how to end it. */
    const LOGINS = {
      async 'a token'() {
        const name = site.accounts.add();
        return { name, headers: sending(await site.tokenFor(name)), end: () => endAllOf(name) };
      },
      async 'a cookie with remember-me'() {
        const name = site.accounts.add();
        const { cookies } = await site.loggedIn(name, { rememberMe: true });
        const cookie = [...cookies].map((each) => each.join('=')).join('; ');
        return { name, headers: { cookie }, end: () => endAllOf(name) };
      },
      async 'a key'() {
        const { key, revoke } = keys.issue({ principal: 'robot' });
        return { name: 'robot', headers: { 'x-key': key }, end: revoke };
      },
    };

    describe.each(Object.entries(LOGINS))('with %s', (_, logIn) => {
      it.each(['/events', '/filtered'])('the stream %s ends with it', async (path) => {
        const { headers, end } = await logIn();
        const stream = await open(path, headers);
        expect([await delivers(stream), await delivers(stream)]).toEqual([true, true]);
        await end();
        expect(await delivers(stream)).toBe(false);
        expect(await other.status(path, { headers })).toBe(401);
      });

      it("a socket's next message is refused", async () => {
        const { name, headers, end } = await logIn();
        const socket = await connect('socket.io', other.port, { headers });
        const before = await socket.ask('who');
        await end();
        expect([before, await socket.ask('who').finally(socket.close)]).toEqual([
          name,
          'UNAUTHENTICATED',
        ]);
      });
    });

    it.each<[string, (key: string) => object]>([
      ['/filtered', (key) => bearer(key, { 'x-key': 'shiro_key_x' }).headers],
      ['/filtered', (key) => bearer(key, { 'x-key': key }).headers],
      ['/filtered', (key) => bearer(key, { 'x-token': 'shiro_session_x' }).headers],
      [
        '/events',
        (key) =>
          bearer(header === true ? 'shiro_key_x' : 'shiro_session_x', { 'x-key': key }).headers,
      ],
    ])('the stream %s ends with its key, whatever else was sent (%#)', async (path, headersFor) => {
      const { key, revoke } = keys.issue({ principal: 'robot' });
      const stream = await open(path, headersFor(key));
      expect(await delivers(stream)).toBe(true);
      revoke();
      expect(await delivers(stream)).toBe(false);
    });

    it('a stream ends with a token that was sent twice', async () => {
      const name = site.accounts.add();
      const token = await site.tokenFor(name);
      const stream = await open('/filtered', bearer(token, { 'x-token': token }).headers);
      expect(await delivers(stream)).toBe(true);
      await endAllOf(name);
      expect(await delivers(stream)).toBe(false);
    });

    it('a stream that is only remembered, with no session, ends with its series', async () => {
      const name = site.accounts.add();
      const { cookies } = await site.loggedIn(name, { rememberMe: true });
      const stream = await open('/stateless', { cookie: `${REMEMBER}=${cookies.get(REMEMBER)}` });
      expect([await delivers(stream), await delivers(stream)]).toEqual([true, true]);
      await endAllOf(name);
      expect(await delivers(stream)).toBe(false);
    });

    it('a stream ends with a key that came as a bearer token', async () => {
      const { key, revoke } = keys.issue({ principal: 'robot' });
      const stream = await open('/filtered', bearer(key).headers);
      expect(await delivers(stream)).toBe(true);
      revoke();
      expect(await delivers(stream)).toBe(false);
    });

    it.each(['/docs', '/docs/as-bob'])("%s ends when its key's limit is narrowed", async (path) => {
      const row = { principal: 'robot', limitTo: { permissions: ['doc:read'] } };
      const stream = await open(path, { 'x-key': keys.issue(row).key });
      expect(await delivers(stream)).toBe(true);
      row.limitTo = { permissions: [] };
      expect(await delivers(stream)).toBe(false);
    });

    it("a key's stream goes on as the user that it runs as, until the key is revoked", async () => {
      const { key, revoke } = keys.issue({ principal: 'robot' });
      filterRuns = 0;
      const stream = await open('/as-bob', { 'x-key': key });
      for (let count = 0; count < 3; count++) await delivers(stream);
      expect(filterRuns).toBe(1);
      revoke();
      expect([await delivers(stream), stream.data]).toEqual([false, ['bob', 'bob', 'bob']]);
    });

    it("a browser's socket brings a token or a key in its parameters", async () => {
      const name = site.accounts.add();
      for (const token of [await site.tokenFor(name), keys.issue({ principal: name }).key]) {
        const opening = { auth: { token }, headers: { origin: 'https://elsewhere.example' } };
        const socket = await connect('socket.io', other.port, opening);
        expect(await socket.ask('who').finally(socket.close)).toBe(name);
      }
    });

    it.each(['/events', '/filtered'])(
      'the events of %s do not keep an idle token alive',
      async (path) => {
        const name = site.accounts.add();
        const stream = await open(path, sending(await site.tokenFor(name)));
        const before = await site.security.sessionsOf(name);
        await new Promise((resolve) => setTimeout(resolve, 1100));
        expect(await delivers(stream)).toBe(true);
        expect(await site.security.sessionsOf(name)).toEqual(before);
      },
    );
  });
});
