import type { Chain } from '../chains/chain.js';
import type { Handler } from '../enforcement/handler-table.js';
import { quote } from '../errors.js';
import { keyRealmsOf, realmsOfUsers } from '../realms/api-key-realm.js';
import { InMemoryRealm } from '../realms/in-memory-realm.js';
import type { NamedRealm } from '../realms/named-realms.js';
import { idPrefixOf } from '../realms/realm-hooks.js';
import type { Requirement } from '../subject/requirement.js';
import type { Finding } from './finding.js';

/** The realms whose users nothing keeps from having the same principal as another's. */
function unprefixed(realms: readonly NamedRealm[]): NamedRealm[] {
  return realmsOfUsers(realms).filter(
    ({ realm }) => realm.principalPrefix === undefined && !idPrefixOf(realm)?.isCertain,
  );
}

/** `answersFor` keeps two users' grants apart, but a stored principal still means both of them. */
export function collidingPrincipals(realms: readonly NamedRealm[], hasRecords: boolean): Finding[] {
  const [first, ...others] = unprefixed(realms);
  const hasKeys = keyRealmsOf(realms).length > 0;
  const hasFactors = realms.some(({ realm }) => realm.verifyFactor !== undefined);
  if (!first || !(hasKeys || hasRecords || hasFactors)) return [];
  const where = [
    ...(hasRecords ? ["a record's owner"] : []),
    ...(hasKeys ? ["an API key's user"] : []),
    ...(hasFactors ? ["a second factor's user"] : []),
  ].join(' or ');
  return others.flatMap(({ name, realm }) => {
    const said = [first.realm.answersFor, realm.answersFor];
    // `'any'` is the app's word that they are the same people.
    if (said.includes('any') && !said.includes('own')) return [];
    return {
      id: `colliding-principals:${name}`,
      message: `A user of ${quote(first.name)} and one of ${quote(name)} can have the same principal. Where that is stored, as ${where}, each then passes for the other. If they are different people, give one of the realms a "principalPrefix". If they are the same, set "answersFor: 'any'" on the realm that has their grants.`,
      isNotice: true,
    };
  });
}

export function mixedPrincipals(realms: readonly NamedRealm[]): Finding[] {
  const authenticating = unprefixed(realms);
  if (authenticating.length < 2) return [];
  return authenticating
    .filter(({ realm }) => realm.getAuthorizationInfo && realm.answersFor === undefined)
    .map(({ name }) => {
      const others = authenticating.flatMap((other) =>
        other.name === name ? [] : quote(other.name),
      );
      return {
        id: `mixed-principals:${name}`,
        message: `The realm ${quote(name)} gives its grants to any user of ${others.join(' or ')} who has the same id as one of its own. Set its answersFor to 'own' to keep them apart, or to 'any' if they are the same people.`,
      };
    });
}

/** A realm gives a user's permissions as one list, made before the hierarchy adds any role. */
export function uninheritedPermissions(
  realms: readonly NamedRealm[],
  hierarchy: Readonly<Record<string, readonly string[]>>,
): Finding[] {
  const inherited = new Set(Object.values(hierarchy).flat());
  return realms.flatMap(({ name, realm }) => {
    const roles = realm instanceof InMemoryRealm ? Object.entries(realm.listRoles()) : [];
    const [role] = roles.find(([each, { length }]) => length > 0 && inherited.has(each)) ?? [];
    if (role === undefined) return [];
    return {
      id: `uninherited-permissions:${name}`,
      message: `The realm ${quote(name)} holds the permissions of the role ${quote(role)}, so those who have that role through "roleHierarchy" do not get them. Move them to "rolePermissions".`,
    };
  });
}

/** For an app with no realm, and no other source of identity. */
export function checksWithoutRealm(
  handlers: readonly Handler[],
  chains: readonly Chain[],
): Finding[] {
  const needsRealm = (requirement: Requirement | undefined): boolean =>
    requirement !== undefined && requirement.kind !== 'guest' && requirement.kind !== 'nobody';
  const chain = chains.find(({ links }) =>
    links.some(({ step }) => needsRealm(step.demand('POST', '').requirement)),
  );
  const handler = handlers.find(({ marks }) =>
    marks.requirements.some(({ requirement }) => needsRealm(requirement)),
  );
  const first = chain ? `The chain ${quote(chain.key)}` : handler?.place;
  if (first === undefined) return [];
  return [
    {
      id: 'no-realm',
      message: `${first} needs a known user, but nothing can identify one. Set "realms" or "identify".`,
    },
  ];
}
