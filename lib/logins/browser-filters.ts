// The filters that realms bring, such as `authcOidc`. A realm's part is in `realms/browser-login.ts`.
import { parse } from 'cookie';
import { splitPath } from '../chains/ant-pattern.js';
import type { ChainTable } from '../chains/chain-table.js';
import { ConfigurationError, messageOf, quote } from '../errors.js';
import type { HttpRequest } from '../filters/http-request.js';
import { requirementStep } from '../filters/requirement.filter.js';
import type { FilterCompiler, Step } from '../filters/step.js';
import { didYouMean } from '../foundation/did-you-mean.js';
import { after, type MaybePromise } from '../foundation/maybe-promise.js';
import type { Login } from '../identity/login.js';
import type { BrowserFilter, BrowserRule } from '../realms/browser-login.js';
import type { RealmSource } from '../realms/named-realms.js';
import { hooksOf } from '../realms/realm-hooks.js';
import { OWN_FIELDS } from '../sessions/session-format.js';
import type { Verdict } from '../subject/verdict.js';
import { BrowserEndpoint, type EndpointParts } from './browser-endpoint.js';

/** What one use of a filter asks for. */
interface Rule extends BrowserRule {
  readonly endpoint: BrowserEndpoint;
  readonly settings: readonly string[];
}

/** `realms` as the options give them: classes and instances. */
export function browserFiltersOf(realms: readonly object[] = []): BrowserFilter<object>[] {
  return [...new Set(realms.flatMap((realm) => hooksOf(realm).filter ?? []))];
}

export class BrowserFilters {
  /** Made late, once Nest has built the realms. */
  private known: Map<BrowserEndpoint, BrowserFilter<object>> | undefined;
  private readonly rules = new WeakMap<Step, () => Rule>();

  constructor(
    private readonly realms: RealmSource,
    private readonly parts: EndpointParts,
  ) {}

  compilerOf(filter: BrowserFilter<object>): FilterCompiler {
    if (!/^[a-z]+$/.test(filter.storedAs ?? '') || OWN_FIELDS.includes(filter.storedAs)) {
      throw new ConfigurationError(
        `The "storedAs" of the filter ${quote(filter.name)} must be lower-case letters, and none of ${OWN_FIELDS.join(', ')}.`,
      );
    }
    return (args, reason) => {
      let read: Rule | undefined;
      const rule = (): Rule => (read ??= readRule(args, reason, filter, this.endpoints(filter)));
      const step = this.stepOf(rule, reason);
      this.rules.set(step, rule);
      return step;
    };
  }

  /** Throws for rules under which a realm's login cannot work. */
  checkRules(table: ChainTable): void {
    for (const { links } of table.chains) for (const { step } of links) this.rules.get(step)?.();
    for (const endpoint of this.endpoints()) this.checkReachable(endpoint, table);
  }

  /** Where a browser must go for its logout to be whole. */
  async logoutUrlOf(ended: Login | undefined, request: HttpRequest): Promise<string | undefined> {
    const all = this.endpoints();
    if (ended)
      return all.find((each) => each.dataOf(ended) !== undefined)?.logoutUrl(request, ended);
    // Our session may have timed out while the other site's lives on, and would log the user in again.
    const hadSession = Boolean(
      parse(request.headers.cookie ?? '')[this.parts.settings.cookie.name],
    );
    return hadSession && all.length === 1 ? all[0]!.logoutUrl(request, undefined) : undefined;
  }

  private endpoints(of?: BrowserFilter<object>): BrowserEndpoint[] {
    this.known ??= new Map(
      this.realms().flatMap((named) => {
        const { filter } = hooksOf(named.realm);
        return filter ? [[new BrowserEndpoint(named, filter, this.parts), filter] as const] : [];
      }),
    );
    return [...this.known].flatMap(([endpoint, filter]) => (!of || of === filter ? endpoint : []));
  }

  private stepOf(rule: () => Rule, reason: string): Step {
    const requirement = { kind: 'authenticated' } as const;
    const authenticated = requirementStep(requirement, reason, this.parts.settings);

    function decide(request: HttpRequest, verdict: Verdict): MaybePromise<Verdict> {
      const { login } = request.subject;
      if (verdict === true && meets(rule(), login!)) return true;
      if (request.isApiClient || request.isHandshake) return { kind: 'unauthenticated', reason };
      // A header or `identify` comes before the cookie, so no new session would change the answer.
      if (verdict === true && !login?.session) return { kind: 'forbidden', reason };
      return rule().endpoint.sendToLogIn(request, rule().settings);
    }

    return {
      role: 'access',
      readsPath: true,
      run(request) {
        const { endpoint, settings } = rule();
        if (request.isFor(endpoint.path)) return endpoint.answer(request, settings);
        return after(authenticated.run(request), (verdict) => decide(request, verdict));
      },
      demand(_, path) {
        const { endpoint, isExclusive } = rule();
        if (path === endpoint.path) return { answers: true };
        return isExclusive ? { requirement, varies: true } : { requirement };
      },
    };
  }

  /** A callback that meets another rule would end in a 404 or a loop, and a report of a logout in nothing. */
  private checkReachable(endpoint: BrowserEndpoint, table: ChainTable): void {
    const { realm, path } = endpoint;
    const twin = this.endpoints().find((other) => other !== endpoint && other.path === path);
    if (twin) {
      throw new ConfigurationError(
        `The realms ${quote(realm)} and ${quote(twin.realm)} have one path for their callbacks. Give each its own, so that neither gets the other's codes.`,
      );
    }
    for (const method of ['GET', 'POST']) {
      const links = table.match(method, splitPath(path)).chains.flatMap((chain) => chain.links);
      const place = links.findIndex(({ step }) => this.rules.get(step)?.().endpoint === endpoint);
      const isBlocked = links.slice(0, place).some(({ use, step }) => {
        const { requirement, answers } = step.demand(method, path);
        return requirement !== undefined || answers || use.name === 'noSessionCreation';
      });
      if (place !== -1 && !isBlocked) continue;
      const filter = this.known!.get(endpoint)!;
      const use = this.endpoints(filter).length > 1 ? `${filter.name}[${realm}]` : filter.name;
      throw new ConfigurationError(
        `A ${method} to the callback of ${quote(realm)} would not reach its filter. Put '${path}': '${use}' first in "chains".`,
      );
    }
  }
}

function meets(rule: Rule, login: Login): boolean {
  if (!rule.isExclusive) return true;
  const data = rule.endpoint.dataOf(login);
  if (data === undefined && login.provedBy !== 'test') return false;
  return rule.accepts(data, login.attributes) === true;
}

function readRule(
  args: readonly string[],
  reason: string,
  filter: BrowserFilter<object>,
  all: readonly BrowserEndpoint[],
): Rule {
  const wrong = (problem: string): Error => new ConfigurationError(`${reason} ${problem}`);
  const names = all.map(({ realm }) => realm);
  const settings = args.filter((arg) => arg.includes('=') && !names.includes(arg));
  const [name, another] = args.filter((arg) => !settings.includes(arg));
  if (another !== undefined) throw wrong("takes one realm's name, and settings as name=value.");
  if (name === undefined && all.length !== 1)
    throw wrong(
      `must name one of its realms, and the app has ${all.length}. Write ${filter.name}[<its name>].`,
    );
  const endpoint = all.find(({ realm }) => realm === (name ?? realm));
  if (!endpoint)
    throw wrong(
      `names none of its realms. A setting is written name=value. ${didYouMean(name!, names)}`,
    );
  if (!endpoint.login.rule && settings.length > 0) throw wrong('takes no settings. Remove them.');
  let own: BrowserRule | undefined;
  try {
    own = endpoint.login.rule?.(settings);
  } catch (error) {
    throw wrong(`cannot be used. ${messageOf(error)}`);
  }
  return {
    endpoint,
    settings,
    isExclusive: name !== undefined || own?.isExclusive === true,
    accepts: (data, attributes) => !own || own.accepts(data, attributes),
  };
}
