import { proceduresOf, serveProcedure } from '../../transports/trpc.js';
import type { Runtime } from '../runtime.js';
import type { Integration } from './integration.js';

export function trpcIntegration({ guard }: Runtime): Integration {
  return {
    protect(components) {
      for (const { type, wrapper } of components)
        for (const name of proceduresOf(type))
          serveProcedure(wrapper.instance as object, name, guard);
    },
  };
}
