// What a request's login becomes when `identify` gives a new answer. No restriction is lost by that.
import { hasExpired, type Login } from '../../realms/login.js';
import { Principals, type LoginLimit } from '../../realms/principals.js';
import type { Sessions } from '../../sessions/sessions.js';
import type { SubjectLogin } from '../../sessions/subject-login.js';

/**
 * For a login that `identify` gave, and now describes anew. A `runAs` by that same user goes on,
 * or the request would act as the real user again, and it takes over their new limits.
 */
export function redescribed(current: SubjectLogin, now: Login): SubjectLogin {
  const [real, ...between] = current.previous ?? [];
  if (real?.principals.key !== now.principals.key) return now;
  const limited = (login: Login): Login => withLimits(login, now.principals.limits);
  return { ...limited(current), previous: [now, ...between.map(limited)] };
}

/**
 * For a login from elsewhere, such as a session cookie, in a request in which `identify` has since
 * named a user. The app may have derived that user from this very login, so it can only be narrowed.
 */
export function combined(own: SubjectLogin, adopted: Login, sessions: Sessions): SubjectLogin {
  const { primary, tenant } = adopted.principals;
  const isSameUser = [own, ...(own.previous ?? [])].some(
    ({ principals }) => principals.primary === primary && principals.tenant === tenant,
  );
  const limits = [...(own.principals.limits ?? []), ...(adopted.principals.limits ?? [])];
  const expiry = Math.min(own.expiresAt ?? Infinity, adopted.expiresAt ?? Infinity);
  const kept = isSameUser ? { ...own, grants: common(own.grants, adopted.grants) } : adopted;
  return {
    ...withLimits(kept, limits),
    isRemembered: own.isRemembered,
    expiresAt: expiry === Infinity ? undefined : expiry,
    // An open stream lasts only as long as both of them do.
    async reread() {
      const now = await sessions.resume(own.session?.recordId, own.principals.tenant, false);
      return now && !hasExpired(adopted) ? combined(now, adopted, sessions) : undefined;
    },
  };
}

function withLimits<T extends Login>(login: T, limits: readonly LoginLimit[] | undefined): T {
  const { primary, tenant, byRealm } = login.principals;
  return { ...login, principals: new Principals(primary, tenant, byRealm, limits) };
}

/** The grants of a login that `identify` has not taken away. If it names none, that is all of them. */
function common(own: Login['grants'], adopted: Login['grants']): Login['grants'] {
  if (!own || !adopted) return own;
  const [roles, permissions] = [new Set(adopted.roles), new Set(adopted.permissions)];
  return {
    roles: own.roles.filter((role) => roles.has(role)),
    permissions: own.permissions.filter((permission) => permissions.has(permission)),
  };
}
