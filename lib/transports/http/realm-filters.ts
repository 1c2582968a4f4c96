import type { ChainTable } from '../../chains/chain-table.js';
import type { FilterCompiler, FilterSettings } from '../../filters/step.js';
import type { RealmSource } from '../../realms/named-realms.js';
import type { SessionDirectory } from '../../sessions/session-directory.js';
import type { SessionStore } from '../../sessions/session-store.js';
import type { CookieOptions } from '../../logins/cookies.js';

/**
 * The key under which a realm's class brings filters of its own. It is on the class, because chains
 * are compiled before Nest builds the realms.
 */
export const REALM_FILTERS = Symbol.for('nestjs-shiro.realm-filters');

export interface RealmFilterSource {
  readonly names: readonly string[];
  /** Once for each app, however many of its realms have this source. */
  create(app: RealmFilterApp): RealmFilters;
}

export interface RealmFilterApp {
  readonly realms: RealmSource;
  readonly settings: FilterSettings & { readonly unauthorizedUrl?: string };
  readonly cookie: CookieOptions & { readonly name: string };
  readonly store: SessionStore;
  readonly directory: SessionDirectory;
}

export interface RealmFilters {
  readonly filters: Readonly<Record<string, FilterCompiler>>;
  /** Throws for rules under which the filters cannot work. */
  checkRules(rules: ChainTable): void;
  readonly logoutUrlOf?: FilterSettings['logoutUrlOf'];
}

/** `realms` as the options give them: classes and instances. */
export function filterSourcesOf(realms: readonly object[] = []): RealmFilterSource[] {
  const sources = realms.flatMap((realm) => {
    const type: unknown = typeof realm === 'function' ? realm : realm.constructor;
    return (type as { [REALM_FILTERS]?: RealmFilterSource } | undefined)?.[REALM_FILTERS] ?? [];
  });
  return [...new Set(sources)];
}
