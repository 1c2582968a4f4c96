import { isDeepStrictEqual } from 'node:util';
import type { Grants } from '../authorization/grants.js';
import { overlaps } from '../authorization/may-grant.js';
import type { Demand } from '../filters/step.js';
import type { Parts } from '../permissions/parts.js';
import { hasHole } from '../permissions/template.js';
import type { CompiledType } from '../records/compile-type.js';
import { namesRecord, possibleLimits } from '../records/record-question.js';
import type { RecordTypes } from '../records/record-types.js';
import { splitPlaceholders } from '../subject/placeholders.js';
import { writtenPartsOf } from '../subject/requirement.js';
import type { AccessRule, Way } from './access-rules.js';

/** `'depends'`: on the request, or on something that the map cannot see. */
export type Access = 'allowed' | 'denied' | 'depends';

/** With `records`, it depends on the record alone, and this says how: "own or dept". */
export type Cell = Access | { readonly records: string };

const WITHIN_LIMITS: Cell = { records: 'within limits' };

/** A guest, or someone who is logged in and has one role or none. */
export interface Persona {
  readonly isGuest?: boolean;
  readonly grants: Grants;
  /** False if the role's permissions live in a realm that the map cannot list. */
  readonly isComplete: boolean;
  /** False if the strategy needs more than one realm's word. */
  readonly isDecisive: boolean;
  readonly records: RecordTypes | undefined;
}

/** `undefined` in an app with no `guestPermissions`. */
export function guestOf(
  grants: Grants | undefined,
  records: RecordTypes | undefined,
): Persona | undefined {
  return grants && { isGuest: true, grants, isComplete: true, isDecisive: true, records };
}

/** With no persona, for a guest who holds nothing. */
export function accessOf(rule: AccessRule, persona: Persona | undefined): Cell {
  const onWay = ({ demands }: Way): Cell =>
    combine(
      demands.map((demand) => meets(demand, rule, persona)),
      'all',
    );
  const usual = onWay(rule.usual);
  return rule.exceptions.every((way) => isDeepStrictEqual(onWay(way), usual)) ? usual : 'depends';
}

function meets(
  { requirement, varies, answers }: Demand,
  rule: AccessRule,
  persona: Persona | undefined,
): Cell {
  if (answers) return 'denied';
  if (varies) return 'depends';
  if (!requirement) return 'allowed';
  if (requirement.kind === 'guest') return persona && !persona.isGuest ? 'denied' : 'allowed';
  if (!persona || requirement.kind === 'nobody') return 'denied';
  if (requirement.kind === 'factor') return persona.isGuest ? 'denied' : 'depends';
  if (!('names' in requirement)) {
    const { permitted } = requirement;
    if (permitted === undefined) return persona.isGuest ? 'denied' : 'allowed';
    const parts = [...writtenPartsOf(permitted), '*'];
    if (persona.isGuest && !mayHold(persona.grants, parts)) return 'denied';
    const cell = holdsOnRecords(parts, persona);
    return persona.isDecisive ? cell : 'depends';
  }

  const { kind, names, needs } = requirement;
  const holdsRole = (role: string): Access =>
    persona.grants.roles.has(role) ? 'allowed' : 'denied';
  const access = combine(
    names.map((name) =>
      kind === 'roles' ? holdsRole(name) : holdsPermission(name, rule, persona),
    ),
    needs,
  );
  if (access !== 'denied' && !persona.isDecisive) return 'depends';
  // A record's limits hold whichever of the permissions passes.
  const namesLimited = kind === 'permissions' && names.some((name) => hasLimits(name, persona));
  return access === 'allowed' && namesLimited ? WITHIN_LIMITS : access;
}

function hasLimits(permission: string, { records }: Persona): boolean {
  const parts = writtenPartsOf(permission);
  const type = records?.typeOf(parts);
  return !!type && namesRecord(type, parts) && isLimited(type, parts);
}

/** Every cell is for one tenant, so that limit goes without saying. */
function isLimited(type: CompiledType, parts: Parts): boolean {
  return possibleLimits(type, parts.at(-2)!).some(({ isTenant }) => !isTenant);
}

function holdsPermission(permission: string, { route }: AccessRule, persona: Persona): Cell {
  const { names } = splitPlaceholders(permission);
  const parts = writtenPartsOf(permission);
  // A parameter or an argument of that name takes the place of the principal.
  const needsLogin = names.includes('principal') && route?.params.includes('principal') === false;
  if (persona.isGuest && (needsLogin || !mayHold(persona.grants, parts))) return 'denied';
  const type = persona.records?.typeOf(parts);
  const cell = type && namesRecord(type, parts) ? holdsOnRecords(parts, persona) : undefined;
  if (typeof cell === 'object') return cell;
  // Only a wildcard implies a hole, and that holds whatever fills it.
  const isImplied = persona.grants.holds(parts);
  if (!isImplied) return names.length === 0 && persona.isComplete ? 'denied' : 'depends';
  const isAlwaysFilled = (name: string): boolean =>
    (name === 'principal' && !persona.isGuest) || route?.params.includes(name) === true;
  return names.every(isAlwaysFilled) ? 'allowed' : 'depends';
}

/** For some value of each placeholder, and on some record. All of a guest's grants are known. */
function mayHold(grants: Grants, written: Parts): boolean {
  return overlaps(
    grants,
    written.map((part) => (hasHole(part) ? '*' : part)),
  );
}

/** `parts` end in an id. */
function holdsOnRecords(parts: Parts, { grants, records }: Persona): Cell {
  const type = records?.typeOf(parts);
  if (!type) return 'depends';
  if (grants.holds(parts)) return isLimited(type, parts) ? WITHIN_LIMITS : 'allowed';
  const names = [...type.scopes.values()].map(({ name }) => name);
  const held = names.filter((name) => grants.holds([...parts, name]));
  return held.length > 0 ? { records: held.join(' or ') } : 'depends';
}

function combine(answers: readonly Cell[], needs: 'all' | 'any'): Cell {
  const [settles, otherwise] =
    needs === 'all' ? (['denied', 'allowed'] as const) : (['allowed', 'denied'] as const);
  if (answers.includes(settles)) return settles;
  if (answers.includes('depends')) return 'depends';
  const words = new Set(answers.flatMap((each) => (typeof each === 'object' ? each.records : [])));
  if (words.size === 0) return otherwise;
  return { records: [...words].join(needs === 'all' ? ', and ' : ' or ') };
}
