import { ConfigurationError } from '../errors.js';
import { subjectContext } from './subject-context.js';
import { STATE, type Subject } from './subject.js';

/** Runs code as a subject, for `currentSubject()` and for methods that have requirements. */
export function runWith<T>(subject: Subject, callback: () => T): T {
  const state = (subject as Subject | undefined)?.[STATE];
  if (!state) {
    throw new ConfigurationError('runWith needs a Subject. Get one with "await subjectFor(id)".');
  }
  return subjectContext.run(state, callback);
}
