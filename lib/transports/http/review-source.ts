import type { HttpRequest, TokenPlace } from '../../filters/http-request.js';
import { after } from '../../foundation/maybe-promise.js';
import type { Sessions } from '../../sessions/sessions.js';
import type { SubjectLogin } from '../../sessions/subject-login.js';
import type { Call } from '../../subject/subject-state.js';

interface Review {
  /** The stream's login so far. */
  readonly login: SubjectLogin | undefined;
  /** Where its request had a session token or an API key that was read. */
  readonly issuedAt: TokenPlace | undefined;
  readonly isRevoked: boolean;
  readonly sessions: Sessions;
}

/**
 * Where an open stream's login is found `again`. A session or an API key is read each time. Anything
 * else is checked anew only after a revocation, and for that this gives `undefined`: ask every source.
 */
export function sourceForReview(
  again: HttpRequest,
  { login, issuedAt, isRevoked, sessions }: Review,
): Call['findLogin'] | undefined {
  const id = login?.session?.recordId;
  if (id !== undefined) return () => sessions.resume(id, again.tenant, false);
  if (isRevoked) return undefined;
  if (!login || !issuedAt) return () => login;
  return () =>
    after(again.readScheme(issuedAt), (now) => {
      if (typeof now === 'string') return undefined;
      return login.previous?.length ? login : now;
    });
}
