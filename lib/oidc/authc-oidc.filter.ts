import { parse } from 'cookie';
import { splitPath } from '../chains/ant-pattern.js';
import type { ChainTable } from '../chains/chain-table.js';
import { ConfigurationError, quote } from '../errors.js';
import type { HttpRequest } from '../filters/http-request.js';
import { requirementStep } from '../filters/requirement.filter.js';
import type { Step } from '../filters/step.js';
import { didYouMean } from '../foundation/did-you-mean.js';
import { after, type MaybePromise } from '../foundation/maybe-promise.js';
import type { Login } from '../identity/login.js';
import type { Verdict } from '../subject/verdict.js';
import type {
  RealmFilterApp,
  RealmFilters,
  RealmFilterSource,
} from '../transports/http/realm-filters.js';
import { LoginEndpoint, PROVIDER } from './login-endpoint.js';
import type { Provider } from './provider.js';

const NAME = 'authcOidc';

/** What one use of the filter asks for. */
interface Rule {
  readonly endpoint: LoginEndpoint;
  readonly levels: readonly string[] | undefined;
  /** Whether only a login through this realm passes. */
  readonly isExclusive: boolean;
}

export const OIDC_FILTERS: RealmFilterSource = { names: [NAME], create: createFilters };

function createFilters(app: RealmFilterApp): RealmFilters {
  // Both are read late, once Nest has built the realms.
  let known: LoginEndpoint[] | undefined;
  const endpoints = (): LoginEndpoint[] =>
    (known ??= app.realms().flatMap(({ name, realm }) => {
      const provider = (realm as { [PROVIDER]?: Provider })[PROVIDER];
      return provider ? new LoginEndpoint(name, provider, app) : [];
    }));
  const rules = new WeakMap<Step, () => Rule>();

  return {
    filters: {
      [NAME](args, reason) {
        let read: Rule | undefined;
        const rule = (): Rule => (read ??= readRule(args, reason, endpoints()));
        const step = oidcStep(rule, reason, app);
        rules.set(step, rule);
        return step;
      },
    },
    checkRules(table) {
      for (const { links } of table.chains) for (const { step } of links) rules.get(step)?.();
      for (const endpoint of endpoints())
        checkReachable(
          endpoint,
          endpoints(),
          table,
          (step) => rules.get(step)?.().endpoint === endpoint,
        );
    },
    async logoutUrlOf(ended, request) {
      const all = endpoints();
      if (ended) return all.find((each) => each.sessionOf(ended))?.logoutUrlOf(ended, request);
      // Our session may have timed out while the provider's lives on, and would log the user in again.
      const hadSession = Boolean(parse(request.headers.cookie ?? '')[app.cookie.name]);
      return hadSession && all.length === 1 ? all[0]!.logoutUrlOf(undefined, request) : undefined;
    },
  };
}

function oidcStep(rule: () => Rule, reason: string, { settings }: RealmFilterApp): Step {
  const requirement = { kind: 'authenticated' } as const;
  const authenticated = requirementStep(requirement, reason, settings);

  function decide(request: HttpRequest, verdict: Verdict): MaybePromise<Verdict> {
    const { login } = request.subject;
    if (verdict === true && meets(rule(), login)) return true;
    if (request.isApiClient || request.isHandshake) return { kind: 'unauthenticated', reason };
    // A header or `identify` comes before the cookie, so no new session would change the answer.
    if (verdict === true && !login?.session) return { kind: 'forbidden', reason };
    return rule().endpoint.sendToProvider(request, rule().levels);
  }

  return {
    role: 'access',
    readsPath: true,
    run(request) {
      const { endpoint, levels } = rule();
      if (request.isFor(endpoint.path)) return endpoint.answer(request, levels);
      return after(authenticated.run(request), (verdict) => decide(request, verdict));
    },
    demand(_, path) {
      const { endpoint, isExclusive } = rule();
      if (path === endpoint.path) return { answers: true };
      return isExclusive ? { requirement, varies: true } : { requirement };
    },
  };
}

function meets({ endpoint, levels, isExclusive }: Rule, login: Login | undefined): boolean {
  if (!isExclusive) return true;
  const session = login?.provedBy === 'test' ? login.attributes : endpoint.sessionOf(login);
  return session !== undefined && (!levels || levels.some((level) => level === session.acr));
}

/** Arguments: a realm's name, and `acr=<level>` for each level that will do. */
function readRule(args: readonly string[], reason: string, all: readonly LoginEndpoint[]): Rule {
  const wrong = (problem: string): Error => new ConfigurationError(`${reason} ${problem}`);
  const asked = args.flatMap((arg) => /^acr=(\S+)$/.exec(arg)?.[1] ?? []);
  const [name, another] = args.filter((arg) => !/^acr=\S+$/.test(arg));
  const names = all.map(({ realm }) => realm);
  if (another !== undefined) throw wrong("takes one realm's name, and acr=<level>.");
  if (name === undefined && all.length !== 1)
    throw wrong(
      `must name one OidcRealm, and the app has ${all.length}. Write ${NAME}[<its name>].`,
    );
  const endpoint = all.find(({ realm }) => realm === (name ?? realm));
  if (!endpoint)
    throw wrong(`names no OidcRealm. A level is written acr=<level>. ${didYouMean(name!, names)}`);
  const stray = asked.find((level) => endpoint.levels?.includes(level) === false);
  if (stray)
    throw wrong(`asks for a level that the realm would refuse. Add ${quote(stray)} to its "acr".`);
  const levels = asked.length > 0 ? asked : endpoint.levels;
  return { endpoint, levels, isExclusive: name !== undefined || levels !== undefined };
}

/** A callback that meets another rule would end in a 404 or a loop, and a logout token in nothing. */
function checkReachable(
  endpoint: LoginEndpoint,
  all: readonly LoginEndpoint[],
  table: ChainTable,
  isOwn: (step: Step) => boolean,
): void {
  const { realm, path } = endpoint;
  const twin = all.find((other) => other !== endpoint && other.path === path);
  if (twin) {
    throw new ConfigurationError(
      `The realms ${quote(realm)} and ${quote(twin.realm)} have one path in "redirectUrl". Give each its own, so that neither gets the other's codes.`,
    );
  }
  for (const method of ['GET', 'POST']) {
    const links = table.match(method, splitPath(path)).chains.flatMap((chain) => chain.links);
    const place = links.findIndex(({ step }) => isOwn(step));
    const isBlocked = links.slice(0, place).some(({ use, step }) => {
      const { requirement, answers } = step.demand(method, path);
      return requirement !== undefined || answers || use.name === 'noSessionCreation';
    });
    if (place !== -1 && !isBlocked) continue;
    throw new ConfigurationError(
      `A ${method} to the "redirectUrl" of ${quote(realm)} would not reach its filter. Put '${path}': '${all.length > 1 ? `${NAME}[${realm}]` : NAME}' first in "chains".`,
    );
  }
}
