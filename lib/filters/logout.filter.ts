import { parseMethods } from './methods.js';
import { logout } from '../subject/identity-changes.js';
import { ANSWERED } from '../subject/verdict.js';
import { redirect } from './exchange.js';
import type { FilterCompiler, FilterSettings } from './step.js';

/** Arguments: the methods that log out, in place of those in the `logout` option. */
export function logoutFilter(settings: FilterSettings): FilterCompiler {
  return (args) => {
    const methods = parseMethods(args.length > 0 ? args : settings.logout.methods);
    return {
      role: 'access',
      demand: () => ({ answers: true }),
      async run({ web, caller, isApiClient }) {
        if (!methods.has(web.method)) {
          const allowed = [...methods].join(', ');
          web.setHeader('Allow', allowed);
          return { kind: 'invalid-request', status: 405, reason: `To log out, use ${allowed}.` };
        }
        await logout(caller);
        if (isApiClient) web.send(204);
        else redirect(web, settings.logout.redirectUrl);
        return ANSWERED;
      },
    };
  };
}
