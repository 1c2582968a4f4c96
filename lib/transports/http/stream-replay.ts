import { isDeepStrictEqual } from 'node:util';
import type { HttpRequest } from '../../filters/http-request.js';
import { hasExpired } from '../../identity/login.js';
import { combine } from '../../sessions/narrowed-login.js';
import type { SubjectLogin } from '../../sessions/subject-login.js';
import type { HttpServices } from './http-services.js';
import type { LoginLookup } from '../../logins/login-lookup.js';
import type { LoginSource } from '../../logins/login-sources.js';

export interface ReplayableRequest extends HttpRequest {
  readonly lookup: LoginLookup;
  copy(): ReplayableRequest;
}

/** The request that opened a stream, as if it came in now. */
export function replay(
  request: ReplayableRequest,
  isRevoked: boolean,
  services: HttpServices,
): HttpRequest {
  const again = request.copy();
  // A password or a JWT goes to the realms only after a revocation. Our own tokens end unannounced.
  if (isRevoked) request.lookup.forgetHeaders();
  // A header's login alone would lack the restrictions that `identify` has added.
  if (request.subject.login?.combined) again.lookup.ignoreHeaders();
  else if (!services.tokens.hasAny(request)) again.lookup.shareHeadersOf(request.lookup);
  const source = sourceForReview(request.subject.login, isRevoked, services);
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
  services: HttpServices,
): LoginSource | undefined {
  if (login?.combined) return sourceOfBoth(login.combined, isRevoked, services);
  if (login?.session) {
    const { session, principals } = login;
    return () => services.sessions.resume(session.recordId, principals.tenant, false);
  }
  const previous: readonly SubjectLogin[] = login?.previous ?? [];
  const real = previous.find(({ combined }) => combined) ?? previous[0] ?? login;
  const reread = real?.combined ? sourceOfBoth(real.combined, isRevoked, services) : real?.reread;
  if (!real || !reread) return isRevoked ? undefined : () => login;
  return async (request, tenant) => {
    const now = await reread(request, tenant);
    // A `runAs` stands only while the login behind it has the same owner and limit.
    return real !== login && isDeepStrictEqual(now?.principals, real.principals) ? login : now;
  };
}

/** A login that is made of two lasts only as long as both of them do. */
function sourceOfBoth(
  { own, adopted }: NonNullable<SubjectLogin['combined']>,
  isRevoked: boolean,
  services: HttpServices,
): LoginSource {
  return async (request, tenant) => {
    const ownNow = await sourceForReview(own, isRevoked, services)?.(request, tenant);
    if (!ownNow || hasExpired(adopted)) return undefined;
    if (!isRevoked) return combine(ownNow, adopted);
    const now = await services.identify!(request, tenant);
    // The app's guards do not run again, and may have copied the very grants that were revoked.
    const { roles = [], permissions = [] } = now?.grants ?? {};
    return now && roles.length + permissions.length === 0 ? combine(ownNow, now) : undefined;
  };
}
