import { quote } from '../errors.js';
import type { SubjectState } from '../subject/subject-state.js';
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
        const { subject } = request;
        subject.missedRole = undefined;
        // Only `false` disables, so that a forgotten `return` does not switch a rule off.
        if ((await filter.isEnabled?.(context, args)) === false)
          return unlessMisled(subject, reason);
        request.enter({ name, filter, context, args });
        const passes =
          (await filter.isAccessAllowed(context, args)) === true ||
          (await filter.onAccessDenied?.(context, args)) === true;
        if (request.isAnswered) return ANSWERED;
        if (passes) return unlessMisled(subject, reason);
        await subject.identify();
        return deny(subject.login, reason);
      },
    };
  };
}

/**
 * A key lacks the roles of the login that made it. So a filter that keeps contractors out would let a
 * contractor's key in. It cannot be run again for that login, since it may have side effects.
 */
function unlessMisled({ login, missedRole }: SubjectState, reason: string): Verdict {
  if (missedRole === undefined) return true;
  const role = `the role ${quote(missedRole)}, in which the login and its parent differ`;
  return deny(login, `${reason}, which asked for ${role}`);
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
