import type { Grants } from '../authorization/grants.js';
import type { Demand } from '../filters/step.js';
import { PermissionTemplate } from '../permissions/template.js';
import { splitPlaceholders } from '../subject/placeholders.js';
import type { AccessRule, Way } from './access-rules.js';

/** `'depends'`: on the request, or on something that the map cannot see. */
export type Access = 'allowed' | 'denied' | 'depends';

/** Someone who is logged in, and has one role or none. */
export interface Persona {
  readonly grants: Grants;
  /** False if the role's permissions live in a realm that the map cannot list. */
  readonly isComplete: boolean;
  /** False if the strategy needs more than one realm's word. */
  readonly isDecisive: boolean;
}

/** With no persona, for a guest. */
export function accessOf(rule: AccessRule, persona: Persona | undefined): Access {
  const onWay = ({ demands }: Way): Access =>
    combine(
      demands.map((demand) => meets(demand, rule, persona)),
      'all',
    );
  const usual = onWay(rule.usual);
  return rule.exceptions.every((way) => onWay(way) === usual) ? usual : 'depends';
}

function meets(
  { requirement, varies, answers }: Demand,
  rule: AccessRule,
  persona: Persona | undefined,
): Access {
  if (answers) return 'denied';
  if (varies) return 'depends';
  if (!requirement) return 'allowed';
  if (requirement.kind === 'guest') return persona ? 'denied' : 'allowed';
  if (!persona || requirement.kind === 'nobody') return 'denied';
  if (!('names' in requirement)) return 'allowed';

  const { kind, names, needs } = requirement;
  const holdsRole = (role: string): Access =>
    persona.grants.roles.has(role) ? 'allowed' : 'denied';
  const access = combine(
    names.map((name) =>
      kind === 'roles' ? holdsRole(name) : holdsPermission(name, rule, persona),
    ),
    needs,
  );
  return access === 'allowed' && !persona.isDecisive ? 'depends' : access;
}

function holdsPermission(permission: string, { route }: AccessRule, persona: Persona): Access {
  const { texts, names } = splitPlaceholders(permission);
  // Only a wildcard implies a hole, and that holds whatever fills it.
  const isImplied = persona.grants.holds(new PermissionTemplate(texts).written);
  if (!isImplied) return names.length === 0 && persona.isComplete ? 'denied' : 'depends';
  const isAlwaysFilled = (name: string): boolean =>
    name === 'principal' || route?.params.includes(name) === true;
  return names.every(isAlwaysFilled) ? 'allowed' : 'depends';
}

function combine(answers: readonly Access[], needs: 'all' | 'any'): Access {
  const [settles, otherwise] =
    needs === 'all' ? (['denied', 'allowed'] as const) : (['allowed', 'denied'] as const);
  if (answers.includes(settles)) return settles;
  return answers.includes('depends') ? 'depends' : otherwise;
}
