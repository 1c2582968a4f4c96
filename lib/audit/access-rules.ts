import { splitPath } from '../chains/ant-pattern.js';
import type { ChainTable } from '../chains/chain-table.js';
import type { Chain } from '../chains/chain.js';
import { graphqlParentOf } from '../decorators/handler-kind.js';
import { methodOf } from '../decorators/marks.js';
import type { Handler } from '../enforcement/handler-table.js';
import type { Demand } from '../filters/step.js';
import type { RecordTypes } from '../records/record-types.js';
import type { Requirement } from '../subject/requirement.js';
import type { HandlerRoute } from '../transports/http/routes.js';
import { usesOf } from './record-checks.js';
import { linksFrom } from './related-findings.js';
import { routeRulesOf } from './route-rules.js';

/** All that must hold under one chain: its filters, then the decorators or the default. */
export interface Way {
  readonly chain: Chain | undefined;
  readonly demands: readonly Demand[];
}

/** A handler's effective rule. */
export interface AccessRule {
  readonly handler: Handler;
  readonly route?: HandlerRoute;
  readonly method?: string;
  /** A route's path, a field such as `Query.doc`, or a message's pattern. */
  readonly target: string;
  readonly usual: Way;
  /** Under the rules that match only for some values of a route's parameters. */
  readonly exceptions: readonly Way[];
}

export function accessRulesOf(
  handlers: readonly Handler[],
  table: ChainTable,
  graphqlPath: string,
): AccessRule[] {
  const routes = routeRulesOf(handlers, table).map(
    ({ handler, route, method, chain, exceptions }): AccessRule => {
      const under = (each: Chain | undefined): Way => wayOf(handler, each, method, route.path);
      return {
        handler,
        route,
        method,
        target: route.path,
        usual: under(chain),
        exceptions: exceptions.map(under),
      };
    },
  );
  const endpoint = table.match('POST', splitPath(graphqlPath)).exact;
  const others = handlers
    .filter(({ kind }) => kind !== 'route')
    .map((handler): AccessRule => {
      const chain = handler.kind.endsWith('field') ? endpoint : undefined;
      return {
        handler,
        target: targetOf(handler),
        usual: wayOf(handler, chain, 'POST', graphqlPath),
        exceptions: [],
      };
    });
  return [...routes, ...others];
}

function wayOf(handler: Handler, chain: Chain | undefined, method: string, path: string): Way {
  const isMarked = handler.kind === 'route' && chain?.marks;
  return {
    chain,
    demands: [
      ...(chain?.links.map(({ step }) => step.demand(method, path)) ?? []),
      ...handler.marks.requirements.map(({ requirement }) => ({ requirement })),
      ...(handler.fallback && !isMarked ? [{ requirement: handler.fallback.requirement }] : []),
    ],
  };
}

export function targetOf({ type, name, kind }: Handler): string {
  const read = (key: string): unknown => Reflect.getMetadata(key, methodOf(type, name)!);
  const show = (pattern: unknown): string =>
    typeof pattern === 'string' ? pattern : JSON.stringify(pattern);
  if (kind === 'socket') return show(read('message'));
  if (kind === 'message') return [read('microservices:pattern')].flat().map(show).join(', ');
  return `${graphqlParentOf(type, name)}.${show(read('graphql:resolver_name') ?? name)}`;
}

/** The relations that its scopes and limits could follow, each as `page.space`. */
export function relationsOf(
  { usual, exceptions, handler }: AccessRule,
  records: RecordTypes | undefined,
): string[] {
  const links = [usual, ...exceptions]
    .flatMap(({ demands }) => demands)
    .flatMap(({ requirement }) => usesOf(records, requirement, handler.place))
    .flatMap(({ type, readsRecords }) => (readsRecords ? linksFrom(type) : []));
  return [...new Set(links.map(({ from, name }) => `${from.name}.${name}`))];
}

/** In words, such as `logged in, role admin, permission doc:edit:{id}`. */
export function describeRule({ usual, exceptions }: AccessRule): string {
  const others = exceptions.map((way) => `; for ${way.chain!.key}: ${describeWay(way)}`);
  return describeWay(usual) + others.join('');
}

function describeWay({ chain, demands }: Way): string {
  const phrases = demands.flatMap(({ requirement, varies, answers }, index) => {
    const filter = chain?.links[index]?.use.text;
    if (answers) return `answered by ${filter}`;
    if (varies) return `filter ${filter}`;
    return requirement ? describeRequirement(requirement) : [];
  });
  return [...new Set(phrases)].join(', ') || 'open';
}

function describeRequirement(requirement: Requirement): string {
  if (requirement.kind === 'factor') {
    const { factors, within } = requirement;
    const age = within === undefined ? '' : ` within ${describeDuration(within)}`;
    return `factor ${factors.join(' or ')}${age}`;
  }
  if (!('names' in requirement)) {
    if (requirement.permitted !== undefined) return `records of ${requirement.permitted}`;
    const phrases = {
      authenticated: 'logged in',
      user: 'logged in or remembered',
      guest: 'guests only',
      nobody: 'nobody',
    };
    return phrases[requirement.kind];
  }
  const { kind, names, needs } = requirement;
  return `${names.length > 1 ? kind : kind.slice(0, -1)} ${names.join(needs === 'all' ? ' and ' : ' or ')}`;
}

function describeDuration(milliseconds: number): string {
  if (milliseconds % 3_600_000 === 0) return `${milliseconds / 3_600_000} h`;
  return milliseconds % 60_000 === 0 ? `${milliseconds / 60_000} min` : `${milliseconds / 1000} s`;
}
