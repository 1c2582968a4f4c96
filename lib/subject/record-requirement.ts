import { isUnavailableError } from '../errors.js';
import { after, attempt, eachWhile, type MaybePromise } from '../foundation/maybe-promise.js';
import { KnownPermission, type AskedPermission } from '../permissions/known-permissions.js';
import type { Parts } from '../permissions/parts.js';
import type { RecordQuestion } from '../records/record-access.js';
import {
  mayBeOfType,
  namesRecord,
  possibleLimits,
  problemWith,
  toQuestion,
} from '../records/record-question.js';
import type { Inputs } from './placeholders.js';
import { catchUp, recordAccessOf } from './subject-records.js';
import type { SubjectState } from './subject-state.js';
import { loadSubject } from './subject.js';

/** Only `true` passes. A text is a denial, and says what about the record caused it. */
export type Outcome = boolean | string;

/** One permission of a requirement. Its functions are for a subject that has grants. */
export interface RequiredPermission {
  readonly written: Parts;
  /** Set if a placeholder stands where the name of a record type could. */
  readonly mayNameType: boolean;
  /** `undefined` if a placeholder has no exact value. */
  readonly fill: (subject: SubjectState, inputs: Inputs) => AskedPermission | undefined;
  /** Whether the call has no value at all for the part at this place, not even a malformed one. */
  readonly isAbsent: (subject: SubjectState, inputs: Inputs, place: number) => boolean;
}

type Test = () => MaybePromise<Outcome>;

/**
 * For a subject that has grants, in an app with record types. The type is found only now, since a placeholder
 * may be what names it. Each record that is named must meet its limits, whichever permission passes.
 */
export function holdsOnRecords(
  subject: SubjectState,
  inputs: Inputs,
  permissions: readonly RequiredPermission[],
  needs: 'all' | 'any',
): MaybePromise<Outcome> {
  const { records } = subject;
  const isEither = needs === 'any' && permissions.length > 1;
  const plain: (AskedPermission | undefined)[] = [];
  const tests: Test[] = [];
  const limitTests: Test[] = [];
  const keepWithinLimits = (question: RecordQuestion): void => {
    if (question.limits.length > 0) limitTests.push(() => decide(subject, question, true));
  };
  for (const permission of permissions) {
    const asked = permission.fill(subject, inputs);
    if (!asked && isEither && hidesLimitedRecord(subject, inputs, permission)) return false;
    const parts = asked instanceof KnownPermission ? asked.parts : asked;
    const type = parts && records!.typeOf(parts);
    if (type && namesRecord(type, permission.written)) {
      const question = toQuestion(type, parts);
      tests.push(() => problemWith(type, parts) ?? holdsOn(subject, question));
      if (isEither) keepWithinLimits(question);
      continue;
    }
    plain.push(asked);
    const respelt = parts && !type && permission.mayNameType && records!.respell(parts);
    const meant = respelt && records!.typeOf(respelt);
    if (meant && respelt.length === meant.path.length + 2 && permission.written.at(-1) !== '*')
      keepWithinLimits(toQuestion(meant, respelt));
  }
  // These come first, since they may settle it with no record loaded.
  if (plain.length > 0) tests.unshift(() => subject.grants!.holds(plain, needs));
  if (limitTests.length === 0) return combine(tests, needs === 'any');
  // The grant that passes must be as new as the limits are.
  const outcome = after(catchUp(subject), () => combine(tests, needs === 'any'));
  return after(outcome, (held) => (held === true ? combine(limitTests, false) : held));
}

/** With `?id=1&id=3` the handler may act on records whose limits cannot be checked. */
function hidesLimitedRecord(
  subject: SubjectState,
  inputs: Inputs,
  { written, isAbsent, mayNameType }: RequiredPermission,
): boolean {
  const records = subject.records!;
  return records
    .list()
    .some(
      (type) =>
        (mayNameType ? mayBeOfType(type, written) : records.typeOf(written) === type) &&
        namesRecord(type, written) &&
        possibleLimits(type, written[type.path.length]!).length > 0 &&
        !isAbsent(subject, inputs, type.path.length + 1),
    );
}

function holdsOn(subject: SubjectState, question: RecordQuestion): MaybePromise<Outcome> {
  // A failure is left to `decideOne`, which meets it again and may find a scope that passes.
  const isEnough =
    question.limits.length === 0 &&
    attempt(
      () => subject.grants!.holds([question.parts]),
      () => false,
    );
  return after(isEnough, (passes) => passes || decide(subject, question, false));
}

function decide(
  subject: SubjectState,
  question: RecordQuestion,
  isGranted: boolean,
): MaybePromise<Outcome> {
  const loaded = after(loadSubject(subject), () => catchUp(subject));
  return after(loaded, () => recordAccessOf(subject)?.decideOne(question, isGranted) ?? false);
}

/** A failure counts only if no other permission settles the answer. */
function combine(tests: readonly Test[], settles: boolean): MaybePromise<Outcome> {
  if (tests.length === 1) return tests[0]!();
  let failure: Error | undefined;
  let why = '';
  const isOpen = eachWhile(true, tests, (test) =>
    attempt(
      () =>
        after(test(), (outcome) => {
          if (typeof outcome === 'string') why ||= outcome;
          return (outcome === true) !== settles;
        }),
      (error) => {
        if (!isUnavailableError(error)) throw error;
        failure = error;
        return true;
      },
    ),
  );
  return after(isOpen, (isUnsettled) => {
    if (isUnsettled && failure) throw failure;
    return isUnsettled !== settles || why;
  });
}
