import { isDeepStrictEqual } from 'node:util';
import type { Sessions } from '../../sessions/sessions.js';
import type { SubjectLogin } from '../../sessions/subject-login.js';
import type { Call } from '../../subject/subject-state.js';

/**
 * Where an open stream's login is found again. One that is stored is read each time. Any other is
 * checked anew only after a revocation, and for that this gives `undefined`: ask every source.
 */
export function sourceForReview(
  login: SubjectLogin | undefined,
  isRevoked: boolean,
  sessions: Sessions,
): Call['findLogin'] | undefined {
  if (login?.session) {
    const { session, principals } = login;
    return () => sessions.resume(session.recordId, principals.tenant, false);
  }
  const real = login?.previous?.[0] ?? login;
  if (!real?.reread) return isRevoked ? undefined : () => login;
  return async () => {
    const now = await real.reread!();
    // A `runAs` stands only while the login behind it has the same owner and limit.
    return real !== login && isDeepStrictEqual(now?.principals, real.principals) ? login : now;
  };
}
