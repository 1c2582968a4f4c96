import { isUnavailableError } from '../errors.js';
import { after, attempt, eachWhile, type MaybePromise } from '../foundation/maybe-promise.js';
import { KnownPermission, type AskedPermission } from '../permissions/known-permissions.js';
import type { Parts } from '../permissions/parts.js';
import type { CompiledType } from '../records/compile-type.js';
import { namesRecord, problemWith, toQuestion } from '../records/record-question.js';
import { recordAccessOf } from './subject-records.js';
import type { SubjectState } from './subject-state.js';
import { loadSubject } from './subject.js';

/** Only `true` passes. A text is a denial, and says what about the record caused it. */
export type Outcome = boolean | string;

/** A requirement's permissions as they are `written`, and `filled` from the call. */
export interface Asked {
  readonly written: readonly Parts[];
  readonly filled: readonly (AskedPermission | undefined)[];
  readonly needs: 'all' | 'any';
}

/**
 * For a known user, in an app with record types. The type is found only now, since a placeholder
 * may be what names it.
 */
export function holdsOnRecords(
  subject: SubjectState,
  { written, filled, needs }: Asked,
): MaybePromise<Outcome> {
  const grants = subject.grants!;
  const plain: (AskedPermission | undefined)[] = [];
  const tests: (() => MaybePromise<Outcome>)[] = [];
  for (const [place, asked] of filled.entries()) {
    const parts = asked instanceof KnownPermission ? asked.parts : asked;
    const type = parts && subject.records!.typeOf(parts);
    if (type && namesRecord(type, written[place]!)) tests.push(() => holdsOn(subject, type, parts));
    else plain.push(asked);
  }
  if (tests.length === 0) return grants.holds(plain, needs);
  // These come first, since they may settle it with no record loaded.
  if (plain.length > 0) tests.unshift(() => grants.holds(plain, needs));
  return tests.length === 1 ? tests[0]!() : combine(tests, needs === 'any');
}

function holdsOn(subject: SubjectState, type: CompiledType, parts: Parts): MaybePromise<Outcome> {
  const problem = problemWith(type, parts);
  if (problem !== undefined) return problem;
  const question = toQuestion(type, parts);
  // A failure is left to `decideOne`, which meets it again and may find a scope that passes.
  const isEnough =
    question.limits.length === 0 &&
    attempt(
      () => subject.grants!.holds([question.parts]),
      () => false,
    );
  return after(
    isEnough,
    (passes) =>
      passes ||
      after(loadSubject(subject), () => recordAccessOf(subject)?.decideOne(question) ?? false),
  );
}

/** A failure counts only if no other permission settles the answer. */
function combine(
  tests: readonly (() => MaybePromise<Outcome>)[],
  settles: boolean,
): MaybePromise<Outcome> {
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
