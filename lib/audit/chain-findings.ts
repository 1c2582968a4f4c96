import { covers, isGlob, splitPath, type AntPattern } from '../chains/ant-pattern.js';
import type { ChainTable } from '../chains/chain-table.js';
import type { Chain } from '../chains/chain.js';
import { quote } from '../errors.js';
import { withoutQuery } from '../foundation/urls.js';
import type { Finding } from './finding.js';
import { describeRoute, rulesMetBy, turnsGuestsAway, type RouteRule } from './route-rules.js';

export interface ChainAudit {
  readonly rules: ChainTable;
  readonly routeRules: readonly RouteRule[];
  readonly loginUrl: string | undefined;
  readonly factorUrl?: string | undefined;
  /** Whether something other than a controller may answer under the pattern. */
  readonly isServed: (pattern: AntPattern) => boolean;
}

export function chainFindings(audit: ChainAudit): Finding[] {
  const met = rulesMetBy(audit.routeRules);
  return [
    ...audit.rules.chains.flatMap((chain) => [
      ...(shadowed(chain, audit.rules) ?? (met.has(chain) ? [] : unmatched(chain, audit))),
      ...quotedLists(chain),
    ]),
    ...audit.routeRules.flatMap((rule) => [...openedByFileRule(rule), ...publicButClosed(rule)]),
    ...closedLoginPage(audit),
    ...closedFactorPage(audit),
  ];
}

function shadowed(chain: Chain, rules: ChainTable): Finding[] | undefined {
  const above = rules.above(chain.pattern);
  const earlier = above
    .slice(0, above.indexOf(chain))
    .filter(({ pattern }) => covers(pattern, chain.pattern));
  const takers = [...(chain.methods ?? [undefined])].map((method) =>
    earlier.find(({ methods }) => !methods || (method !== undefined && methods.has(method))),
  );
  if (takers.includes(undefined)) return undefined;
  const first = quote(takers[0]!.key);
  return [
    {
      id: `shadowed-rule:${chain.key}`,
      message: `Chain ${quote(chain.key)} never applies: the first match wins, and ${first} takes all of its requests. Move it above ${first}.`,
    },
  ];
}

function unmatched(chain: Chain, { loginUrl, isServed, routeRules }: ChainAudit): Finding[] {
  const { pattern, methods } = chain;
  const answersItself = chain.links.some(({ step }) => step.demand('POST', pattern.text).answers);
  const isForLogin =
    loginUrl?.startsWith('/') && pattern.matches(splitPath(withoutQuery(loginUrl)));
  const isCatchAll = pattern.text === '/**';
  if (!chain.protects || isCatchAll || answersItself || isForLogin || isServed(pattern)) return [];
  // A route for every method is listed under the common ones only.
  if (
    methods &&
    routeRules.some(({ route }) => route.method === 'ALL' && covers(route.pattern, pattern))
  )
    return [];
  return [
    {
      id: `unmatched-rule:${chain.key}`,
      message: `Chain ${quote(chain.key)} protects nothing that the app is known to serve. Check its spelling and methods, and that it has the global prefix.`,
    },
  ];
}

function quotedLists({ key, links }: Chain): Finding[] {
  return links.flatMap(({ use: { name, args, text } }) => {
    const isSplit =
      /^[^"]*\[\s*"[^",]*,[^"]*"\s*\]$/.test(text) && ['perms', 'anyPerms'].includes(name);
    if (
      !isSplit ||
      args.every((arg) => arg.includes(':')) ||
      !args.some((arg) => arg.includes(':'))
    )
      return [];
    const whole = JSON.stringify(args.join(','));
    return {
      id: `split-permission:${key}`,
      message: `In chain ${quote(key)}, ${text} is ${args.length} permissions: ${args.map(quote).join(' and ')}. Quotes around a whole list are dropped, as in Shiro. Spell each one out, or for the one permission write ${name}[${whole}, ${whole}].`,
    };
  });
}

function openedByFileRule(rule: RouteRule): Finding[] {
  const { handler, chain, exceptions } = rule;
  if (!(chain ? chain.protects : handler.fallback)) return [];
  return exceptions
    .filter(
      ({ protects, pattern: { segments } }) =>
        !protects && isGlob(segments.at(-1) ?? '') && /\.\w+$/.test(segments.at(-1)!),
    )
    .map(({ key }) => ({
      id: `open-file-rule:${key}:${handler.place}`,
      message: `Chain ${quote(key)} is for files, but also opens ${describeRoute(rule)} to anyone who ends the URL that way. Narrow it to the folder that holds the files.`,
    }));
}

function publicButClosed(rule: RouteRule): Finding[] {
  const { handler, chain, method, route } = rule;
  if (
    !chain ||
    !handler.marks.isPublic ||
    handler.check ||
    !turnsGuestsAway(chain, method, route.path)
  )
    return [];
  return [
    {
      id: `public-but-closed:${handler.place}`,
      message: `${describeRoute(rule)} is @Public(), but the chain ${quote(chain.key)} closes it, and a decorator never lifts a chain. Add an "anon" rule for ${quote(route.pattern.text)} above that one.`,
    },
  ];
}

function closedLoginPage({ loginUrl, rules }: ChainAudit): Finding[] {
  if (!loginUrl?.startsWith('/')) return [];
  const path = withoutQuery(loginUrl);
  const chain = rules.match('GET', splitPath(path)).exact;
  // `user` shows the login page, but only `authc` takes its form.
  const refusesForm =
    chain?.links.some(({ use }) => use.name === 'user') &&
    rules.match('POST', splitPath(path)).exact === chain &&
    turnsGuestsAway(chain, 'POST', path);
  if (!chain || !(refusesForm || turnsGuestsAway(chain, 'GET', path))) return [];
  return [
    {
      id: `closed-login-page:${chain.key}`,
      message: `The login page ${path} is closed to guests by the chain ${quote(chain.key)}, so nobody can log in. Add '${path}': 'authc' above it.`,
    },
  ];
}

function closedFactorPage({ factorUrl, rules }: ChainAudit): Finding[] {
  if (!factorUrl?.startsWith('/')) return [];
  const path = withoutQuery(factorUrl);
  const chain = rules.match('GET', splitPath(path)).exact;
  if (!chain || !turnsGuestsAway(chain, 'GET', path)) return [];
  return [
    {
      id: `closed-factor-page:${chain.key}`,
      message: `The factor page ${path} is closed to guests by the chain ${quote(chain.key)}. A pending login is a guest, and so could never prove its factor. Add '${path}': 'anon' above it.`,
      isNotice: true,
      harmlessIf: 'If no realm gives "requiresFactor"',
    },
  ];
}
