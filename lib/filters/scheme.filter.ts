import { parseMethods } from './methods.js';
import { after } from '../foundation/maybe-promise.js';
import type { AuthScheme } from './exchange.js';
import { requirementStep } from './requirement.filter.js';
import type { FilterCompiler, FilterSettings } from './step.js';

/** `authcBasic` and `authcBearer`. Arguments: the methods that it applies to, and `permissive`. */
export function schemeFilter(scheme: AuthScheme, settings: FilterSettings): FilterCompiler {
  return (args, reason) => {
    const listed = args.filter((arg) => arg.toLowerCase() !== 'permissive');
    const isPermissive = listed.length < args.length;
    const methods = listed.length > 0 ? parseMethods(listed) : undefined;
    const requirement = { kind: 'authenticated' } as const;
    const authenticated = requirementStep(requirement, reason, settings);
    return {
      role: 'access',
      run(exchange, hooks) {
        if (methods?.has(exchange.web.method) === false) return true;
        return after(exchange.useScheme(scheme), (credentials) => {
          if (credentials === 'refused') return { kind: 'unauthenticated', reason };
          return isPermissive || authenticated.run(exchange, hooks);
        });
      },
      demand(method) {
        if (methods?.has(method) === false) return {};
        return isPermissive ? { scheme } : { scheme, requirement };
      },
    };
  };
}
