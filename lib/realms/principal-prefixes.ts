import { ConfigurationError, quote } from '../errors.js';
import { foldName } from '../foundation/fold-name.js';
import { must } from '../foundation/option-checks.js';
import {
  Principals,
  toPrincipal,
  type PrincipalCollection,
  type PrincipalInput,
  type RealmPrincipal,
} from '../identity/principals.js';
import type { Realm } from './realm.js';

type Realms = readonly { readonly name: string; readonly realm: Realm }[];

/**
 * The key under which a realm of this package tells how all the ids that it gives begin. No password
 * then logs in as one of those, since a user may have chosen their own name.
 */
export const ID_PREFIX = Symbol.for('nestjs-shiro.principal-prefix');

export interface IdPrefix {
  readonly text: string;
  /** False if a subclass may give other ids. */
  readonly isCertain: boolean;
}

export function idPrefixOf(realm: object): IdPrefix | undefined {
  return (realm as { [ID_PREFIX]?: IdPrefix })[ID_PREFIX];
}

/** With a letter at its end, the prefix "u" would lock out every "ursula". */
export const principalPrefix = must(
  'a text that ends in a separator, such as "staff."',
  (value) => typeof value === 'string' && /^\S*[\p{P}\p{S}]$/u.test(value),
);

export function checkPrefixes(realms: Realms): void {
  const prefixed = realms.filter(({ realm }) => realm.principalPrefix !== undefined);
  for (const { name, realm } of prefixed)
    principalPrefix(realm.principalPrefix, `${name}.principalPrefix`);
  for (const { name, realm } of prefixed) {
    const wrong = (problem: string): Error =>
      new ConfigurationError(`The realm ${quote(name)} has a "principalPrefix", ${problem}`);
    if (realm.getAuthenticationInfo === undefined)
      throw wrong('and logs nobody in. Put the prefix on the realm that does.');
    if (realm.answersFor === 'any')
      throw wrong(`and so answers for its own users only. Remove "answersFor: 'any'".`);
    const prefix = foldName(realm.principalPrefix!);
    const other = prefixed.find(
      (each) => each.realm !== realm && prefix.startsWith(foldName(each.realm.principalPrefix!)),
    );
    if (other) throw wrong(`which begins with that of ${quote(other.name)}. Choose another.`);
  }
}

/**
 * Translates between a realm's own id for a user, such as "ann", and the principal that the rest of
 * the app sees, such as "staff.ann".
 */
export class PrincipalPrefixes {
  private known: ReadonlyMap<string, string> | undefined;

  constructor(private readonly realms: () => Realms) {}

  /** Empty for a realm that has none. */
  of(realm: string): string {
    return this.byRealm.get(realm) ?? '';
  }

  /** The realm whose prefix the principal has. */
  realmOf(principal: string): string | undefined {
    for (const [realm, prefix] of this.byRealm) if (principal.startsWith(prefix)) return realm;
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
    for (const prefix of this.byRealm.values())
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
    return [name, ...[...this.byRealm.values()].map((prefix) => prefix + name)];
  }

  private get byRealm(): ReadonlyMap<string, string> {
    return (this.known ??= new Map(
      this.realms().flatMap(({ name, realm: { principalPrefix: prefix } }) =>
        prefix === undefined ? [] : [[name, prefix] as const],
      ),
    ));
  }
}

export function isCollection(
  who: PrincipalInput | PrincipalCollection,
): who is PrincipalCollection {
  return typeof who === 'object' && who !== null && 'primary' in who;
}
