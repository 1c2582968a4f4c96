import { AsyncResource } from 'node:async_hooks';
import { setImmediate as aTurn } from 'node:timers/promises';
import { describe, expect, it } from '@jest/globals';
import {
  Args,
  GraphQLSchemaHost,
  Query,
  ResolveField,
  Resolver,
  Subscription,
} from '@nestjs/graphql';
import { parse } from 'graphql';
import { CurrentSubject, Public, RequiresPermissions, RequiresUser } from 'nestjs-shiro';
import { EventEmitter, on, once } from 'node:events';
import { closingAfterEach } from '../support/short-lived.js';
import { Archive } from '../transports/directory.js';
import { SERVERS, startGraphql } from '../transports/graphql-app.js';
import { Feed } from '../transports/graphql-resolvers.js';
import { until } from '../transports/until.js';

it.each(SERVERS)("follows a revocation inside a subscription's producer: %s", async (server) => {
  let fetch: () => Promise<string>;

  @Resolver()
  class News {
    constructor(private readonly archive: Archive) {}

    @Query(() => String) @Public() ping() {}

    @Subscription(() => String) @RequiresUser() news() {
      fetch = AsyncResource.bind(() => this.archive.fetch().catch(() => 'denied'));
      const silent = { next: () => new Promise(() => undefined) };
      return { [Symbol.asyncIterator]: () => silent };
    }
  }

  const app = await startGraphql(server, { providers: [News] });
  const stream = app.subscribe('subscription { news }', { params: { token: 'alice' } });
  try {
    await until(() => fetch);
    expect(await fetch!()).toBe('viaService');
    app.directory.grants.set('alice', []);
    await app.security.invalidate('alice');
    expect(await fetch!()).toBe('denied');
  } finally {
    await stream.close();
    await app.close();
  }
});

describe.each(SERVERS)("a runAs in a subscription's resolver, on %s", (server) => {
  const typeDefs = `
    input Filter { as: String, limit: Int }
    type Item { who: String, secret: String }
    type Query { ping: String }
    type Subscription { items(filter: Filter): Item, generated(filter: Filter): Item, changing(filter: Filter): Item, plain(filter: Filter): Item }`;
  const resolve = () => ({});

  @Resolver('Item')
  class Items {
    constructor(private readonly feed: Feed) {}

    @Subscription('items', { resolve })
    @RequiresPermissions('doc:read')
    async items(@CurrentSubject() subject, @Args('filter') filter) {
      filter.limit ??= 10;
      if (filter.as) await subject.runAs(filter.as);
      return on(this.feed, 'news');
    }

    @Subscription('generated', { resolve })
    @RequiresPermissions('doc:read')
    async *generated(@CurrentSubject() subject, @Args('filter') filter) {
      yield* await this.items(subject, filter);
    }

    @Subscription('changing', { resolve: (_, { filter }) => ((filter.limit = 3), {}) })
    @RequiresPermissions('doc:read')
    changing(@CurrentSubject() subject, @Args('filter') filter) {
      return this.items(subject, filter);
    }

    @Subscription('plain', { resolve }) @RequiresUser() plain() {
      return on(this.feed, 'news');
    }

    @ResolveField('who') @Public() who(@CurrentSubject() subject) {
      return subject.principal;
    }

    @ResolveField('secret') @RequiresPermissions('doc:read') secret() {
      return 'told';
    }
  }

  const start = closingAfterEach(startGraphql);
  const startWith = (graphql = {}) =>
    start(server, { style: 'schema first', graphql: { typeDefs, ...graphql }, providers: [Items] });
  const queryOf = (field: string) =>
    `subscription ($filter: Filter) { item: ${field}(filter: $filter) { who secret } }`;
  const [asBob, asAlice] = [
    { who: 'bob', secret: null },
    { who: 'alice', secret: 'told' },
  ];

  it.each([
    ['items', asBob],
    ['generated', asBob],
    ['changing', { who: null, secret: null }],
  ])('holds for the events of %s, and ends with the real user', async (field, item) => {
    const app = await startWith();
    const stream = app.subscribe(queryOf(field), {
      params: { token: 'alice' },
      variables: { filter: { as: 'bob' } },
    });
    try {
      await until(() => app.feed.listenerCount('news') === 1);
      app.feed.emit('news');
      expect((await stream.next())!.data.item).toEqual(item);
      await app.security.invalidate('alice');
      app.feed.emit('news');
      expect(await stream.next()).toBeUndefined();
    } finally {
      await stream.close();
    }
  });

  it('does not reach another subscription that has the same context and document', async () => {
    const [shared, parsed] = [{}, parse(queryOf('items'))];
    // Under Mercurius, the driver decides what is shared.
    const onSubscribe = (context, _, { query, variables }) => ({
      schema: app.app.get(GraphQLSchemaHost).schema,
      document: query === queryOf('items') ? parsed : parse(query),
      variableValues: variables,
      contextValue: Object.assign(shared, { req: context }),
    });
    const app = await startWith(
      server === 'Mercurius' ? {} : { subscriptions: { 'graphql-ws': { onSubscribe } } },
    );
    const variables = { filter: { as: 'bob' } };
    const stream = app.subscribe(queryOf('items'), { params: { token: 'alice' }, variables });
    try {
      await until(() => app.feed.listenerCount('news') === 1);
      const others = [
        stream.also(queryOf('items'), { filter: {} }),
        stream.also(queryOf('items'), variables),
        stream.also(queryOf('plain'), variables),
      ];
      await until(() => app.feed.listenerCount('news') === 4);
      app.feed.emit('news');
      const results = await Promise.all([stream.next(), ...others]);
      expect(results.map((each) => each!.data.item)).toEqual([asBob, asAlice, asBob, asAlice]);
    } finally {
      await stream.close();
    }
  });
});

describe.each(SERVERS)('a nested field that no guard runs for, on %s', (server) => {
  const start = closingAfterEach(startGraphql);
  const typeDefs = `
    type Item { who: String }
    input Filter { limit: Int }
    type Query { one: Item }
    type Subscription { items: Item, plain: Item, slow: Item, room(id: String): Item, changing(filter: Filter): Item }`;

  const gate = new EventEmitter();
  let nextInRoom, lastRoom;

  @Resolver('Item')
  class Items {
    constructor(private readonly feed: Feed) {}

    @Subscription('items', { resolve: () => ({}) })
    @RequiresPermissions('doc:read')
    async items(@CurrentSubject() subject) {
      await subject.runAs('bob');
      return on(this.feed, 'news');
    }

    @Subscription('changing', { resolve: (_, { filter }) => ((filter.limit = 3), {}) })
    @RequiresUser()
    changing(@CurrentSubject() subject) {
      return this.items(subject);
    }

    @Subscription('plain', { resolve: () => once(gate, 'open').then(() => ({})) })
    @RequiresUser()
    plain() {
      return on(this.feed, 'news');
    }

    @Subscription('slow', { resolve: () => once(gate, 'open').then(() => ({})) })
    @RequiresUser()
    slow(@CurrentSubject() subject) {
      return this.items(subject);
    }

    @Subscription('room', { resolve: () => ({}) })
    @RequiresUser()
    async room(@CurrentSubject() subject, @Args('id') id) {
      await nextInRoom?.(subject);
      return (lastRoom = on(this.feed, id));
    }

    @Query('one') @RequiresUser() one() {
      return once(gate, 'open').then(() => ({}));
    }

    @ResolveField('who') who(@CurrentSubject() subject) {
      gate.emit('resolved', subject.principal);
      return `${subject.principal} ${subject.isPermitted('doc:read')}`;
    }
  }

  it.each([[[]], [['interceptors']]])(
    "has the subject of the subscription's runAs, with the enhancers %j",
    async (fieldResolverEnhancers) => {
      const graphql = { typeDefs, fieldResolverEnhancers };
      const app = await start(server, { style: 'schema first', graphql, providers: [Items] });
      const stream = app.subscribe('subscription { items { who } }', {
        params: { token: 'alice' },
      });
      try {
        await until(() => app.feed.listenerCount('news') === 1);
        app.feed.emit('news');
        expect(await stream.next()).toEqual({ data: { items: { who: 'bob false' } } });
      } finally {
        await stream.close();
      }
    },
  );

  // Under Mercurius, the driver decides what is shared.
  const context = (socket) => (socket.shared ??= { req: socket });
  const sharing = server === 'Mercurius' ? {} : { subscriptions: { 'graphql-ws': { context } } };
  const startSharing = () =>
    start(server, {
      style: 'schema first',
      graphql: { typeDefs, fieldResolverEnhancers: [], ...sharing },
      providers: [Items],
    });

  it.each([
    ['{ item: one { who } }', 'has begun'],
    ['{ item: one { who } }', 'has had an event'],
    ['subscription { item: plain { who } }', 'has begun'],
    ['subscription { item: plain { who } }', 'has had an event'],
  ])('keeps the real user in %s, when a runAs on its socket %s', async (query, when) => {
    const app = await startSharing();
    const listeners = () => app.feed.listenerCount('news');
    const stream = app.subscribe(query, { params: { token: 'alice' } });
    try {
      await until(() => (app.feed.emit('news'), gate.listenerCount('open') === 1));
      const count = listeners();
      const event = stream.also('subscription { items { who } }');
      await until(() => listeners() > count);
      if (when === 'has had an event') await (app.feed.emit('news'), event);
      gate.emit('open');
      expect((await stream.next())!.data).toEqual({ item: { who: 'alice true' } });
      app.feed.emit('news');
      expect((await event)!.data).toEqual({ items: { who: 'bob false' } });
    } finally {
      await stream.close();
      gate.removeAllListeners();
    }
  });

  const changing = 'subscription ($filter: Filter) { changing(filter: $filter) { who } }';

  it('keeps the runAs of a single subscription whose variables are changed', async () => {
    const app = await startSharing();
    const stream = app.subscribe(changing, {
      params: { token: 'alice' },
      variables: { filter: {} },
    });
    try {
      await until(() => app.feed.listenerCount('news') === 1);
      app.feed.emit('news');
      expect(await stream.next()).toEqual({ data: { changing: { who: 'bob false' } } });
    } finally {
      await stream.close();
    }
  });

  it.each([[[]], [['guards']]])(
    'keeps the runAs for an event that outlasts its subscription, with the enhancers %j',
    async (fieldResolverEnhancers) => {
      const graphql = { typeDefs, fieldResolverEnhancers };
      const app = await start(server, { style: 'schema first', graphql, providers: [Items] });
      const stream = app.subscribe('subscription { slow { who } }', { params: { token: 'alice' } });
      await until(() => app.feed.listenerCount('news') === 1);
      app.feed.emit('news');
      await until(() => gate.listenerCount('open') === 1);
      await stream.close();
      await until(() => app.feed.listenerCount('news') === 0);
      const resolved = once(gate, 'resolved');
      gate.emit('open');
      expect(await resolved).toEqual(['bob']);
    },
  );

  if (server === 'Mercurius') return;

  describe('when subscriptions share their parsed document too', () => {
    async function startPersisted() {
      const documents = {};
      const onSubscribe = (_, __, { query, variables }) => ({
        schema: app.app.get(GraphQLSchemaHost).schema,
        document: (documents[query] ??= parse(query)),
        variableValues: variables,
      });
      const subscriptions = { 'graphql-ws': { context, onSubscribe } };
      const graphql = { typeDefs, fieldResolverEnhancers: [], subscriptions };
      const app = await start(server, { style: 'schema first', graphql, providers: [Items] });
      return app;
    }
    const room = 'subscription ($id: String) { room(id: $id) { who } }';
    const params = { token: 'alice' };

    it('fails if it cannot tell whose event it is', async () => {
      const app = await startPersisted();
      const stream = app.subscribe(changing, { params, variables: { filter: {} } });
      try {
        await until(() => app.feed.listenerCount('news') === 1);
        const other = stream.also(changing, { filter: { limit: 1 } });
        await until(() => app.feed.listenerCount('news') === 2);
        app.feed.emit('news');
        const { data, errors } = (await other)!;
        expect(data).toEqual({ changing: { who: null } });
        expect(errors![0].message).toContain('Items.who cannot tell which subscription');
      } finally {
        await stream.close();
      }
    });

    it.each(['first', 'second'])('follows a revocation in an event of the %s', async (id) => {
      const app = await startPersisted();
      const stream = app.subscribe(room, { params, variables: { id: 'first' } });
      try {
        await until(() => app.feed.listenerCount('first') === 1);
        const second = stream.also(room, { id: 'second' });
        await until(() => app.feed.listenerCount('second') === 1);
        const eventOf = async (name: string) => {
          app.feed.emit(name);
          return (await (name === 'first' ? stream.next() : second))!.data.room.who;
        };
        expect(await eventOf(id === 'first' ? 'second' : 'first')).toBe('alice true');
        app.directory.grants.set('alice', []);
        await app.security.invalidate('alice');
        expect(await eventOf(id)).toBe('alice false');
      } finally {
        await stream.close();
      }
    });

    it('drops the runAs of one that has ended, for one that is still open', async () => {
      const app = await startPersisted();
      const variables = { id: 'same' };
      const stream = app.subscribe(room, { params, variables });
      try {
        await until(() => app.feed.listenerCount('same') === 1);
        nextInRoom = (subject) => subject.runAs('bob');
        void stream.also(room, variables);
        await until(() => app.feed.listenerCount('same') === 2);
        nextInRoom = undefined;
        await lastRoom.return();
        await until(() => app.feed.listenerCount('same') === 1);
        await aTurn();
        app.feed.emit('same');
        expect(await stream.next()).toEqual({ data: { room: { who: 'alice true' } } });
      } finally {
        await stream.close();
      }
    });
  });
});
