import { on } from 'node:events';
import { expect, it } from '@jest/globals';
import { Query, Resolver, Subscription } from '@nestjs/graphql';
import { Public, RequiresPermissions } from 'nestjs-shiro';
import { SERVERS, startGraphql } from '../transports/graphql-app.js';
import { Feed } from '../transports/graphql-resolvers.js';
import { until } from '../transports/until.js';

@Resolver()
class News {
  constructor(private readonly feed: Feed) {}

  @Query(() => String) @Public() ping() {}

  @Subscription(() => String, { resolve: ([title]) => title })
  @RequiresPermissions('news:read')
  news() {
    return on(this.feed, 'news');
  }
}

it.each(SERVERS)(
  "a user's subscription ends with their login, and a guest's goes on: %s",
  async (server) => {
    let isKnown = true;
    const app = await startGraphql(server, {
      providers: [News],
      shiro: {
        guestPermissions: ['news:read'],
        identify: ({ headers }) => (isKnown && headers['x-user']) || undefined,
      },
    });
    const streams = [{ 'x-user': 'mia' }, {}].map((headers: any) =>
      app.subscribe('subscription { news }', { headers }),
    );
    const next = (title: string) => {
      app.feed.emit('news', title);
      return Promise.all(streams.map(async (stream) => (await stream.next())?.data?.news));
    };
    try {
      await until(() => app.feed.listenerCount('news') === 2);
      expect(await next('first')).toEqual(['first', 'first']);
      isKnown = false;
      expect(await next('second')).toEqual([undefined, 'second']);
    } finally {
      await Promise.all(streams.map((stream) => stream.close()));
      await app.close();
    }
  },
);
