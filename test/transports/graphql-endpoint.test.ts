// @nestjs/apollo 13 answers for every path below the endpoint. Where a driver gives 404 for those,
// the denial still shows that the chain ran.
import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { outcomeOf, SERVERS, startGraphql, type GraphqlApp } from './graphql-app.js';

describe.each(SERVERS)("the chain of the endpoint's exact path, under %s", (server) => {
  let app: GraphqlApp;
  beforeAll(async () => {
    const chains = { '/graphql': 'authcBearer, perms[doc:read]', '/**': 'anon' };
    app = await startGraphql(server, { shiro: { chains } });
  });
  afterAll(() => app.close());

  const statusOf = (path: string, user?: string) =>
    app.status(path, {
      json: { query: '{ __typename }' },
      headers: user ? { authorization: `Bearer ${user}` } : {},
    });

  it.each(['/graphql', '/graphql/x', '/GraphQL/x/y'])('holds for %s', async (path) => {
    expect([await statusOf(path), await statusOf(path, 'bob')]).toEqual([401, 403]);
  });

  it('lets a permitted user by', async () => {
    expect(await statusOf('/graphql', 'alice')).toBe(200);
    expect(await statusOf('/graphql/x', 'alice')).toBe(404);
  });

  it('leaves alone a path that only begins with the same letters', async () => {
    expect(await statusOf('/graphql-docs')).toBe(404);
  });
});

it.each([
  [true, '/api/graphql', '/graphql'],
  [false, '/graphql', '/api/graphql'],
])(
  'with useGlobalPrefix %s, what is below %s meets its chain',
  async (useGlobalPrefix, endpoint, other) => {
    const app = await startGraphql('Apollo on Express', {
      graphql: { useGlobalPrefix },
      shiro: { chains: { [endpoint]: 'authcBearer' } },
      prepare: (each) => each.setGlobalPrefix('api'),
    });
    const statusBelow = (path) => app.status(`${path}/x`, { json: { query: '{ __typename }' } });
    const statuses = Promise.all([statusBelow(endpoint), statusBelow(other)]);
    expect(await statuses.finally(app.close)).toEqual([401, 404]);
  },
);

it('a GraphQL context that has outlived its request lends its user to nobody', async () => {
  let first: object | undefined;
  const context = ({ req }) => (first ??= { req });
  const app = await startGraphql('Apollo on Express', { graphql: { context } });
  try {
    const ask = async (headers) => outcomeOf(await app.post('{ q_read }', headers));
    expect(await ask({ authorization: 'Bearer alice' })).toBe('read');
    expect(await ask({})).toBe('INTERNAL_SERVER_ERROR');
  } finally {
    await app.close();
  }
});
