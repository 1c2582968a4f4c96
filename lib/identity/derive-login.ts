// The one place that makes a login from another: for `runAs`, an API key, and a user whom `identify`
// names beside a cookie. A session, remember-me and a stream keep a login whole, and need no step here.
import { isDeepStrictEqual } from 'node:util';
import { addFactors, type Factors } from './factors.js';
import {
  bareLogin,
  runAsLineOf,
  type JoinedLogins,
  type Login,
  type LoginGrants,
  type ParentLogin,
} from './login.js';
import { Principals, type LoginLimit } from './principals.js';

/** `next`, with the tenant, the limits, the expiry and the proofs of `source`. */
function derive(source: Login, next: Login, { factors }: Pick<Login, 'factors'> = source): Login {
  const { primary, tenant, byRealm, limits } = next.principals;
  const allLimits = distinct<LoginLimit>(source.principals.limits, limits);
  const expiry = Math.min(source.expiresAt ?? Infinity, next.expiresAt ?? Infinity);
  return {
    ...next,
    principals: new Principals(primary, source.principals.tenant ?? tenant, byRealm, allLimits),
    provedBy: source.provedBy,
    provedAt: source.provedAt,
    factors: allLimits.length > 0 ? undefined : factors,
    expiresAt: expiry === Infinity ? undefined : expiry,
  };
}

/** `runAs`. The other user's grants take the place of those of `login`, which is what it is for. */
export function assume(login: Login, user: Principals): Login {
  const { joined, session } = login;
  // What `identify` has added holds for this request only, and must not be saved in the session.
  if (joined?.isOwnUser) return rejoin(joined, assume(joined.own, user));
  const assumed = { ...bareLogin(user), previous: login, session };
  // Nobody gets rid of a role that restricts them by acting as themselves.
  const self = runAsLineOf(login).findLast((each) => mayBeSameUser(each, assumed));
  if (!self) return derive(login, assumed);
  // Each of their realms may give such a role. Another id names one of their accounts, and only that.
  const keepsRealms =
    self.principals.byRealm.length > 1 && bareIdOf(self.principals) === bareIdOf(user);
  const principals = keepsRealms ? self.principals : user;
  return derive(login, withParents({ ...assumed, principals }, [self, ...(self.parents ?? [])]));
}

/** For a `runAs` that a session has stored. */
export function assumeAgain(login: Login, stored: Login): Login {
  return derive(login, { ...stored, previous: login });
}

/** `releaseRunAs`. It gives the login itself if that is under none. */
export function release(login: Login): Login {
  const { joined, previous } = login;
  if (!previous) return login;
  return joined ? rejoin(joined, release(joined.own)) : previous;
}

/** `verify`. The proofs are the real user's, and outlast a `runAs`. */
export function withProofs(login: Login, proved: Factors): Login {
  const { joined, factors, previous } = login;
  if (joined) return rejoin(joined, withProofs(joined.own, proved));
  return {
    ...login,
    factors: factors && addFactors(factors, proved),
    previous: previous && withProofs(previous, proved),
  };
}

/** A key's login: `key` has what `find` gave, and `maker` is the login that made the key. */
export function forKey(maker: Login, key: Login): Login {
  const parents = [maker, ...(maker.parents ?? [])].map(({ attributes, ...parent }) => ({
    ...parent,
    attributes: { ...key.attributes, ...attributes },
  }));
  return derive(maker, withParents(key, parents));
}

/**
 * The request had the login `own`, and then `identify` named a user. A guard may have made that user
 * from this very login, so all that restricts either of them holds.
 */
export function join(own: Login, adopted: Login): Login {
  const isOwnUser = runAsLineOf(own).some((login) => hasSameId(login, adopted));
  return rejoin({ adopted, isOwnUser }, own);
}

/** The same again, after `own` has changed. */
export function rejoin({ adopted, isOwnUser }: Omit<JoinedLogins, 'own'>, own: Login): Login {
  const joined = { own, adopted, isOwnUser };
  // The session is not the other user's. Its `runAs` still shows, since the app may forbid things under one.
  if (!isOwnUser)
    return { ...inPlaceOf(own, adopted), previous: own.session && own.previous, joined };

  const { provedBy, provedAt } = own;
  const factors = own.factors && addFactors(own.factors, factorsBeside(own, adopted));
  const derived = derive(adopted, own, { factors });
  const limited = { ...derived, provedBy, provedAt, reread: undefined, joined };
  // Under `runAs`, two realms' users may share an id. The answer then speaks of the earlier one.
  const named = runAsLineOf(own).find((login) => hasSameId(login, adopted));
  if (!named || !mayBeSameUser(named, own)) return limited;
  const attributes = { ...named.attributes, ...adopted.attributes };
  const parent = { attributes, grants: addGrants(named.grants, adopted.grants) };
  // For a user who runs as themselves, the answer only restricts.
  const login =
    named === own ? { ...limited, attributes, grants: adopted.grants ?? own.grants } : limited;
  return withParents(login, [parent, ...(own.parents ?? [])]);
}

/**
 * Whether a role that only a parent has is one that `identify` took away on purpose. That is not so
 * if the parent is older than the join, or under `runAs`, where the answer only restricts.
 */
export function leavesRolesToIdentify({ joined }: Login): boolean {
  return joined !== undefined && !joined.own.parents && !joined.own.previous;
}

/** `adopted`, who may do only what they could in the realm of `own`, with its grants added to theirs. */
export function inPlaceOf(own: Login, adopted: Login): Login {
  const parent = {
    realm: own.principals.byRealm[0]?.[0],
    attributes: { ...own.attributes, ...adopted.attributes },
    grants: addGrants(own.grants, adopted.grants),
  };
  // What the user of `own` has proved says nothing of this one.
  const factors = factorsBeside(own, adopted);
  return derive(own, withParents(adopted, [parent, ...(own.parents ?? [])]), { factors });
}

/** Under `runAs`, `identify` may speak of the assumed user. And beside a key it gives a factor to nobody. */
function factorsBeside(own: Login, adopted: Login): Factors | undefined {
  return own.previous ? undefined : own.factors && adopted.factors;
}

/** It leaves out a parent that would only repeat the login's own checks. */
function withParents(login: Login, given: readonly ParentLogin[]): Login {
  const asParent = ({ realm, attributes, grants }: ParentLogin): ParentLogin => ({
    realm,
    attributes,
    grants,
  });
  const [, ...parents] = distinct([asParent(login)], given.map(asParent));
  return { ...login, parents: parents.length > 0 ? parents : undefined };
}

function addGrants(
  one: LoginGrants | undefined,
  other: LoginGrants | undefined,
): LoginGrants | undefined {
  if (!one || !other) return one ?? other;
  return {
    roles: [...new Set([...other.roles, ...one.roles])],
    permissions: [...new Set([...other.permissions, ...one.permissions])],
  };
}

function distinct<T>(first: readonly T[] = [], more: readonly T[] = []): T[] {
  const all = [...first];
  for (const item of more) if (!all.some((each) => isDeepStrictEqual(each, item))) all.push(item);
  return all;
}

/** The primary principal without its realm's prefix. */
function bareIdOf({ primary, byRealm }: Principals): string {
  return byRealm[0]?.[2] ?? primary;
}

function mayBeSameUser(one: Login, other: Login): boolean {
  const hasRealms = one.principals.byRealm.length > 0 && other.principals.byRealm.length > 0;
  return hasRealms ? one.principals.isSameUser(other.principals) : hasSameId(one, other);
}

/** `identify` names no realm, so the id and the tenant are all there is to compare. */
export function hasSameId({ principals: one }: Login, { principals: other }: Login): boolean {
  return one.primary === other.primary && one.tenant === other.tenant;
}
