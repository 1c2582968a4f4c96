import { ConfigurationError, quote } from '../errors.js';
import { forKey } from '../identity/derive-login.js';
import type { Login } from '../identity/login.js';
import { Principals } from '../identity/principals.js';
import { realmsOfUsers, type ApiKeyRealm } from '../realms/api-key-realm.js';
import type { RealmSource } from '../realms/named-realms.js';
import type { PrincipalPrefixes } from '../realms/principal-prefixes.js';

/** Works out whose an API key is. Each method throws where it might be another user's. */
export class KeyOwners {
  /** `checkOwnerless` is called for a key whose owner's realm nothing names, and may throw. */
  constructor(
    private readonly realms: RealmSource,
    private readonly prefixes: PrincipalPrefixes,
    private readonly checkOwnerless: (keyRealm: string) => void,
  ) {}

  /** For a key with an `owner`. `key` has what else `find` gave. */
  byMaker(maker: Login, key: Login, source: string): Login {
    const { primary, tenant, byRealm } = maker.principals;
    // The prefixes are applied anew, so that a key outlasts a change of them.
    const entries = byRealm.map(([realm, principal, id = principal]) => {
      if (!this.realms().some(({ name }) => name === realm)) {
        throw new ConfigurationError(
          `${source} gave a key of a user of ${quote(realm)}, and no realm has that name now. Give the realm its old "name", or make a new key.`,
        );
      }
      if (!this.prefixes.isReserved(id)) return this.prefixes.entryOf(realm, id);
      throw new ConfigurationError(
        `${source} gave a key of ${quote(id)}, whose id begins with a "principalPrefix". Delete the key.`,
      );
    });
    const user = new Principals(entries[0]?.[1] ?? primary, tenant, entries, key.principals.limits);
    // The app's own column may have the principal as it was, as it is now, or without its prefix.
    const [[, now, id] = []] = entries;
    if (![primary, now, id].includes(key.principals.primary)) {
      throw new ConfigurationError(
        `${source} gave a "principal" that is not the one in the key's "owner". Give "owner" alone.`,
      );
    }
    return forKey(maker, { ...key, principals: user });
  }

  /** For a key that was stored with a bare `principal`. */
  byPrincipal(principal: string, tenant: string | undefined, keys: ApiKeyRealm): Principals {
    const { prefixes } = this;
    const { name, ownerRealm } = keys;
    if (prefixes.realmOf(principal) !== undefined) return prefixes.userOf(principal, tenant);
    if (ownerRealm === undefined) this.checkOwnerless(name);
    else if (prefixes.of(ownerRealm) !== '') this.refuseNamesake(ownerRealm, name);
    return prefixes.userOf(principal, tenant, ownerRealm ?? name);
  }

  /** A principal with no prefix is the whole principal of a user whose realm has none. */
  private refuseNamesake(ownerRealm: string, keys: string): void {
    const other = realmsOfUsers(this.realms()).find(({ name }) => this.prefixes.of(name) === '');
    if (!other) return;
    throw new ConfigurationError(
      `The realm ${quote(keys)} gave a principal without the prefix of ${quote(ownerRealm)}, its "ownerRealm". That may be a user of ${quote(other.name)}. Give the key's "owner", or the principal with its prefix.`,
    );
  }
}
