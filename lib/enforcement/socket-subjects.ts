import { loadSubject, type Subject } from '../subject/subject.js';
import type { SubjectResolver } from './subject-resolver.js';

/** For a gateway's `handleConnection` or a socket.io middleware, which no guard reaches. */
export class SocketSubjects {
  readonly #subjects: () => SubjectResolver;

  /** @internal */
  constructor(subjects: () => SubjectResolver) {
    this.#subjects = subjects;
  }

  /** Who opened this socket.io or `ws` client, with the grants that they have now. */
  async subjectOf(client: object): Promise<Subject> {
    return loadSubject(this.#subjects().ofSocket(client));
  }
}
