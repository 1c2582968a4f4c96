import type { NamedRealm } from './named-realms.js';

/**
 * The key of a method by which a realm of this package takes part in start-up.
 * It is a symbol, so that no method of an app's own realm is taken for it.
 */
export const START_UP = Symbol.for('nestjs-shiro.realm-start-up');

export interface StartUpSettings {
  readonly realmTimeout: number;
}

export interface RealmWarning {
  readonly id: string;
  readonly message: string;
}

type StartUp = (settings: StartUpSettings) => readonly RealmWarning[];

/** Gives the realms' warnings, for the audit. */
export function startRealms(
  realms: readonly NamedRealm[],
  settings: StartUpSettings,
): RealmWarning[] {
  return realms.flatMap(
    ({ realm }) => (realm as { [START_UP]?: StartUp })[START_UP]?.(settings) ?? [],
  );
}
