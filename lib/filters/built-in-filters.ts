import { formFilter } from './authc.filter.js';
import { factorFilter } from './factor.filter.js';
import type { HttpRequest } from './http-request.js';
import { ipFilter } from './ip.filter.js';
import { logoutFilter } from './logout.filter.js';
import { portFilter, sslFilter } from './port.filter.js';
import { grantsFilter, noAccessFilter } from './requirement.filter.js';
import { restFilter } from './rest.filter.js';
import { schemeFilter } from './scheme.filter.js';
import { takeNoArguments, type FilterCompiler, type FilterSettings, type Step } from './step.js';

export function builtInFilters(settings: FilterSettings): Map<string, FilterCompiler> {
  return new Map(
    Object.entries({
      anon: passing('open'),
      authc: formFilter('authenticated', settings),
      authcBasic: schemeFilter('basic', settings),
      authcBearer: schemeFilter('bearer', settings),
      user: formFilter('user', settings),
      logout: logoutFilter(settings),
      perms: grantsFilter('permissions', 'all', settings),
      roles: grantsFilter('roles', 'all', settings),
      anyPerms: grantsFilter('permissions', 'any', settings),
      anyRoles: grantsFilter('roles', 'any', settings),
      factor: factorFilter(settings),
      rest: restFilter(settings),
      noAccess: noAccessFilter(settings),
      ssl: sslFilter(settings),
      port: portFilter(settings),
      ip: ipFilter,
      noSessionCreation: passing('transport', (request) => (request.mayCreateSession = false)),
      // Every request's path is checked before a chain is chosen, so naming this adds nothing.
      invalidRequest: passing('transport'),
    }),
  );
}

function passing(role: Step['role'], effect?: (request: HttpRequest) => void): FilterCompiler {
  return (args) => {
    takeNoArguments(args);
    return {
      role,
      demand: () => ({}),
      run(request) {
        effect?.(request);
        return true;
      },
    };
  };
}
