import { AsyncResource } from 'node:async_hooks';
import { expect, it } from '@jest/globals';
import { Args, Query, ResolveField, Resolver, Subscription } from '@nestjs/graphql';
import { CurrentSubject, Public, RequiresPermissions, RequiresUser } from 'nestjs-shiro';
import { on } from 'node:events';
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

it.each(SERVERS)(
  "keeps a resolver's runAs for its events, and ends with the real user: %s",
  async (server) => {
    const typeDefs = `
    type Item { who: String, secret: String }
    type Query { ping: String }
    type Subscription { items(as: String): Item }`;

    @Resolver('Item')
    class Items {
      constructor(private readonly feed: Feed) {}

      @Subscription('items', { resolve: () => ({}) })
      @RequiresPermissions('doc:read')
      async items(@CurrentSubject() subject, @Args('as') as) {
        if (as) await subject.runAs(as);
        return on(this.feed, 'news');
      }

      @ResolveField('who') @RequiresUser() who(@CurrentSubject() subject) {
        return subject.principal;
      }

      @ResolveField('secret') @RequiresPermissions('doc:read') secret() {
        return 'told';
      }
    }

    const app = await startGraphql(server, {
      style: 'schema first',
      graphql: { typeDefs },
      providers: [Items],
    });
    const stream = app.subscribe('subscription { items(as: "bob") { who secret } }', {
      params: { token: 'alice' },
    });
    try {
      const asHerself = stream.also('subscription { items { who secret } }');
      await until(() => app.feed.listenerCount('news') === 2);
      app.feed.emit('news');
      expect([(await stream.next())!.data.items, (await asHerself).data.items]).toEqual([
        { who: 'bob', secret: null },
        { who: 'alice', secret: 'told' },
      ]);
      await app.security.invalidate('alice');
      app.feed.emit('news');
      expect(await stream.next()).toBeUndefined();
    } finally {
      await stream.close();
      await app.close();
    }
  },
);
