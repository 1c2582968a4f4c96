import { isDeepStrictEqual } from 'node:util';
import { after, type MaybePromise } from '../foundation/maybe-promise.js';
import { assume, hasSameId, rejoin } from '../identity/derive-login.js';
import {
  hasExpired,
  isStale,
  type JoinedLogins,
  type Login,
  type Proof,
} from '../identity/login.js';

/** What a stream's review knows, and can ask. */
export interface Renewal {
  /** Whether the login's user may have been revoked since the last review. */
  mayBeRevoked(login: Login): boolean;
  /** The same, less what was revoked before the request's login was complete, as by its own realm. */
  mayBeRevokedSinceLogin(login: Login): boolean;
  readSession(login: Login): MaybePromise<Login | undefined>;
  /** Calls the login's own `reread`. */
  reread(login: Login): MaybePromise<Login | undefined>;
  /** Checks the request's header, or asks `identify`, once more. */
  proveAgain(proof: Proof): MaybePromise<Login | undefined>;
}

/**
 * The login of an open stream, as it is now. It looks the first login up again, and repeats each step
 * that was derived from it. What is stored is read each time. A password or a JWT goes to the realms
 * only after a revocation.
 */
export function renew(login: Login, renewal: Renewal): MaybePromise<Login | undefined> {
  const isDue = (each: Login): boolean => isStale(each, (one) => renewal.mayBeRevoked(one));
  const { joined, session, previous, reread } = login;
  if (joined) return renewJoined(joined, isDue(login), renewal);
  if (session) return renewal.readSession(login);
  if (previous) {
    // The guard or handler that allowed this `runAs` does not run again, and might now refuse it.
    if (isStale(previous, (each) => renewal.mayBeRevokedSinceLogin(each))) return undefined;
    const factsOf = ({ principals, grants }: Login): unknown => [principals, grants];
    return after(renew(previous, renewal), (now) =>
      now && isDeepStrictEqual(factsOf(now), factsOf(previous))
        ? assume(now, login.principals)
        : undefined,
    );
  }
  if (reread) return renewal.reread(login);
  if (!isDue(login)) return login;
  // A Basic password that is checked again is still the one that came when the stream began.
  return after(renewal.proveAgain(login.provedBy), (now) =>
    now?.provedBy === 'basic' ? { ...now, factors: now.factors && login.factors } : now,
  );
}

async function renewJoined(
  joined: JoinedLogins,
  isDue: boolean,
  renewal: Renewal,
): Promise<Login | undefined> {
  // The app's guards do not run again, and may have made their user from the login that was revoked.
  const own = await renew(joined.own, { ...renewal, proveAgain: () => undefined });
  if (!own || hasExpired(joined.adopted)) return undefined;
  if (!isDue) return rejoin(joined, own);
  const adopted = await renewal.proveAgain('identify');
  if (!adopted || !hasSameId(adopted, joined.adopted)) return undefined;
  // For the same reason, any grants in the answer may be copies of the revoked ones.
  const { roles = [], permissions = [] } = adopted.grants ?? {};
  return roles.length + permissions.length === 0 ? rejoin({ ...joined, adopted }, own) : undefined;
}
