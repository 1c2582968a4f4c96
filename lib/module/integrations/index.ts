import type { Runtime } from '../runtime.js';
import { graphqlIntegration } from './graphql.js';
import type { Integration } from './integration.js';
import { trpcIntegration } from './trpc.js';

/** Each does nothing in an app that lacks its library. */
export function integrationsOf(runtime: Runtime): Integration[] {
  return [graphqlIntegration(runtime), trpcIntegration(runtime)];
}
