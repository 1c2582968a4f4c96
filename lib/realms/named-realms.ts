import { ConfigurationError, quote } from '../errors.js';
import { oneOf, text } from '../foundation/option-checks.js';
import type { Realm } from './realm.js';

export interface NamedRealm {
  readonly name: string;
  readonly realm: Realm;
}

/** Realm classes are built after the services that they may inject, so they are fetched late. */
export type RealmSource = () => readonly NamedRealm[];

/** The name under which the grants of one login vote. */
export const LOGIN_GRANTS = '(login)';

/** The name under which `explain` shows a login's `limitTo`. */
export const LOGIN_LIMIT = '(limitTo)';

/** The name under which `explain` shows the login that made a key. */
export const PARENT_LOGIN = '(parent login)';

/** The name under which `explain` shows the option `guestPermissions`. */
export const GUEST_GRANTS = '(guestPermissions)';

export function nameRealms(realms: readonly Realm[], hasTenants: boolean): NamedRealm[] {
  const names = new Set<string>([LOGIN_GRANTS]);
  return realms.map((realm, index) => {
    const className = (realm.constructor as { name: string } | undefined)?.name ?? 'Object';
    const name = realm.name ?? (className === 'Object' ? `realms[${index}]` : className);
    text(name, `realms[${index}].name`);
    oneOf('any', 'own')(realm.answersFor ?? 'any', `realms[${index}].answersFor`);
    if (
      typeof realm.getAuthenticationInfo !== 'function' &&
      typeof realm.getAuthorizationInfo !== 'function' &&
      (typeof realm.verifyFactor !== 'function' || typeof realm.supports !== 'function')
    ) {
      throw new ConfigurationError(
        `The realm ${quote(name)} would never be asked. Give it getAuthenticationInfo, getAuthorizationInfo or both. For a second factor, give it supports and verifyFactor.`,
      );
    }
    if (names.has(name)) {
      throw new ConfigurationError(
        `Two realms are named ${quote(name)}. Give each its own "name".`,
      );
    }
    if (hasTenants && realm.missingTenantSetting !== undefined) {
      throw new ConfigurationError(
        `The "tenant" option is set, but the realm ${quote(name)} does not read the tenant, so its users would pass in every one. Set ${realm.missingTenantSetting}.`,
      );
    }
    names.add(name);
    return { name, realm };
  });
}
