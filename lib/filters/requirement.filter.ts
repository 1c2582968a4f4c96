import { NO_INPUTS } from '../subject/placeholders.js';
import { compileRequirement, type Requirement } from '../subject/requirement.js';
import { takeNoArguments, type FilterCompiler, type FilterSettings, type Step } from './step.js';

export function requirementStep(
  requirement: Requirement,
  reason: string,
  { hasTenants }: FilterSettings,
): Step {
  const scope = { place: 'a chain', params: [], sources: [], hasTenants };
  const check = compileRequirement(requirement, reason, scope);
  return {
    role: 'access',
    run: ({ subject, lookAhead }) =>
      lookAhead
        ? lookAhead.untilUser().then(() => check(subject, NO_INPUTS))
        : check(subject, NO_INPUTS),
    demand: () => ({ requirement }),
  };
}

/** `perms`, `roles`, `anyPerms` and `anyRoles`. */
export function grantsFilter(
  kind: 'permissions' | 'roles',
  needs: 'all' | 'any',
  settings: FilterSettings,
): FilterCompiler {
  return (names, reason) => requirementStep({ kind, names, needs }, reason, settings);
}

export function noAccessFilter(settings: FilterSettings): FilterCompiler {
  return (args, reason) => {
    takeNoArguments(args);
    return requirementStep({ kind: 'nobody' }, reason, settings);
  };
}
