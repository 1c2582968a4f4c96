import { quote } from '../errors.js';
import type { Log } from '../foundation/reporter.js';
import { onceAMinute } from '../overload/limited-log.js';
import type { BrowserFilter } from './browser-login.js';
import type { NamedRealm } from './named-realms.js';

/**
 * The key of a realm class's `RealmHooks`. It is a symbol, so that no member of an app's realm is taken
 * for it. It is static, because chains are compiled before Nest builds the realms.
 */
export const REALM_HOOKS = Symbol.for('nestjs-shiro.realm-hooks');

/** What a way of logging in may need beyond `Realm`. `Own` is the realm's class. */
export interface RealmHooks<Own = never> {
  /** Called once for each app. What it gives joins the start-up audit. */
  start?(realm: Own, settings: StartUpSettings): readonly RealmWarning[] | void;
  /** `false` tells the reader of a `shiro.ini` that this realm replaces none that checked passwords. */
  readonly takesPasswords?: boolean;
  /** How its logins come, if they have a `limitTo`. The audit then names the routes that would overlook it. */
  limitedLogins?(realm: Own): 'bearer' | 'cookie' | undefined;
  /** How all its principals begin. No password then logs in as one, since a user may choose their own name. */
  idPrefix?(realm: Own): IdPrefix | undefined;
  /** For a realm that sends browsers to another site to log in. */
  readonly filter?: BrowserFilter<Own>;
}

export interface StartUpSettings {
  /** The app's option. The module gives up on the realm after that many milliseconds. */
  readonly realmTimeout: number;
  readonly advise: Advise;
}

/**
 * Logs a mistake in a realm's set-up that only a login can show, once a minute at most. The text goes on
 * from 'The realm "name" ', and has in quotes all that differs from one login to the next.
 */
export type Advise = (text: string) => void;

export interface RealmWarning {
  /** For `audit.ignore`. */
  readonly id: string;
  readonly message: string;
  /** Set if it may well be meant. Then it stops start-up only under `strict: 'all'`. */
  readonly isNotice?: boolean;
}

export interface IdPrefix {
  readonly text: string;
  /** False if a subclass may give other ids. */
  readonly isCertain: boolean;
}

/**
 * For a realm or its class.
 * @internal
 */
export function hooksOf(realm: object): RealmHooks<object> {
  const type: unknown =
    typeof realm === 'function'
      ? realm
      : (Object.getPrototypeOf(realm) as object | null)?.constructor;
  return (type as { [REALM_HOOKS]?: RealmHooks<object> } | undefined)?.[REALM_HOOKS] ?? {};
}

/** @internal */
export function idPrefixOf(realm: object): IdPrefix | undefined {
  return hooksOf(realm).idPrefix?.(realm);
}

/**
 * Gives the realms' warnings, for the audit.
 * @internal
 */
export function startRealms(
  realms: readonly NamedRealm[],
  realmTimeout: number,
  log: Log,
): RealmWarning[] {
  const adviceLog = onceAMinute(log);
  return realms.flatMap(({ name, realm }) => {
    const advise: Advise = (text) => adviceLog.warn(`The realm ${quote(name)} ${text}`);
    return hooksOf(realm).start?.(realm, { realmTimeout, advise }) ?? [];
  });
}
