// A request has a login, such as a session's, and `identify` then names a user. The app may have
// derived that user from this very login, so no restriction of either may be lost.
import type { Login } from '../realms/login.js';
import { Principals } from '../realms/principals.js';
import type { SubjectLogin } from './subject-login.js';

/** The user whom `identify` names in `adopted`. The session stays only if it is that user's. */
export function combine(own: SubjectLogin, adopted: Login): SubjectLogin {
  if ([own, ...(own.previous ?? [])].some((login) => isSameUser(login, adopted)))
    return narrow(own, adopted);
  return { ...inPlaceOf(own, adopted), combined: { own, adopted, isOwnUser: false } };
}

/** `own` as this one request sees it. Under `runAs` that goes for each login to go back to as well. */
export function narrow(own: SubjectLogin, adopted: Login): SubjectLogin {
  const redescribe = (login: Login): Login => ({
    ...restrict(login, adopted),
    ...(isSameUser(login, adopted) && {
      grants: adopted.grants ?? login.grants,
      attributes: { ...login.attributes, ...adopted.attributes },
    }),
  });
  return {
    ...redescribe(own),
    previous: own.previous?.map(redescribe),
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
