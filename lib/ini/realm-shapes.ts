// What a realm of the app's does, as far as can be told before Nest has built it.
import type { ShiroOptions } from '../options/shiro-options.js';
import { ApiKeyRealm } from '../realms/api-key-realm.js';
import { hooksOf } from '../realms/realm-hooks.js';
import type { Realm } from '../realms/realm.js';

export type GivenRealm = NonNullable<ShiroOptions['realms']>[number];

/** Runs once Nest has built the realm classes, and throws if a guess about one of them was wrong. */
export type RealmCheck = (builtOf: (given: GivenRealm) => Realm) => void;

/** A field as compilers write it: `name = …`, or `define(this, "name", …)`. A call or a comment is none. */
const SETS_LOGIN_FIELD = /getAuthenticationInfo(?:\s*=[^=]|["'],)/;

/** Such a realm is asked at no login, and so can stand in for no Java realm, not even one for codes. */
export function onlyChecksFactors(given: GivenRealm): boolean {
  return (
    mayHave(given, 'verifyFactor') && !mayHave(given, 'getAuthenticationInfo', SETS_LOGIN_FIELD)
  );
}

/** Whether it takes a Java realm's place in the order. One that is asked for neither logins nor grants needs none. */
export function takesPlace(given: GivenRealm): boolean {
  return !onlyChecksFactors(given) || mayHave(given, 'getAuthorizationInfo');
}

export function mayCheckPasswords(given: GivenRealm): boolean {
  const realm = shapeOf(given);
  if (hooksOf(given).takesPasswords === false || realm instanceof ApiKeyRealm) return false;
  const hasOtherJob = 'getAuthorizationInfo' in realm || mayHave(given, 'verifyFactor');
  return mayHave(given, 'getAuthenticationInfo') || !hasOtherJob;
}

function shapeOf(given: GivenRealm): Realm {
  return typeof given === 'function' ? (given.prototype as Realm) : given;
}

/** Nest has yet to build a class, so a method that is a field shows only in its source. */
function mayHave(given: GivenRealm, method: keyof Realm, inSource = new RegExp(method)): boolean {
  if (method in shapeOf(given)) return true;
  for (let type: unknown = given; typeof type === 'function'; type = Object.getPrototypeOf(type)) {
    if (inSource.test(String(type))) return true;
  }
  return false;
}
