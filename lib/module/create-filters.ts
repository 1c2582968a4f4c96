import type { ChainTable } from '../chains/chain-table.js';
import { builtInFilters } from '../filters/built-in-filters.js';
import { customFilter } from '../filters/custom.filter.js';
import type { Filter } from '../filters/filter.js';
import type { FilterCompiler } from '../filters/step.js';
import type { ShiroOptions } from '../options/shiro-options.js';
import type { RealmSource } from '../realms/named-realms.js';
import { SESSION_COOKIE } from '../logins/cookies.js';
import { filterSourcesOf } from '../transports/http/realm-filters.js';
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
): Filters {
  const {
    loginUrl,
    successUrl = '/',
    logout: { redirectUrl = '/', methods = ['POST'] } = {},
  } = options;
  const settings = {
    basePath: basePathOf(options),
    loginUrl,
    successUrl,
    unauthorizedUrl: options.unauthorizedUrl,
    logout: { redirectUrl, methods },
    hasTenants: mayHaveTenants(options),
  };
  const given = options.session?.cookie;
  const cookie = { ...given, name: given?.name ?? SESSION_COOKIE };
  const ofRealms = filterSourcesOf(options.realms).map((source) =>
    source.create({ realms, settings, cookie, store, directory }),
  );
  const byName = builtInFilters({
    ...settings,
    async logoutUrlOf(ended, request) {
      let url: string | undefined;
      for (const each of ofRealms) url ??= await each.logoutUrlOf?.(ended, request);
      return url;
    },
  });
  for (const [name, filter] of ofRealms.flatMap(({ filters }) => Object.entries(filters)))
    byName.set(name, filter);
  for (const [name, instance] of own) byName.set(name, customFilter(name, instance));
  return { byName, checkRules: (rules) => ofRealms.forEach((each) => each.checkRules(rules)) };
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
