import { afterAll, afterEach, beforeAll, describe, expect, it } from '@jest/globals';
import { bearer, logIn } from './directory.js';
import { outcomeOf, SERVERS, startGraphql, type GraphqlApp, type Opening } from './graphql-app.js';
import { until } from './until.js';

const FOREIGN = 'https://elsewhere.test';

describe.each(SERVERS)('%s over graphql-ws', (server) => {
  let app: GraphqlApp;
  const whoami = async (opening: Opening) =>
    outcomeOf(await app.overSocket('subscription { s_whoami }', opening));

  const streams: { close(): unknown }[] = [];
  afterEach(async () => {
    await Promise.all(streams.splice(0).map((stream) => stream.close()));
    app.feed.removeAllListeners();
  });

  async function listen(opening: Opening, selection = 'title') {
    const before = app.feed.listenerCount('news');
    const stream = app.subscribe(`subscription { news { ${selection} } }`, opening);
    streams.push(stream);
    await until(() => app.feed.listenerCount('news') > before);
    return stream;
  }

  describe('with no chain', () => {
    beforeAll(async () => {
      const identify = ({ headers }) => headers['x-proxy-user'];
      const graphql = { fieldResolverEnhancers: ['guards', 'interceptors'] };
      app = await startGraphql(server, { graphql, shiro: { identify } });
    });
    afterAll(() => app.close());

    it('takes a bearer token from the header or the connection parameters', async () => {
      expect(await whoami({ headers: bearer('alice') })).toBe('alice');
      expect(await whoami({ params: { token: 'alice' } })).toBe('alice');
      expect(await whoami({ params: { authorization: 'Bearer alice' } })).toBe('alice');
      expect(await whoami({ params: { Authorization: 'Bearer alice' } })).toBe('alice');
      expect(await whoami({ params: { headers: bearer('alice') } })).toBe('alice');
      expect(await whoami({ params: { token: { principal: 'alice' } } })).toBe('guest');
    });

    it('takes a session cookie from its own origin only', async () => {
      const cookie = await logIn(app, 'alice');
      const origin = `http://127.0.0.1:${app.port}`;
      expect(await whoami({ headers: { cookie, origin } })).toBe('alice');
      expect(await whoami({ headers: { cookie, origin: FOREIGN } })).toBe('guest');
    });

    it('does not let connection parameters pass the origin check', async () => {
      const headers = { cookie: await logIn(app, 'alice'), origin: FOREIGN };
      const claim = { 'sec-fetch-site': 'same-origin' };
      expect(await whoami({ headers, params: claim })).toBe('guest');
      expect(await whoami({ headers, params: { headers: claim } })).toBe('guest');
    });

    it('shows identify the headers of the handshake, and no connection parameter', async () => {
      const claim = { 'x-proxy-user': 'alice' };
      expect(await whoami({ headers: claim })).toBe('alice');
      expect(await whoami({ params: claim })).toBe('guest');
    });

    it.each(['a revocation', 'a logout', 'the expiry of its token'])(
      'ends a subscription after %s',
      async (cause) => {
        const user = app.directory.addReader();
        const headers = cause === 'a logout' ? { cookie: await logIn(app, user) } : bearer(user);
        const [ending, lasting] = [
          await listen({ headers }),
          await listen({ headers: bearer('alice') }),
        ];
        app.feed.emit('news', 'first');
        expect(outcomeOf((await ending.next())!)).toBe('first');

        if (cause === 'a logout') await app.send('/logout', { method: 'POST', headers });
        else if (cause === 'a revocation') {
          app.directory.grants.set(user, []);
          await app.security.invalidate(user);
        } else app.directory.expired.add(user);
        app.feed.emit('news', 'second');
        expect(await ending.next()).toBeUndefined();
        expect([await lasting.next(), await lasting.next()].map(outcomeOf)).toEqual([
          'first',
          'second',
        ]);
        await until(() => app.feed.listenerCount('news') === 1);
      },
    );

    it("decides an event's fields for the subscriber, not for the publisher", async () => {
      const user = app.directory.addReader();
      const stream = await listen({ params: { token: user } }, 'f_whoami f_edit(id: "7")');
      await app.post('mutation { publish }', bearer('alice'));
      expect((await stream.next())!.data.news).toEqual({ f_whoami: user, f_edit: null });
    });

    it("runs a service that an event's field calls as the subscriber", async () => {
      const stream = await listen({ params: { token: 'alice' } }, 'f_viaService');
      await app.post('mutation { publish }', bearer('bob'));
      expect(outcomeOf((await stream.next())!)).toBe('viaService');
    });
  });

  describe('with guards but no interceptors on field resolvers', () => {
    const VIA_SERVICE = '{ doc { f_viaService } }';
    beforeAll(async () => void (app = await startGraphql(server)));
    afterAll(() => app.close());

    it('decides a field resolver', async () => {
      const query = '{ doc { f_whoami f_read f_edit(id: "8") } }';
      const { data } = await app.overSocket(query, { params: { token: 'alice' } });
      expect(data.doc).toEqual({ f_whoami: 'alice', f_read: 'read', f_edit: null });
    });

    it("does not run a field's service as the owner of a cookie that a foreign page sent", async () => {
      const headers = { cookie: await logIn(app, 'alice'), origin: FOREIGN };
      expect(outcomeOf(await app.overSocket(VIA_SERVICE, { headers }))).toBe('UNAUTHENTICATED');
    });

    it("does not run a field's service as a user who has logged out", async () => {
      const headers = { cookie: await logIn(app, 'alice') };
      const stream = app.subscribe(VIA_SERVICE, { headers });
      await stream.next();
      await app.send('/logout', { method: 'POST', headers });
      expect(outcomeOf(await stream.also(VIA_SERVICE).finally(stream.close))).toBe(
        'UNAUTHENTICATED',
      );
    });
  });

  describe('with a chain on the endpoint', () => {
    const chains = { '/graphql': 'authcBearer, perms[doc:read]' };
    beforeAll(async () => {
      app = await startGraphql(server, { shiro: { chains } });
    });
    afterAll(() => app.close());

    it.each(['subscription { s_open }', '{ q_open }', 'mutation { m_open }'])(
      'holds %s to the chain',
      async (query) => {
        const ask = async (user?: string) =>
          outcomeOf(await app.overSocket(query, { headers: bearer(user) }));
        // Fastify routes an upgrade like any request, so there the chain refuses the socket itself.
        expect(await ask()).toMatch(/UNAUTHENTICATED|401/);
        expect(await ask('bob')).toMatch(/FORBIDDEN|403/);
        expect(await ask('alice')).toBe('open');
      },
    );

    it('holds an open socket to a chain that has been replaced', async () => {
      const stream = await listen({ headers: bearer('alice') });
      try {
        await app.security.replaceChains({ '/graphql': 'noAccess' });
        app.feed.emit('news', 'first');
        expect(await stream.next()).toBeUndefined();
        expect(outcomeOf(await stream.also('{ q_open }'))).toBe('FORBIDDEN');
      } finally {
        await app.security.replaceChains(chains);
      }
    });

    it('holds introspection to the chain', async () => {
      const query = '{ __schema { queryType { name } } }';
      expect(outcomeOf(await app.overSocket(query, { headers: bearer('alice') }))).toBe('Query');
      expect((await app.overSocket(query)).data).toBeUndefined();
    });
  });

  it('identifies the caller where the context option passes the handshake on as req', async () => {
    const graphql =
      server === 'Mercurius'
        ? { subscription: { context: (_, req) => ({ req }) } }
        : { context: (given) => ({ req: given.extra?.request ?? given.req ?? given }) };
    app = await startGraphql(server, { graphql });
    try {
      expect(await whoami({ headers: bearer('alice') })).toBe('alice');
      expect(await whoami({})).toBe('guest');
    } finally {
      await app.close();
    }
  });
});

it("runs the app's own onSubscribe under Apollo, after a chain that takes the token from the parameters", async () => {
  let calls = 0;
  const app = await startGraphql('Apollo on Express', {
    shiro: { chains: { '/graphql': 'authcBearer' } },
    graphql: { subscriptions: { 'graphql-ws': { onSubscribe: () => void calls++ } } },
  });
  const ask = async (token?: string) =>
    outcomeOf(await app.overSocket('{ q_open }', { params: { token } }));
  expect(await Promise.all([ask(), ask('bob')]).finally(app.close)).toEqual([
    'UNAUTHENTICATED',
    'open',
  ]);
  expect(calls).toBe(1);
});
