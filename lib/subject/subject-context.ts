import { AsyncLocalStorage } from 'node:async_hooks';
import { ConfigurationError } from '../errors.js';
import type { SubjectState } from './subject-state.js';
import { STATE, type Subject } from './subject.js';

const KEY = Symbol.for('nestjs-shiro.subject-context');

/**
 * The subject of the code that is running. A decorated method is defined before any app exists, so
 * it can only look here, and both the ESM and the CommonJS copy must look in the same place.
 * It holds nothing between calls, and costs nothing until the first `run`.
 */
export const subjectContext = ((globalThis as { [KEY]?: AsyncLocalStorage<SubjectState> })[KEY] ??=
  new AsyncLocalStorage<SubjectState>());

/** Runs code as a subject, for `currentSubject()` and for methods that have requirements. */
export function runWith<T>(subject: Subject, callback: () => T): T {
  const state = (subject as Subject | undefined)?.[STATE];
  if (!state) {
    throw new ConfigurationError('runWith needs a Subject. Get one with "await subjectFor(id)".');
  }
  return subjectContext.run(state, callback);
}
