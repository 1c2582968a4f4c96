import { targetOf } from '../../audit/access-rules.js';
import { checkDataClasses, checkFieldResolvers } from '../../audit/reach-checks.js';
import { splitPath } from '../../chains/ant-pattern.js';
import { graphqlOptionsOf, providersOf } from '../../enforcement/discovery.js';
import type { Handler } from '../../enforcement/handler-table.js';
import { enforce } from '../../subject/requirement.js';
import {
  admitSocketOperations,
  endpointOf,
  isDriver,
  noRequestError,
  objectTypes,
  rootFields,
} from '../../transports/graphql.js';
import type { Runtime } from '../runtime.js';
import type { Integration } from './integration.js';

export function graphqlPathOf({ modules, config }: Runtime): string {
  return endpointOf(graphqlOptionsOf(modules)[0] ?? {}, config.getGlobalPrefix());
}

export function graphqlIntegration({
  modules,
  config,
  requests,
  subjects,
  reporter,
}: Runtime): Integration {
  async function admit(context: object): Promise<void> {
    const operation = subjects.socketOperation(context);
    if (!operation) throw noRequestError();
    await enforce(operation.subject, () => operation.admitted);
  }

  /** A field from the option `resolvers`, or from a stitched schema, meets no guard. */
  async function guardsEveryField(handlers: readonly Handler[]): Promise<boolean> {
    const guarded = new Set(handlers.filter(({ kind }) => kind === 'root-field').map(targetOf));
    const fields = await rootFields((token) =>
      providersOf(modules, token).map(({ instance }) => instance),
    );
    const stray = fields ? fields.find((field) => !guarded.has(field)) : 'The GraphQL schema';
    if (stray === undefined) return true;
    reporter.log.warn(
      `${stray} has no resolver of Nest's. So under "limitedLogins", a limited login can use GraphQL only if the endpoint's chain asks for a permission, or for no login.`,
    );
    return false;
  }

  return {
    check: (handlers) => checkFieldResolvers(handlers, graphqlOptionsOf(modules)),
    // Introspection meets no guard, so the endpoint's chain must hold by itself on every way there.
    mount(components) {
      requests.services.chains.settings.endpoints = graphqlOptionsOf(modules)
        .map((options) => endpointOf(options, config.getGlobalPrefix()))
        .map(splitPath);
      for (const { wrapper } of components)
        if (isDriver(wrapper.instance)) admitSocketOperations(wrapper.instance, admit);
    },
    // It reviews each event of a subscription.
    needsInterceptor: (handlers) => handlers.some(({ kind }) => kind === 'root-field'),
    async audit(handlers) {
      if (graphqlOptionsOf(modules).length === 0) return;
      checkDataClasses(await objectTypes(), 'a GraphQL type');
      const { settings } = requests.services.chains;
      if (settings.needsGrant) settings.guardsEveryField = await guardsEveryField(handlers);
    },
  };
}
