import { isDeepStrictEqual } from 'node:util';
import type { HttpRequest } from '../../filters/http-request.js';
import type { Sessions } from '../../sessions/sessions.js';
import type { SubjectLogin } from '../../sessions/subject-login.js';
import type { HttpServices } from './http-services.js';
import type { LoginLookup } from './login-lookup.js';
import type { LoginSource } from './login-sources.js';

export interface ReplayableRequest extends HttpRequest {
  readonly lookup: LoginLookup;
  copy(): ReplayableRequest;
}

/** The request that opened a stream, as if it came in now. */
export function replay(
  request: ReplayableRequest,
  isRevoked: boolean,
  { sessions, tokens }: HttpServices,
): HttpRequest {
  const again = request.copy();
  // A password or a JWT goes to the realms only after a revocation. Our own tokens end unannounced.
  if (isRevoked) request.lookup.forgetHeaders();
  if (!tokens.hasAny(request)) again.lookup.shareHeadersOf(request.lookup);
  const source = sourceForReview(request.subject.login, isRevoked, sessions);
  if (source) again.lookup.useOnly(source);
  return again;
}

/**
 * Where an open stream's login is found again. One that is stored is read each time. Any other is
 * checked anew only after a revocation, and for that this gives `undefined`: ask every source.
 */
function sourceForReview(
  login: SubjectLogin | undefined,
  isRevoked: boolean,
  sessions: Sessions,
): LoginSource | undefined {
  if (login?.session) {
    const { session, principals } = login;
    return login.reread ?? (() => sessions.resume(session.recordId, principals.tenant, false));
  }
  const real = login?.previous?.[0] ?? login;
  if (!real?.reread) return isRevoked ? undefined : () => login;
  return async () => {
    const now = await real.reread!();
    // A `runAs` stands only while the login behind it has the same owner and limit.
    return real !== login && isDeepStrictEqual(now?.principals, real.principals) ? login : now;
  };
}
