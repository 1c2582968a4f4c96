import type { Chain } from '../chains/chain.js';
import type { Handler } from '../enforcement/handler-table.js';
import { quote } from '../errors.js';
import { bareName } from '../foundation/bare-name.js';
import { actionsOf } from '../fields/guarded-type.js';
import { didYouMean } from '../foundation/did-you-mean.js';
import { valuesOf } from '../permissions/parts.js';
import { hasHole } from '../permissions/template.js';
import { limitsFor } from '../records/actions.js';
import { fold, type CompiledType, type Limit } from '../records/compile-type.js';
import { canLoad } from '../records/record-access.js';
import type { RecordTypes } from '../records/record-types.js';
import { writtenPartsOf, type Requirement } from '../subject/requirement.js';
import type { Finding } from './finding.js';
import { checkRecordMarks, usesOf, type Use } from './record-checks.js';
import { linksFrom, separateDatabases } from './related-findings.js';
import type { RouteRule } from './route-rules.js';
import { MAKES_A_RECORD, skippedLimits, writtenIn, type HandlerUses } from './skipped-limits.js';

export function recordFindings(
  records: RecordTypes,
  handlers: readonly Handler[],
  routeRules: readonly RouteRule[],
  chains: readonly Chain[],
): Finding[] {
  const usesOfChain = (chain: Chain | undefined, method: string, path: string): Use[] =>
    requirementsOf(chain, method, path).flatMap((requirement) =>
      usesOf(records, requirement, `The chain ${quote(chain!.key)}`),
    );
  const ofHandler = ({ marks, place }: Handler): HandlerUses => ({
    place,
    route: undefined,
    permissions: marks.requirements.flatMap(({ requirement }) => permissionsOf(requirement)),
    uses: checkRecordMarks(records, marks.requirements, place),
  });
  const ofRoutes = routeRules.map(({ handler, route, method, chain }): HandlerUses => {
    const { place, permissions, uses } = ofHandler(handler);
    const ofChain = requirementsOf(chain, method, route.path).flatMap(permissionsOf);
    return {
      place,
      route,
      permissions: [...ofChain, ...permissions],
      uses: [...usesOfChain(chain, method, route.path), ...uses],
    };
  });
  const served = [...ofRoutes, ...handlers.filter(({ kind }) => kind !== 'route').map(ofHandler)];
  const all = [
    ...[...handlers.map(ofHandler), ...ofRoutes].flatMap(({ uses }) => uses),
    ...chains.flatMap((chain) => usesOfChain(chain, 'POST', '')),
  ];
  const reached = new Map(
    records.list().map((type) => [type, new Set(linksFrom(type).map(({ to }) => to))]),
  );
  return [
    ...served.flatMap((each) => [
      ...skippedLimits(records, each),
      ...misspeltTypes(records, each),
      ...foreignIds(records, each),
    ]),
    ...handlers.flatMap((handler) => sharedLimits(records, handler)),
    ...records.list().flatMap((type) => {
      const uses = all.filter((use) => use.type === type);
      const indirect = all.filter((use) => reached.get(use.type)!.has(type));
      return [...unloadedScopes(type, uses), ...unusedLimits(type, uses, indirect)];
    }),
    ...separateDatabases(records),
  ];
}

function requirementsOf(chain: Chain | undefined, method: string, path: string): Requirement[] {
  return (chain?.links ?? []).flatMap(({ step }) => step.demand(method, path).requirement ?? []);
}

function permissionsOf(requirement: Requirement): readonly string[] {
  return requirement.kind === 'permissions' ? requirement.names : [];
}

/** `page:create:{spaceId}` loads the page that has the space's id. */
function foreignIds(records: RecordTypes, { place, uses }: HandlerUses): Finding[] {
  return uses.flatMap(({ type, permission, parts }) => {
    const [action, id] = writtenIn(permission, parts).slice(type.path.length);
    if (id?.placeholder === undefined || type.scopes.size + type.limits.length === 0) return [];
    const name = bareName(id.placeholder.replace(/^(?:query|body)\./, ''));
    const stem = /^(.+)id$/.exec(name)?.[1] ?? name;
    const owner = records.list().find(({ bareNames }) => bareNames.has(stem));
    const isField = [...type.fields.keys()].some(
      (field) => field !== type.idField && bareName(field) === name,
    );
    // A `parentId` is the id of a record of the same type.
    const isOthers = owner ? owner !== type : isField && !/^parent/.test(name);
    const isCreation = MAKES_A_RECORD.test(String(action!.part));
    if (owner === type || !(isOthers || isCreation)) return [];
    const other = owner?.name ?? (stem === name ? 'parent' : stem);
    const noun = type.path.at(-1)!.replace(/^./, (letter) => letter.toUpperCase());
    const verb = isCreation ? 'add' : hasHole(action!.part) ? 'use' : String(action!.part);
    return {
      id: `foreign-id:${place}`,
      message: `${place} requires ${quote(permission)}, which loads the ${quote(type.name)} whose own id is {${id.placeholder}}. If that is the id of another record, require a permission of that one, such as "${other}:${verb}${noun}:{${id.placeholder}}". Or take @Permitted in the handler, and call checkNew for a new record.`,
      isNotice: true,
    };
  });
}

/** "Read or edit" keeps a reader away from an archived record, if editing has that limit. */
function sharedLimits(records: RecordTypes, { marks, place }: Handler): Finding[] {
  return marks.requirements.flatMap(({ requirement }) => {
    if (requirement.kind !== 'permissions' || requirement.needs === 'all') return [];
    const uses = usesOf(records, requirement, place).filter(({ readsRecords }) => readsRecords);
    const limitsOf = ({ type, parts }: Use): Limit[] => limitsFor(type, parts.at(-2)!);
    return uses.flatMap((use) => {
      const limit = uses.flatMap(limitsOf).find((each) => !limitsOf(use).includes(each));
      if (!limit) return [];
      return {
        id: `shared-limit:${place}`,
        message: `${limit.source} holds for the whole requirement of ${place}, so also for a user who passes by ${quote(use.permission)}. To let that user past it, require that permission alone, or decide in the handler with permittedRecords.`,
        isNotice: true,
      };
    });
  });
}

function unloadedScopes(type: CompiledType, uses: readonly Use[]): Finding[] {
  const endsInId = ({ parts, readsRecords }: Use): boolean =>
    readsRecords && parts.length > type.path.length + 1;
  if (canLoad(type) || type.scopes.size === 0 || !uses.some(endsInId)) return [];
  return [
    {
      id: `no-load:${type.name}`,
      message: `A requirement ends in the id of a ${quote(type.name)}, but no grant with a scope can pass it. Add load(id) to the record type.`,
    },
  ];
}

/**
 * An action that no requirement names may be asked for in code, so it alone is no warning. `indirect`
 * are the uses of types with a relation to this one, whose `permits` may ask for any action.
 */
function unusedLimits(
  type: CompiledType,
  uses: readonly Use[],
  indirect: readonly Use[],
): Finding[] {
  const actionsUsed = [...uses, ...indirect].map((use) => use.parts[use.type.path.length]!);
  if (actionsUsed.length === 0 || actionsUsed.some(hasHole)) return [];
  const named = [
    ...actionsUsed.flatMap(valuesOf),
    ...actionsOf(type.guardedFields, 'read', 'write'),
  ];
  const used = [...new Set(named.map((action) => fold(action, type)))];
  return type.limits.flatMap(({ actions = [], source }) =>
    actions.flatMap((action) => {
      if (used.includes(action)) return [];
      const hint = didYouMean(
        action,
        used.filter((each) => !actions.includes(each)),
      );
      const mayBeAsked = indirect.length > 0 || actions.some((each) => used.includes(each));
      if (mayBeAsked && !hint.startsWith('Did you mean')) return [];
      return {
        id: `unused-limit:${type.name}:${action}`,
        message: `${source} names the action ${quote(action)}, which no requirement does. ${hint}`,
      };
    }),
  );
}

/** `docs:edit:{id}` is no permission of `doc`, and so meets none of its limits. */
function misspeltTypes(records: RecordTypes, { permissions, place }: HandlerUses): Finding[] {
  return permissions.flatMap((permission) => {
    const parts = writtenPartsOf(permission);
    const name = bareName(parts.slice(0, -2).join(':'));
    const type = records.list().find(({ bareNames }) => bareNames.has(name));
    if (!type || records.typeOf(parts)) return [];
    return {
      id: `unknown-record-type:${place}`,
      message: `${place} requires ${quote(permission)}, to which no scope or limit applies. Did you mean the record type ${quote(type.name)}?`,
    };
  });
}
