// A request has a login, such as a session's, and `identify` then names a user. The app may have
// derived that user from this very login, so the limits and the expiry of both hold.
import type { Login } from '../identity/login.js';
import { Principals } from '../identity/principals.js';
import type { SubjectLogin } from './subject-login.js';

/** The user whom `identify` names in `adopted`. The session stays only if it is that user's. */
export function combine(own: SubjectLogin, adopted: Login): SubjectLogin {
  if (loginsOf(own).some((login) => isSameUser(login, adopted))) return narrow(own, adopted);
  // The session's `runAs` still shows, since the app may forbid something during one.
  const previous = own.session && own.previous;
  return { ...inPlaceOf(own, adopted), previous, combined: { own, adopted, isOwnUser: false } };
}

/** `own` as this one request sees it. */
export function narrow(own: SubjectLogin, adopted: Login): SubjectLogin {
  // Under `runAs`, two realms' users may share an id. The grants are then those of the earlier one.
  const named = loginsOf(own).find((login) => isSameUser(login, adopted));
  return {
    ...restrict(own, adopted),
    ...(named === own && {
      grants: adopted.grants ?? own.grants,
      attributes: { ...own.attributes, ...adopted.attributes },
    }),
    combined: { own, adopted, isOwnUser: true },
  };
}

/** `adopted`, with all that restricts `own`. */
export function inPlaceOf(own: SubjectLogin, adopted: Login): SubjectLogin {
  return { ...restrict(adopted, own), isRemembered: own.isRemembered };
}

/** Adds the limits and the expiry of `other`. */
function restrict(login: Login, other: Login): Login {
  const { primary, tenant, byRealm, limits = [] } = login.principals;
  const allLimits = [...limits, ...(other.principals.limits ?? [])];
  const expiry = Math.min(login.expiresAt ?? Infinity, other.expiresAt ?? Infinity);
  return {
    ...login,
    principals: new Principals(primary, tenant, byRealm, allLimits),
    expiresAt: expiry === Infinity ? undefined : expiry,
  };
}

function isSameUser({ principals: one }: Login, { principals: other }: Login): boolean {
  return one.primary === other.primary && one.tenant === other.tenant;
}

/** The real user's login first, and then each one that they have assumed. */
function loginsOf(login: SubjectLogin): Login[] {
  return [...(login.previous ?? []), login];
}
