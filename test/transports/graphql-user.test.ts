// The endpoint's chain asks who is calling before the app's guards have run.
import { describe, expect, it } from '@jest/globals';
import { outcomeOf, SERVERS, startGraphql } from './graphql-app.js';

describe.each(SERVERS)("a global guard that changes the session's user, under %s", (server) => {
  async function outcomeAfter(user: unknown, chain: string) {
    const canActivate = (context) => {
      const { req, reply } = context.getArgByIndex(2);
      (reply?.request ?? req).changed = { user };
      return true;
    };
    const app = await startGraphql(server, {
      shiro: {
        identify: ({ changed }) => (changed ? changed.user : 'alice'),
        chains: { '/**': chain },
      },
      graphql: { allowBatchedHttpRequests: true, allowBatchedQueries: true },
      prepare: (each) => each.useGlobalGuards({ canActivate }),
    });
    try {
      const json = ['{ q_read }', '{ q_whoami }', '{ q_whoami }'].map((query) => ({ query }));
      return (await app.send('/graphql', { json })).body.map(outcomeOf);
    } finally {
      await app.close();
    }
  }

  it.each([
    ['keeps', 'alice', 'authc', ['read', 'alice', 'alice']],
    ['replaces', 'bob', 'authc', ['FORBIDDEN', 'bob', 'bob']],
    ['replaces', 'bob', 'perms[doc:read]', ['FORBIDDEN', 'FORBIDDEN', 'FORBIDDEN']],
    ['clears', undefined, 'authc', ['UNAUTHENTICATED', 'UNAUTHENTICATED', 'UNAUTHENTICATED']],
  ])(
    'counts for each operation of a batch, if it %s the user (%s, under %s)',
    async (_, user, chain, expected) => {
      expect(await outcomeAfter(user, chain)).toEqual(expected);
    },
  );
});
