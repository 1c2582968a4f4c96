import { loadSubject } from '../subject/subject.js';
import { ANSWERED, deny, type Verdict } from '../subject/verdict.js';
import type { Filter, FilterContext } from './filter.js';
import { pathOf, type HttpRequest } from './http-request.js';
import type { FilterCompiler } from './step.js';

/** Makes a step of a user's filter. `instance` is fetched late, as Nest may still be building it. */
export function customFilter(name: string, instance: () => Filter): FilterCompiler {
  return (given, reason) => {
    const args = Object.freeze([...given]);
    return {
      role: 'access',
      demand: () => ({ varies: true, isCustom: true }),
      async run(request): Promise<Verdict> {
        const filter = instance();
        const context = contextOf(request);
        // The filter may read `request.user` itself.
        await request.lookAhead?.untilUser();
        // Only `false` disables, so that a forgotten `return` does not switch a rule off.
        if ((await filter.isEnabled?.(context, args)) === false) return true;
        request.enter({ name, filter, context, args });
        const passes =
          (await filter.isAccessAllowed(context, args)) === true ||
          (await filter.onAccessDenied?.(context, args)) === true;
        if (request.isAnswered) return ANSWERED;
        if (passes) return true;
        await request.subject.identify();
        return deny(request.subject.login, reason);
      },
    };
  };
}

function contextOf(request: HttpRequest): FilterContext {
  return {
    request: request.request,
    response: request.response,
    method: request.method,
    path: decodeURIComponent(pathOf(request.originalUrl)),
    subject: async () => loadSubject(request.subject),
  };
}
