import { checkDataClasses, checkFieldResolvers } from '../../audit/reach-checks.js';
import { splitPath } from '../../chains/ant-pattern.js';
import { graphqlOptionsOf } from '../../enforcement/discovery.js';
import { enforce } from '../../subject/requirement.js';
import {
  admitSocketOperations,
  endpointOf,
  isDriver,
  noRequestError,
  objectTypes,
} from '../../transports/graphql.js';
import type { Runtime } from '../runtime.js';
import type { Integration } from './integration.js';

export function graphqlPathOf({ modules, config }: Runtime): string {
  return endpointOf(graphqlOptionsOf(modules)[0] ?? {}, config.getGlobalPrefix());
}

export function graphqlIntegration({ modules, config, requests, subjects }: Runtime): Integration {
  async function admit(context: object): Promise<void> {
    const operation = subjects.socketOperation(context);
    if (!operation) throw noRequestError();
    await enforce(operation.subject, () => operation.admitted);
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
    async audit() {
      if (graphqlOptionsOf(modules).length > 0)
        checkDataClasses(await objectTypes(), 'a GraphQL type');
    },
  };
}
