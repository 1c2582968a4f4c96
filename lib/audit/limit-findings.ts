import { quote } from '../errors.js';
import type { AuthScheme } from '../filters/http-request.js';
import { ApiKeyRealm } from '../realms/api-key-realm.js';
import type { NamedRealm } from '../realms/named-realms.js';
import { hooksOf } from '../realms/realm-hooks.js';
import { asksOnlyForLogin } from '../subject/limited-logins.js';
import type { AccessRule, Way } from './access-rules.js';
import type { Finding } from './finding.js';

const SAFE_METHODS = ['GET', 'HEAD', 'OPTIONS', 'SEARCH', 'QUERY', 'PROPFIND'];

/**
 * Routes and mutations that a read-only key can call. It knows the realms that say so in their hooks, since
 * nothing shows at start-up whether `identify` or a realm of the app's gives a `limitTo`.
 */
export function openToLimitedLogins(
  rules: readonly AccessRule[],
  realms: readonly NamedRealm[],
  authSchemes: readonly AuthScheme[],
): Finding[] {
  const limitingOn = ({ demands }: Way): NamedRealm | undefined => {
    const readsBearer =
      authSchemes.includes('bearer') || demands.some(({ scheme }) => scheme === 'bearer');
    return realms.find(({ realm }) => {
      if (realm instanceof ApiKeyRealm) return realm.header !== undefined || readsBearer;
      const tokens = hooksOf(realm).limitedLogins?.(realm);
      return tokens === 'cookie' || (tokens === 'bearer' && readsBearer);
    });
  };
  return rules.flatMap(({ handler, method, target, usual, exceptions }) => {
    const isWrite = method ? !SAFE_METHODS.includes(method) : target.startsWith('Mutation.');
    if (!isWrite || handler.marks.allowsLimitedLogins) return [];
    const [realm] = [usual, ...exceptions]
      .filter(({ demands }) => asksOnlyForLogin(demands) && !demands.some(({ answers }) => answers))
      .flatMap((way) => limitingOn(way) ?? []);
    if (!realm) return [];
    return {
      id: `limited-login:${handler.place}`,
      message: `${method ? `${method} ` : ''}${target} (${handler.place}) asks only for a login, so a login of ${quote(realm.name)} passes it whatever its "limitTo". Set "limitedLogins" to 'need-grant', or give it a permission or @AllowsLimitedLogins().`,
      isNotice: true,
    };
  });
}
