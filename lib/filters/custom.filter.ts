import { loadSubject, type Subject } from '../subject/subject.js';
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
        let hasAskedForSubject = false;
        const own = contextOf(request, async () => {
          hasAskedForSubject = true;
          return loadSubject(request.subject);
        });
        const passes = async (context: FilterContext): Promise<boolean> => {
          // Only `false` disables, so that a forgotten `return` does not switch a rule off.
          if ((await filter.isEnabled?.(context, args)) === false) return true;
          if (context === own) request.enter({ name, filter, context, args });
          return (
            (await filter.isAccessAllowed(context, args)) === true ||
            (await filter.onAccessDenied?.(context, args)) === true
          );
        };
        // The filter may read `request.user` itself.
        await request.lookAhead?.untilUser();
        let hasPassed = await passes(own);
        // A filter that keeps contractors out must keep their keys out too, which lack that role.
        const { subject } = request;
        for (const parent of (hasAskedForSubject && subject.loaded?.grants.parents) || []) {
          if (!hasPassed || request.isAnswered) break;
          const { view } = subject.viewWith(parent);
          hasPassed = await passes(contextOf(request, async () => view as Subject));
        }
        if (request.isAnswered) return ANSWERED;
        if (hasPassed) return true;
        await subject.identify();
        return deny(subject.login, reason);
      },
    };
  };
}

function contextOf(request: HttpRequest, subject: FilterContext['subject']): FilterContext {
  return {
    request: request.request,
    response: request.response,
    method: request.method,
    path: decodeURIComponent(pathOf(request.originalUrl)),
    subject,
  };
}
