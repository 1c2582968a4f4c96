import { toFieldValue } from '../conditions/field-types.js';
import type { RequirementMark } from '../decorators/marks.js';
import { permittedBy } from '../decorators/permitted.decorator.js';
import { ConfigurationError, messageOf, quote } from '../errors.js';
import type { Part, Parts } from '../permissions/parts.js';
import { hasHole } from '../permissions/template.js';
import type { CompiledType } from '../records/compile-type.js';
import { canLoad, noLoadError } from '../records/record-access.js';
import { namesRecord, possibleLimits, problemWith } from '../records/record-question.js';
import { noRecordsError, type RecordTypes } from '../records/record-types.js';
import { writtenPartsOf, type Requirement } from '../subject/requirement.js';

/** A permission of a record type, where a decorator or a chain asks for it. */
export interface Use {
  readonly type: CompiledType;
  readonly permission: string;
  readonly parts: Parts;
  /** False for one such as `doc:edit`, which no scope or limit takes part in. */
  readonly readsRecords: boolean;
}

/** Throws for a requirement whose scopes or limits could not be enforced. */
export function checkRecordMarks(
  records: RecordTypes | undefined,
  marks: readonly RequirementMark[],
  place: string,
): Use[] {
  return marks.flatMap(({ requirement, text }) =>
    usesOf(records, requirement, `${text} on ${place}`),
  );
}

export function checkServiceMarks(
  records: RecordTypes | undefined,
  marks: readonly RequirementMark[],
  place: string,
): void {
  checkRecordMarks(records, marks, place);
  const mark = marks.find(permittedBy);
  if (!mark) return;
  throw new ConfigurationError(
    `${mark.text} on ${place}: Nest fills the parameters of handlers only. Pass it in, or call subject.permittedRecords().`,
  );
}

export function usesOf(
  records: RecordTypes | undefined,
  requirement: Requirement | undefined,
  place: string,
): Use[] {
  try {
    if (requirement?.kind === 'permissions')
      return records ? requirement.names.flatMap((name) => useOf(records, name)) : [];
    if (requirement?.kind !== 'user' || requirement.permitted === undefined) return [];
    if (!records) throw noRecordsError();
    const permission = requirement.permitted;
    const { type } = records.ruleFor(permission);
    return [{ type, permission, parts: writtenPartsOf(permission), readsRecords: true }];
  } catch (error) {
    throw new ConfigurationError(`${place}: ${messageOf(error)}`);
  }
}

function useOf(records: RecordTypes, permission: string): Use[] {
  const parts = writtenPartsOf(permission);
  const type = records.typeOf(parts);
  if (!type || parts.length === type.path.length) return [];
  if (!namesRecord(type, parts)) return [{ type, permission, parts, readsRecords: false }];
  const problem = problemWith(type, parts);
  if (problem !== undefined) throw new Error(`In ${quote(permission)}, ${problem}.`);
  const [action, id] = parts.slice(-2) as [Part, Part];
  if (!hasHole(id) && toFieldValue(type.idType, id) === undefined)
    throw new Error(
      `${quote(permission)} ends in no ${type.idType}. End it with a placeholder, as in {id}.`,
    );
  if (!canLoad(type) && possibleLimits(type, action).length > 0) throw noLoadError(type);
  return [{ type, permission, parts, readsRecords: true }];
}
