import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import type { Type } from '@nestjs/common';
import { ConfigurationError } from '../errors.js';
import type { FastifyRequest, Incoming } from './http/adapters.js';
import { loadPackage } from './optional-package.js';
import { toHandshake } from './sockets.js';

interface GraphqlWsContext {
  readonly extra?: { readonly request?: IncomingMessage };
  readonly connectionParams?: unknown;
}

interface GraphqlContext extends GraphqlWsContext {
  readonly req?: Partial<IncomingMessage> & GraphqlWsContext;
  readonly request?: FastifyRequest & { readonly ws?: boolean };
  readonly reply?: { readonly request?: object };
  readonly _connectionInit?: unknown;
}

export interface GraphqlOptions {
  readonly path?: string;
  readonly useGlobalPrefix?: boolean;
  readonly autoSchemaFile?: unknown;
  readonly fieldResolverEnhancers?: readonly string[];
}

export function endpointOf(
  { path = 'graphql', useGlobalPrefix }: GraphqlOptions,
  prefix: string,
): string {
  return `/${useGlobalPrefix ? prefix : ''}/${path}/`.replace(/\/+/g, '/').slice(0, -1) || '/';
}

/** The classes of `@ObjectType()`, which are no providers. None, if a bundle hides the package. */
export async function objectTypes(): Promise<Type[]> {
  const loaded = await loadPackage<{
    TypeMetadataStorage?: { getObjectTypesMetadata(): { target: Type }[] };
  }>('@nestjs/graphql').catch(() => undefined);
  return loaded?.TypeMetadataStorage?.getObjectTypesMetadata().map(({ target }) => target) ?? [];
}

interface Schema {
  getQueryType(): RootType;
  getMutationType(): RootType;
  getSubscriptionType(): RootType;
}

type RootType = { readonly name: string; getFields(): object } | null | undefined;

/** Such as `Mutation.publish`, less those of federation. `undefined` if there is no schema to read. */
export async function rootFields(
  instancesOf: (token: Type) => unknown[],
): Promise<string[] | undefined> {
  try {
    const { GraphQLSchemaHost } = await loadPackage<{ GraphQLSchemaHost: Type }>('@nestjs/graphql');
    const hosts = instancesOf(GraphQLSchemaHost) as { schema: Schema }[];
    if (hosts.length === 0) return undefined;
    return hosts
      .flatMap(({ schema }) => [
        schema.getQueryType(),
        schema.getMutationType(),
        schema.getSubscriptionType(),
      ])
      .flatMap((type) =>
        Object.keys(type?.getFields() ?? {})
          .filter((field) => field !== '_service' && field !== '_entities')
          .map((field) => `${type!.name}.${field}`),
      );
  } catch {
    return undefined;
  }
}

/** What the gate saw of a request. An upgrade under Apollo never meets it. */
export type GateRecord = (
  request: object,
) => { readonly upgradeHeaders?: IncomingHttpHeaders } | undefined;

/** The handshake, if the operation came over a socket: graphql-ws under Apollo, or Mercurius's own. */
export function socketOf(graphqlContext: unknown, seenByGate: GateRecord): Incoming | undefined {
  const context = (graphqlContext ?? {}) as GraphqlContext;
  const { request, req } = context;
  if (request?.ws === true) {
    // Mercurius copies connection parameters into the headers, where any page could forge one.
    const headers = { value: seenByGate(request)?.upgradeHeaders };
    if (!headers.value) throw noRequestError();
    const raw = { value: Object.create(request.raw, { headers }) as IncomingMessage };
    return toHandshake(
      Object.create(request, { headers, raw }) as FastifyRequest,
      context._connectionInit,
    );
  }
  const ws = [context, req].find((each) => each?.extra?.request);
  if (ws) return toHandshake(ws.extra!.request!, ws.connectionParams);
  const isBareUpgrade = req?.headers?.upgrade !== undefined && !seenByGate(req);
  return isBareUpgrade ? toHandshake(req as IncomingMessage, context.connectionParams) : undefined;
}

interface GraphqlPackage {
  GraphQLError: new (message: string, options: { extensions: object }) => Error;
}

type OnSubscribe = (context: object, ...rest: unknown[]) => unknown;

interface Driver {
  start(options: {
    subscriptions?: { 'graphql-ws'?: boolean | { onSubscribe?: OnSubscribe } };
  }): unknown;
}

export function isDriver(instance: unknown): instance is Driver {
  const methods = instance ? (Object.getPrototypeOf(instance) as object | null) : null;
  return methods !== null && 'start' in methods && 'subscriptionWithFilter' in methods;
}

/**
 * Puts `admit` before each operation on Apollo's socket, since introspection meets no guard. It
 * goes on the driver, which is this app's own, and not on the options, which two apps may share.
 */
export function admitSocketOperations(
  driver: Driver,
  admit: (context: object) => Promise<void>,
): void {
  const start = driver.start.bind(driver);
  driver.start = (options): unknown => {
    const given = options.subscriptions?.['graphql-ws'];
    if (!given) return start(options);
    const settings = given === true ? {} : given;
    const onSubscribe: OnSubscribe = async (context, ...rest) => {
      try {
        await admit(context);
      } catch (error) {
        const { message, extensions } = error as Error & { extensions?: object };
        if (!extensions) throw error;
        const { GraphQLError } = await loadPackage<GraphqlPackage>('graphql');
        return [new GraphQLError(message, { extensions })];
      }
      return settings.onSubscribe?.(context, ...rest);
    };
    return start({
      ...options,
      subscriptions: { ...options.subscriptions, 'graphql-ws': { ...settings, onSubscribe } },
    });
  };
}

export function requestOf(graphqlContext: unknown): object {
  const { req, reply, request } = (graphqlContext ?? {}) as GraphqlContext;
  const found = reply?.request ?? req ?? request;
  if (found) return found;
  throw noRequestError();
}

export function noRequestError(): ConfigurationError {
  return new ConfigurationError(
    'The GraphQL context does not hold the request of this operation. Make its "context" option a function that keeps "req".',
  );
}

const ARGS = '3:';

/** The names that `@Args('name')` declares, or `'any'` where the method does not spell them out. */
export function argumentNamesOf(type: Type, name: string, isCodeFirst: boolean): string[] | 'any' {
  const parameters = Reflect.getMetadata('__routeArguments__', type, name) as
    Record<string, { data?: unknown }> | undefined;
  const names = Object.entries(parameters ?? {})
    .filter(([key]) => key.startsWith(ARGS))
    .map(([, { data }]) => data);
  const isComplete =
    names.every((each) => typeof each === 'string') && (isCodeFirst || names.length > 0);
  return isComplete ? names : 'any';
}
