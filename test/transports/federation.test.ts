import { describe, expect, it } from '@jest/globals';
import { ApolloServerPluginInlineTraceDisabled } from '@apollo/server/plugin/disabled';
import { ApolloFederationDriver } from '@nestjs/apollo';
import { Query, ResolveReference, Resolver } from '@nestjs/graphql';
import { Public, RequiresPermissions } from 'nestjs-shiro';
import { keyTable } from '../keys/keys.js';
import { closingAfterEach } from '../support/short-lived.js';
import { startGraphql } from './graphql-app.js';

const typeDefs = `
  type Doc @key(fields: "id") { id: ID!, title: String }
  type Note @key(fields: "id") { id: ID!, title: String }
  type Query { open: String }`;

@Resolver('Doc')
class Docs {
  @Query('open') @Public() open() {}
  @ResolveReference() @RequiresPermissions('doc:read:{id}') find({ id }) {
    return { id, title: 'passed' };
  }
}

@Resolver('Note')
class Notes {
  @ResolveReference() find({ id }) {
    return { id, title: 'passed' };
  }
}

const keys = keyTable({ header: 'X-Api-Key' });
const grants = { name: 'grants', getAuthorizationInfo: () => ({ permissions: ['doc:read:1,2'] }) };
const keyWith = (limitTo?: object) => ({
  'x-api-key': keys.issue({ principal: 'ann', limitTo }).key,
});
const limitedKey = () => keyWith({ permissions: ['doc:read:1'] });

describe.each(['Apollo on Express', 'Apollo on Fastify'] as const)('a subgraph of %s', (server) => {
  const startServer = closingAfterEach(startGraphql);

  /** Gives a function that asks for an entity, as a federation gateway does. */
  async function startSubgraph(shiro = {}) {
    const { post } = await startServer(server, {
      style: 'schema first',
      graphql: {
        typeDefs,
        driver: ApolloFederationDriver,
        subscriptions: undefined,
        plugins: [ApolloServerPluginInlineTraceDisabled()],
      },
      providers: [Docs, Notes],
      shiro: { realms: [grants, keys.realm], ...shiro },
    });
    return async (type: string, id: number, headers = {}) => {
      const entities = `_entities(representations: [{ __typename: "${type}", id: "${id}" }])`;
      const { data, errors } = await post(`{ ${entities} { ... on ${type} { title } } }`, headers);
      return errors?.[0].extensions.code ?? data._entities[0].title;
    };
  }

  it('fills the rule of a reference resolver from the reference', async () => {
    const ask = await startSubgraph();
    expect(await ask('Doc', 2, keyWith())).toBe('passed');
    expect(await ask('Doc', 3, keyWith())).toBe('FORBIDDEN');
    expect(await ask('Doc', 2)).toBe('UNAUTHENTICATED');
  });

  it("keeps a key's limit", async () => {
    const ask = await startSubgraph();
    expect(await ask('Doc', 1, limitedKey())).toBe('passed');
    expect(await ask('Doc', 2, limitedKey())).toBe('FORBIDDEN');
  });

  it('refuses a limited login an unmarked reference resolver under "need-grant"', async () => {
    const ask = await startSubgraph({
      limitedLogins: 'need-grant',
      chains: { '/graphql': 'authc' },
    });
    expect(await ask('Note', 1, keyWith())).toBe('passed');
    expect(await ask('Note', 1, limitedKey())).toBe('FORBIDDEN');
    expect(await ask('Doc', 1, limitedKey())).toBe('passed');
  });
});
