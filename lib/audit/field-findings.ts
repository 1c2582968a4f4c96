import type { Handler } from '../enforcement/handler-table.js';
import { quote } from '../errors.js';
import { guardsOf, type FieldUse } from '../fields/guarded-type.js';
import { isWildcard, parseParts, partsImply, valuesOf } from '../permissions/parts.js';
import { fold, type CompiledType } from '../records/compile-type.js';
import type { RecordTypes } from '../records/record-types.js';
import type { Finding } from './finding.js';
import { checkRecordMarks } from './record-checks.js';
import type { RouteRule } from './route-rules.js';

/** Grants that the options list. `name` is for the finding's id, and `label` for its message. */
export interface ListedGrants {
  readonly name: string;
  readonly label: string;
  readonly grants: readonly string[];
}

const USES: Readonly<Record<string, FieldUse>> = {
  GET: 'read',
  POST: 'write',
  PUT: 'write',
  PATCH: 'write',
};

/** `user:*:*:self` reads as "users may edit themselves", and also lets them set their own role. */
export function wildcardFields(records: RecordTypes, lists: readonly ListedGrants[]): Finding[] {
  return records.list().flatMap((type) =>
    (type.guardedFields.length > 0 ? lists : []).flatMap(({ name, label, grants }) =>
      type.guardedFields.flatMap(({ field, read, write }) =>
        [read ?? [], write ?? []].flat().flatMap((action) => {
          const grant = onlyByWildcard(type, action, grants);
          if (grant === undefined) return [];
          return {
            id: `wildcard-field:${name}:${type.name}:${action}`,
            message: `${label} has ${quote(grant)}, whose "*" includes ${quote(action)} for the guarded field ${quote(field)}. List the actions in place of the "*".`,
            isNotice: true,
          };
        }),
      ),
    ),
  );
}

/** A grant with a scope and a `*` for the action, unless another gives the same by name or with no scope. */
function onlyByWildcard(
  type: CompiledType,
  action: string,
  texts: readonly string[],
): string | undefined {
  const at = type.path.length;
  const grants = texts
    .map((text) => ({ text, parts: parseParts(text) }))
    .filter(({ parts }) =>
      partsImply(parts.slice(0, at + 1), [...type.path, action], type.caseSensitive),
    );
  const isSuspect = ({ parts }: (typeof grants)[number]): boolean =>
    isWildcard(parts[at] ?? '*') && !isWildcard(parts[at + 2] ?? '*');
  const meant = grants.filter((grant) => !isSuspect(grant));
  return grants.filter(isSuspect).find(({ parts }) =>
    valuesOf(parts[at + 2]!).some((scope) => {
      const given = [...type.path, action, parts[at + 1]!, scope];
      const isMeant = meant.some((each) => partsImply(each.parts, given, type.caseSensitive));
      return type.scopes.has(fold(scope, type)) && !isMeant;
    }),
  )?.text;
}

/** A requirement decides about the record alone. Only a `PermittedRecords` looks at its fields. */
export function uncheckedFields(
  records: RecordTypes,
  handlers: readonly Handler[],
  routeRules: readonly RouteRule[],
): Finding[] {
  const served = [
    ...routeRules.map(({ handler, method }) => ({ handler, uses: [USES[method] ?? []].flat() })),
    ...handlers.flatMap((handler) =>
      handler.kind === 'route' ? [] : { handler, uses: ['read', 'write'] as FieldUse[] },
    ),
  ];
  return served.flatMap(({ handler: { marks, place }, uses }) => {
    const typesOf = (isPermitted: boolean): CompiledType[] =>
      checkRecordMarks(
        records,
        marks.requirements.filter(({ requirement }) => 'permitted' in requirement === isPermitted),
        place,
      ).map(({ type }) => type);
    const taken = typesOf(true);
    return typesOf(false).flatMap((type) => {
      const [guard] = taken.includes(type) ? [] : uses.flatMap((use) => guardsOf(type, use));
      if (!guard) return [];
      return {
        id: `unchecked-fields:${place}`,
        message: `${place} requires a permission of ${quote(type.name)}, and a requirement does not protect guarded fields such as ${quote(guard.field)}. Take @Permitted in the handler, and call mask, checkNew or checkChange.`,
        harmlessIf: 'If it neither shows nor sets them, or calls those methods already',
        isNotice: true,
      };
    });
  });
}
