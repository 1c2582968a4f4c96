import { parseMethods } from './methods.js';
import { logout } from '../subject/login-changes.js';
import { ANSWERED } from '../subject/verdict.js';
import { publicUrl, redirect, redirectToOtherSite } from './http-request.js';
import type { FilterCompiler, FilterSettings } from './step.js';

/** Arguments: the methods that log out, in place of those in the `logout` option. */
export function logoutFilter(settings: FilterSettings): FilterCompiler {
  return (args) => {
    const methods = parseMethods(args.length > 0 ? args : settings.logout.methods);
    return {
      role: 'access',
      demand: () => ({ answers: true }),
      async run(request) {
        if (!methods.has(request.method)) {
          const allowed = [...methods].join(', ');
          request.setHeader('Allow', allowed);
          return { kind: 'invalid-request', status: 405, reason: `To log out, use ${allowed}.` };
        }
        if (await request.lookAhead?.runRest()) return ANSWERED;
        const ended = await logout(request.subject);
        const elsewhere = await settings.logoutUrlOf?.(ended, request);
        if (request.isApiClient) {
          // A script cannot follow a redirect to another site, but can read where to send the browser.
          if (elsewhere) request.setHeader('Location', elsewhere);
          request.send(204);
        } else if (elsewhere) redirectToOtherSite(request, elsewhere);
        else redirect(request, publicUrl(settings.basePath, settings.logout.redirectUrl));
        return ANSWERED;
      },
    };
  };
}
