import { isPending, type MaybePromise } from '../foundation/maybe-promise.js';
import { join } from '../identity/derive-login.js';
import { isAuthenticated, type Login } from '../identity/login.js';
import type { SubjectState } from '../subject/subject-state.js';
import type { Verdict } from '../subject/verdict.js';
import type { AuthScheme, HttpRequest } from './http-request.js';
import { parseMethods } from './methods.js';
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

    function logIn(request: HttpRequest): MaybePromise<Verdict> {
      const result = request.lookup.read(scheme);
      if (isPending(result)) return result.then(() => logIn(request));
      if (result === 'refused') return { kind: 'unauthenticated', reason };
      if (result !== 'absent') become(request.subject, result);
      return isPermissive || authenticated.run(request);
    }

    return {
      role: 'access',
      run(request) {
        if (methods?.has(request.method) === false) return true;
        request.namedSchemes = [...request.namedSchemes, scheme];
        const { lookAhead } = request;
        if (!lookAhead || (isPermissive && request.headers.authorization === undefined))
          return logIn(request);
        return lookAhead.untilUser(true).then(() => logIn(request));
      },
      demand(method) {
        if (methods?.has(method) === false) return {};
        return isPermissive ? { scheme } : { scheme, requirement };
      },
    };
  };
}

/** An earlier filter has decided on the user that it found, who must not now become another. */
function become(subject: SubjectState, next: Login): void {
  const joined = subject.login?.joined;
  const found = joined?.own ?? subject.login;
  if (!found || (!isAuthenticated(found) && found.principals.key === next.principals.key))
    subject.setLogin(joined ? join(next, joined.adopted) : next);
}
