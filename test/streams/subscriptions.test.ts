import { AsyncResource } from 'node:async_hooks';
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
import { on } from 'node:events';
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
    type Query { ping: String }
    type Subscription { items: Item }`;

  @Resolver('Item')
  class Items {
    constructor(private readonly feed: Feed) {}

    @Subscription('items', { resolve: () => ({}) })
    @RequiresPermissions('doc:read')
    async items(@CurrentSubject() subject) {
      await subject.runAs('bob');
      return on(this.feed, 'news');
    }

    @ResolveField('who') who(@CurrentSubject() subject) {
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
});
