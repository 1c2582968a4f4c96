// A microservice's call is decided once, since `identifyMessage` reads a message that has come only once.
// What the passing of time takes away needs no such look, and so still ends the call's stream.
import { concat, defer, EMPTY, throwError, type Observable } from 'rxjs';
import type { RequirementMark } from '../decorators/marks.js';
import { hasExpired } from '../identity/login.js';
import { checkFactor } from '../subject/factor-requirement.js';
import type { SubjectState } from '../subject/subject-state.js';
import { LOGIN_ENDED } from '../subject/verdict.js';
import { checkEachValue } from './check-each-event.js';

/** Gives the exception that ends a stream, once its time has come. */
export type StreamEnd = () => Error | undefined;

export function asksForFreshFactor({ requirement }: RequirementMark): boolean {
  return requirement.kind === 'factor' && requirement.within !== undefined;
}

/** For a call that has just passed. `undefined` if nothing about it runs out. */
export function streamEndOf(
  subject: SubjectState,
  marks: readonly RequirementMark[],
  place: string,
): StreamEnd | undefined {
  const { login } = subject;
  if (!login || (login.expiresAt === undefined && !marks.some(asksForFreshFactor)))
    return undefined;
  let exception: Error | undefined;
  return () => {
    if (hasExpired(login)) exception ??= subject.refuse(LOGIN_ENDED);
    for (const { requirement, text } of marks) {
      const verdict =
        requirement.kind !== 'factor' || checkFactor(login, requirement, `${text} on ${place}`);
      if (verdict !== true) exception ??= subject.refuse(verdict);
    }
    return exception;
  };
}

/** It ends with the error, so that its client does not take a part of the answer for the whole. */
export function endInTime<T>(source: Observable<T>, end: StreamEnd): Observable<T> {
  let exception: Error | undefined;
  return concat(
    checkEachValue(source, () => (exception = end()) === undefined),
    defer(() => (exception ? throwError(() => exception) : EMPTY)),
  );
}
