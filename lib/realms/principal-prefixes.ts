import { ConfigurationError, quote } from '../errors.js';
import { didYouMean } from '../foundation/did-you-mean.js';
import { foldName } from '../foundation/fold-name.js';
import { principalPrefix } from '../foundation/principal-prefix.js';
import {
  Principals,
  toPrincipal,
  type PrincipalCollection,
  type PrincipalInput,
  type RealmPrincipal,
} from '../identity/principals.js';
import { ApiKeyRealm } from './api-key-realm.js';
import type { NamedRealm, RealmSource } from './named-realms.js';

function checkedPrefixes(realms: readonly NamedRealm[]): Map<string, string> {
  const prefixed = realms.filter(({ realm }) => realm.principalPrefix !== undefined);
  for (const { name, realm } of prefixed)
    principalPrefix(realm.principalPrefix, `${name}.principalPrefix`);
  for (const { name, realm } of prefixed) {
    const wrong = (problem: string): Error =>
      new ConfigurationError(`The realm ${quote(name)} has a "principalPrefix", ${problem}`);
    if (realm.getAuthenticationInfo === undefined || realm instanceof ApiKeyRealm)
      throw wrong(
        'and logs nobody in as a user of its own. Put the prefix on the realm that does.',
      );
    if (realm.answersFor === 'any')
      throw wrong(`and so answers for its own users only. Remove "answersFor: 'any'".`);
    const prefix = foldName(realm.principalPrefix!);
    const other = prefixed.find(
      (each) => each.realm !== realm && prefix.startsWith(foldName(each.realm.principalPrefix!)),
    );
    if (other)
      throw wrong(
        `which overlaps with ${quote(other.realm.principalPrefix!)}, that of ${quote(other.name)}. Choose two of which neither begins with the other.`,
      );
  }
  return new Map(prefixed.map(({ name, realm }) => [name, realm.principalPrefix!]));
}

/**
 * Translates between a realm's own id for a user, such as "ann", and the principal that the rest of
 * the app sees, such as "staff.ann".
 */
export class PrincipalPrefixes {
  private byRealm: ReadonlyMap<string, string> | undefined;

  constructor(private readonly realms: RealmSource) {}

  /** Throws for prefixes that cannot work. Start-up calls it, so that no request is the first to. */
  list(): ReadonlyMap<string, string> {
    return (this.byRealm ??= checkedPrefixes(this.realms()));
  }

  /** Empty for a realm that has none. */
  of(realm: string): string {
    return this.list().get(realm) ?? '';
  }

  /** Throws unless the app has such a realm. `source` says who named it. */
  checkRealm(realm: string, source: string): void {
    const names = this.realms().map(({ name }) => name);
    if (names.includes(realm)) return;
    throw new ConfigurationError(
      `${source} names the realm ${quote(realm)}, and no realm has that name. ${didYouMean(realm, names)}`,
    );
  }

  /** The realm whose prefix the principal has. */
  realmOf(principal: string): string | undefined {
    for (const [realm, prefix] of this.list()) if (principal.startsWith(prefix)) return realm;
    return undefined;
  }

  /** For an id as the realm itself spells it. */
  entryOf(realm: string, id: string): RealmPrincipal {
    const prefix = this.of(realm);
    return prefix === '' ? [realm, id] : [realm, prefix + id, id];
  }

  /**
   * The user whom the app names by a principal, or by an id within `realm`. A prefix decides the
   * realm, whatever `realm` says.
   */
  userOf(name: string, tenant: string | undefined, realm?: string): Principals {
    // With a misspelt realm, the id would go without its prefix, and so be another user's principal.
    if (realm !== undefined && this.list().size > 0) this.checkRealm(realm, 'The caller');
    const named = this.realmOf(name);
    const home = named ?? realm;
    if (home === undefined) return new Principals(name, tenant);
    const entry = this.entryOf(home, named === undefined ? name : name.slice(this.of(home).length));
    return new Principals(entry[1], tenant, [entry]);
  }

  /** A user from `identify` belongs to no realm, unless their principal has a realm's prefix. */
  withRealm(user: Principals): Principals {
    if (user.byRealm.length > 0 || this.realmOf(user.primary) === undefined) return user;
    return this.userOf(user.primary, user.tenant);
  }

  /** `source` names who gave the value, for the error. */
  toPrincipals(who: PrincipalInput | PrincipalCollection, source: string): Principals {
    if (who instanceof Principals) return who;
    if (!isCollection(who)) return this.userOf(toPrincipal(who, source), undefined);
    const byRealm = this.realms().flatMap(({ name }) => {
      const id = who.fromRealm(name);
      return id === undefined ? [] : [this.entryOf(name, toPrincipal(id, source))];
    });
    return new Principals(toPrincipal(who.primary, source), who.tenant, byRealm);
  }

  /** No realm's own id may look like a prefixed principal, however loosely a database compares. */
  isReserved(id: string): boolean {
    for (const prefix of this.list().values())
      if (foldName(id).startsWith(foldName(prefix))) return true;
    return false;
  }

  /** False for a login that was stored before a prefix was added, changed or removed. */
  isCurrent({ byRealm }: Principals): boolean {
    return byRealm.every(
      ([realm, principal, id = principal]) =>
        principal === this.of(realm) + id && !this.isReserved(id),
    );
  }

  /**
   * Each principal that a revocation must reach. An id with no prefix reaches its users in every
   * realm, so that code which knows only its own table's ids does not silently miss them.
   */
  namesOf(who: PrincipalInput | PrincipalCollection, source: string): string[] {
    if (isCollection(who)) return this.toPrincipals(who, source).all();
    const name = toPrincipal(who, source);
    if (this.realmOf(name) !== undefined) return [name];
    return [name, ...[...this.list().values()].map((prefix) => prefix + name)];
  }
}

export function isCollection(
  who: PrincipalInput | PrincipalCollection,
): who is PrincipalCollection {
  return typeof who === 'object' && who !== null && 'primary' in who;
}
