import { METHODS } from 'node:http';
import type { Chain } from '../chains/chain.js';
import { ConfigurationError, quote } from '../errors.js';
import type { AuthScheme } from '../filters/http-request.js';
import { didYouMean } from '../foundation/did-you-mean.js';
import { keyRealmsOf } from '../realms/api-key-realm.js';
import type { NamedRealm } from '../realms/named-realms.js';
import type { Finding } from './finding.js';

/** A key's owner must get the same votes as when they log in themselves. Throws for an unknown realm. */
export function ownerlessKeys(realms: readonly NamedRealm[]): Finding[] {
  const names = realms.map(({ name }) => name);
  const closed = realms.find(
    ({ realm }) =>
      (realm.answersFor === 'own' || realm.principalPrefix !== undefined) &&
      realm.getAuthorizationInfo !== undefined,
  );
  return keyRealmsOf(realms).flatMap(({ name, ownerRealm }) => {
    if (ownerRealm !== undefined && !names.includes(ownerRealm)) {
      throw new ConfigurationError(
        `The "ownerRealm" of ${quote(name)} is ${quote(ownerRealm)}, and no realm has that name. ${didYouMean(ownerRealm, names)}`,
      );
    }
    if (ownerRealm !== undefined || !closed) return [];
    return {
      id: `ownerless-keys:${name}`,
      message: `The realm ${quote(closed.name)} answers for its own users only, so it is not asked about a key of ${quote(name)} that has no "owner". Set "ownerRealm" to the realm of those keys' users.`,
      // Nothing is wrong if every key has an `owner`, which start-up cannot see.
      isNotice: true,
      harmlessIf: 'If all your keys come from createApiKey(subject)',
    };
  });
}

/** Under `strict`, for a key that has turned out to be one of those. */
export function refuseOwnerlessKey(
  realms: readonly NamedRealm[],
  keyRealm: string,
  ignored: readonly string[],
): void {
  const found = ownerlessKeys(realms).find(({ id }) => id === `ownerless-keys:${keyRealm}`);
  if (found && !ignored.includes(found.id)) throw new ConfigurationError(found.message);
}

export function unreadKeys(
  realms: readonly NamedRealm[],
  chains: readonly Chain[],
  authSchemes: readonly AuthScheme[],
): Finding[] {
  const steps = chains.flatMap(({ links }) => links.map(({ step }) => step));
  const readsBearer = (): boolean =>
    authSchemes.includes('bearer') ||
    steps.some((step) => METHODS.some((method) => step.demand(method, '').scheme === 'bearer'));
  return keyRealmsOf(realms)
    .filter(({ header }) => header === undefined && !readsBearer())
    .map(({ name }) => ({
      id: `unread-keys:${name}`,
      message: `No route reads the keys of ${quote(name)}. Give it a "header", add 'bearer' to "authSchemes", or put authcBearer in a chain.`,
    }));
}
