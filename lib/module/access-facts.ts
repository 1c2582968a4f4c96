import type { AccessFacts } from '../audit/access-map.js';
import { accessRulesOf } from '../audit/access-rules.js';
import { keyRealmsOf } from '../realms/api-key-realm.js';
import { InMemoryRealm } from '../realms/in-memory-realm.js';
import { SESSION_COOKIE } from '../logins/cookies.js';
import { sessionHeaderOf } from '../logins/token-headers.js';
import type { Installation } from './installation.js';
import { graphqlPathOf } from './integrations/graphql.js';

export function accessFactsOf(installation: Installation): AccessFacts {
  const { options, requests, core, realms } = installation.runtime;
  const { rolePermissions, authorizationStrategy = 'any', loginUrl, session } = options;
  const authorizing = realms().flatMap(({ realm }) => (realm.getAuthorizationInfo ? realm : []));
  const listed = authorizing.filter((realm) => realm instanceof InMemoryRealm);
  const graphqlPath = graphqlPathOf(installation.runtime);
  const sessionHeader = sessionHeaderOf(session?.header);
  const keyHeaders = new Set(keyRealmsOf(realms()).flatMap(({ header }) => header ?? []));
  return {
    rules: accessRulesOf(installation.listHandlers(), requests.services.chains.table, graphqlPath),
    roles: [
      // The compiler adds the permissions of these.
      ...Object.keys(rolePermissions ?? {}).map((role) => [role, []] as const),
      ...listed.flatMap((realm) => Object.entries(realm.listRoles())),
    ],
    namedRoles: Object.entries(options.roleHierarchy ?? {}).flat(2),
    hasUnlistedRoles:
      typeof rolePermissions !== 'function' &&
      (listed.length < authorizing.length || listed.length === 0),
    isOneRealmEnough:
      authorizationStrategy === 'any' ||
      (typeof authorizationStrategy === 'string' && authorizing.length < 2),
    compiler: core.authorization.compiler,
    ofEveryone: core.authorization.ofEveryone,
    records: core.records,
    authSchemes: options.authSchemes ?? [],
    tokenHeaders: new Map([
      ...(sessionHeader ? [['sessionToken', sessionHeader] as const] : []),
      ...[...keyHeaders].map(
        (header, place) => [`apiKey${place ? place + 1 : ''}`, header] as const,
      ),
    ]),
    sessionCookie: loginUrl === undefined ? undefined : (session?.cookie?.name ?? SESSION_COOKIE),
    deniedStatus: options.deniedStatus ?? 403,
  };
}
