import type { ChainTable } from '../chains/chain-table.js';
import { ConfigurationError, quote } from '../errors.js';
import { builtInFilters } from '../filters/built-in-filters.js';
import { customFilter } from '../filters/custom.filter.js';
import type { Filter } from '../filters/filter.js';
import type { FilterCompiler } from '../filters/step.js';
import type { Reporter } from '../foundation/reporter.js';
import type { ShiroOptions } from '../options/shiro-options.js';
import type { RealmSource } from '../realms/named-realms.js';
import { BrowserFilters, browserFiltersOf } from '../logins/browser-filters.js';
import { SESSION_COOKIE } from '../logins/cookies.js';
import type { Core } from './create-core.js';

export interface Filters {
  readonly byName: ReadonlyMap<string, FilterCompiler>;
  /** Throws for rules under which the filters of a realm cannot work. */
  checkRules(rules: ChainTable): void;
}

/** The built-in filters, those that the realms bring, and the app's own, which win. */
export function createFilters(
  options: ShiroOptions<unknown>,
  own: ReadonlyMap<string, () => Filter>,
  realms: RealmSource,
  { store, directory }: Core,
  reporter: Reporter,
): Filters {
  const {
    loginUrl,
    successUrl = '/',
    logout: { redirectUrl = '/', methods = ['POST'] } = {},
  } = options;
  const cookie = options.session?.cookie;
  const settings = {
    basePath: basePathOf(options),
    loginUrl,
    factorUrl: options.factorUrl,
    successUrl,
    unauthorizedUrl: options.unauthorizedUrl,
    logout: { redirectUrl, methods },
    hasTenants: mayHaveTenants(options),
    cookie: { ...cookie, name: cookie?.name ?? SESSION_COOKIE },
  };
  const ofRealms = new BrowserFilters(realms, { settings, store, directory, reporter });
  const byName = builtInFilters({
    ...settings,
    logoutUrlOf: (ended, request) => ofRealms.logoutUrlOf(ended, request),
  });
  for (const filter of browserFiltersOf(options.realms)) {
    if (byName.has(filter.name)) {
      throw new ConfigurationError(
        `A realm brings a filter named ${quote(filter.name)}, and there is one of that name already. Give it another.`,
      );
    }
    byName.set(filter.name, ofRealms.compilerOf(filter));
  }
  for (const [name, instance] of own) byName.set(name, customFilter(name, instance));
  return { byName, checkRules: (rules) => ofRealms.checkRules(rules) };
}

export function basePathOf({ basePath = '' }: ShiroOptions<unknown>): string {
  return basePath.replace(/\/$/, '');
}

/** `identify` and `identifyMessage` can name a tenant with no `tenant` option. */
export function mayHaveTenants({
  tenant,
  identify,
  identifyMessage,
}: ShiroOptions<unknown>): boolean {
  return (tenant ?? identify ?? identifyMessage) !== undefined;
}
