import { parseChainDefinition, type FilterUse } from '../chains/chain-definition.js';
import { compileChains } from '../chains/chain.js';
import { parseRuleKey } from '../chains/rule-key.js';
import { builtInFilters } from '../filters/built-in-filters.js';
import type { FilterCompiler, Step } from '../filters/step.js';
import { browserFiltersOf } from '../logins/browser-filters.js';
import type { ShiroOptions } from '../options/shiro-options.js';
import type { Draft } from './draft.js';
import { checkPlainText, errorAt, findingAt, within, type Entry } from './entry.js';
import {
  readFilter,
  readFilterOptions,
  warnOfUnusedFilterSettings,
  type FilterMeaning,
} from './filter-settings.js';
import { MAX_INI_BYTES } from './read-text.js';

/** The rules in our own terms, with what `[main]` says of their filters. Unset if there are none. */
export function readUrls(draft: Draft, entries: readonly Entry[]): [string, string][] | undefined {
  if (entries[0] && draft.beside.chains !== undefined) {
    draft.refuse(
      entries[0],
      'There are rules both in [urls] and in the option "chains". Their order decides, so keep them in one place.',
    );
  }
  const rules = draft.problems.each(entries, (entry) => ({ entry, uses: parseRule(entry) }));
  readFilterOptions(draft, new Set(rules.flatMap(({ uses }) => uses.map(({ name }) => name))));
  if (rules.length === 0) {
    warnOfUnusedFilterSettings(draft);
    return undefined;
  }
  warnOfDefaultLoginPage(draft, entries);

  const filters = filtersForChecking(draft.options);
  const meanings = new Map<string, FilterMeaning>();
  let room = 2 * MAX_INI_BYTES;
  return draft.problems.each(rules, ({ entry, uses }) => {
    const texts = uses.flatMap((use) => {
      if (!meanings.has(use.name)) meanings.set(use.name, readFilter(draft, use.name, entry));
      const text = translate(entry, use, meanings.get(use.name)!);
      // A long list of addresses, used by many rules, would grow as their product.
      room -= text?.length ?? 0;
      if (room < 0) throw errorAt(entry, 'With their settings filled in, the rules exceed 20 MiB.');
      return text ?? [];
    });
    // A rule whose filters are all off still ends the search. This filter adds nothing to it.
    const rule: [string, string] = [entry.key, texts.join(', ') || 'invalidRequest'];
    within(entry, () => compileChains([rule], filters));
    return rule;
  });
}

/** Enough to compile rules with no app: the app's own filters take any arguments, and never run. */
export function filtersForChecking(options: ShiroOptions<unknown>): Map<string, FilterCompiler> {
  const filters = builtInFilters({
    basePath: '',
    loginUrl: options.loginUrl,
    successUrl: '/',
    logout: { redirectUrl: '/', methods: ['POST'] },
    hasTenants: true,
  });
  const standIn: Step = { role: 'access', run: notRun, demand: () => ({ varies: true }) };
  const ofRealms = browserFiltersOf(options.realms).map(({ name }) => name);
  for (const name of [...ofRealms, ...Object.keys(options.filters ?? {})])
    filters.set(name, () => standIn);
  return filters;
}

function notRun(): never {
  throw new Error('A filter that stands in for checking was run.');
}

function parseRule(entry: Entry): FilterUse[] {
  // The pattern comes first: if a user's line has strayed here, its value is a password.
  within(entry, () => parseRuleKey(entry.key));
  checkPlainText(entry, entry.value);
  return within(entry, () => parseChainDefinition(entry.value));
}

function translate(entry: Entry, use: FilterUse, meaning: FilterMeaning): string | undefined {
  const { name, args, isEnabled } = meaning;
  if (!isEnabled) return undefined;
  if (name === 'ip' && args.length > 0 && use.args.length > 0) {
    throw errorAt(entry, 'The ip filter has addresses both here and in [main]. Keep one list.');
  }
  return args.length > 0 && use.args.length === 0
    ? `${name}[${args.join(', ')}]`
    : name + use.text.slice(use.name.length);
}

function warnOfDefaultLoginPage({ options, findings }: Draft, entries: readonly Entry[]): void {
  const page = entries.find(({ key }) => key === '/login.jsp');
  if (!page || options.loginUrl !== undefined) return;
  findings.push(
    findingAt(
      page,
      'ini-no-login-url',
      '/login.jsp is the login page in Shiro by default, but here there is none until you set authc.loginUrl.',
    ),
  );
}
