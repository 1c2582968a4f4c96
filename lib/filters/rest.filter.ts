import { METHODS } from 'node:http';
import { requirementStep } from './requirement.filter.js';
import type { FilterCompiler, FilterSettings, Step } from './step.js';

const ACTIONS = new Map([
  ['GET', 'read'],
  ['HEAD', 'read'],
  ['OPTIONS', 'read'],
  ['TRACE', 'read'],
  ['POST', 'create'],
  ['MKCOL', 'create'],
  ['PUT', 'update'],
  ['PATCH', 'update'],
  ['DELETE', 'delete'],
]);

/** `rest[doc]` needs `doc:read` for GET, `doc:create` for POST, and so on. */
export function restFilter(settings: FilterSettings): FilterCompiler {
  return (resources, reason) => {
    const compile = (method: string): Step => {
      const action = ACTIONS.get(method) ?? method.toLowerCase();
      const names = resources.map((resource) => `${resource.replace(/:$/, '')}:${action}`);
      const requirement = { kind: 'permissions', names, needs: 'all' } as const;
      return requirementStep(requirement, `${reason}, for ${action}`, settings);
    };
    const steps = new Map([['GET', compile('GET')]]);
    const refuse = requirementStep({ kind: 'nobody' }, reason, settings);
    const stepFor = (method: string): Step => {
      // HTTP/2 lets a client invent methods, which must not grow the map or shape a permission.
      if (!steps.has(method) && METHODS.includes(method)) steps.set(method, compile(method));
      return steps.get(method) ?? refuse;
    };
    return {
      role: 'access',
      run: (request) => stepFor(request.method).run(request),
      demand: (method, path) => stepFor(method).demand(method, path),
    };
  };
}
