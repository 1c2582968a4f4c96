import { ApolloDriver } from '@nestjs/apollo';
import { GraphQLModule } from '@nestjs/graphql';
import { MercuriusDriver } from '@nestjs/mercurius';
import { createClient } from 'graphql-ws';
import type { ShiroOptions } from 'nestjs-shiro';
import { WebSocket } from 'ws';
import { startApp, type AppSetup, type TestApp } from '../support/app.js';
import { Archive, Directory, LoginController } from './directory.js';
import { Feed, RESOLVERS, typeDefs } from './graphql-resolvers.js';

export const SERVERS = ['Apollo on Express', 'Apollo on Fastify', 'Mercurius'] as const;

export interface GraphqlSetup extends AppSetup {
  style?: keyof typeof RESOLVERS;
  graphql?: object;
  shiro?: ShiroOptions<any>;
}

export interface Result {
  data?: any;
  errors?: any[];
}

export interface Opening {
  headers?: Record<string, string>;
  params?: Record<string, unknown>;
  variables?: Record<string, unknown>;
}

export type GraphqlApp = Awaited<ReturnType<typeof startGraphql>>;

export async function startGraphql(server: (typeof SERVERS)[number], setup: GraphqlSetup = {}) {
  const { style = 'code first', graphql, shiro, providers = RESOLVERS[style], ...rest } = setup;
  const directory = new Directory();
  const driver =
    server === 'Mercurius'
      ? { driver: MercuriusDriver, subscription: { fullWsTransport: true } }
      : { driver: ApolloDriver, subscriptions: { 'graphql-ws': true } };
  const app = await startApp({
    adapter: server === 'Apollo on Express' ? 'express' : 'fastify',
    imports: [
      GraphQLModule.forRoot<any>({
        ...driver,
        ...(style === 'code first' ? { autoSchemaFile: true } : { typeDefs }),
        fieldResolverEnhancers: ['guards'],
        ...graphql,
      }),
    ],
    controllers: [LoginController],
    providers: [Archive, Feed, ...providers],
    shiro: { realms: [directory], authSchemes: ['bearer'], ...shiro },
    ...rest,
  });
  return Object.assign(app, {
    directory,
    feed: app.app.get(Feed),
    post: async (query: string, headers = {}): Promise<Result> =>
      (await app.send('/graphql', { json: { query }, headers })).body,
    subscribe: (query: string, opening?: Opening) => subscribe(app, query, opening),
    /** The first result of an operation over a socket of its own. */
    async overSocket(query: string, opening?: Opening): Promise<Result> {
      const stream = subscribe(app, query, opening);
      try {
        return (await stream.next())!;
      } finally {
        await stream.close();
      }
    },
  });
}

function subscribe(app: TestApp, query: string, { headers, params, variables }: Opening = {}) {
  const client = createClient({
    url: `ws://127.0.0.1:${app.port}/graphql`,
    connectionParams: params,
    retryAttempts: 0,
    lazy: false,
    onNonLazyError: () => undefined,
    webSocketImpl: class extends WebSocket {
      constructor(url: string, protocol: string) {
        super(url, protocol, { headers });
      }
    },
  });
  const results = client.iterate({ query, variables });
  const nextOf = (stream: typeof results): Promise<Result> =>
    stream.next().then(
      ({ value }) => value,
      (error) => ({
        errors: Array.isArray(error) ? error : [{ message: error.reason ?? error.message }],
      }),
    );
  return {
    /** `undefined` once the server has ended the operation. */
    next: (): Promise<Result | undefined> => nextOf(results),
    /** Another operation on the same socket. */
    also: (query: string, variables?) => nextOf(client.iterate({ query, variables })),
    close: () => Promise.resolve(client.dispose()).catch(() => undefined),
  };
}

/** The one value in a result, or the code of its error, or else the error's message. */
export function outcomeOf({ data, errors }: Result): string {
  // Nest's Apollo driver has no code for this status, and gives the status instead.
  if (errors?.[0].extensions?.status === 503) return 'SERVICE_UNAVAILABLE';
  if (errors) return errors[0].extensions?.code ?? errors[0].message;
  let value = data;
  while (typeof value === 'object' && value !== null) value = Object.values(value)[0];
  return value;
}
