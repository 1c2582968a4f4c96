import type { INestApplicationContext } from '@nestjs/common';
import { accessOf, guestOf } from '../audit/access-grid.js';
import { AccessMap, type AccessFacts } from '../audit/access-map.js';
import { describeRule, relationsOf, type AccessRule } from '../audit/access-rules.js';
import type { Requirement } from '../subject/requirement.js';

interface Operation {
  operationId?: string;
  description?: string;
  security?: object[];
  responses?: Record<string, unknown>;
  'x-required-roles'?: object[];
  'x-required-permissions'?: object[];
  'x-required-factors'?: object[];
  'x-related-records'?: string[];
}

/** As much of an OpenAPI document as is read, so that this needs no version of @nestjs/swagger. */
export interface OpenApiDocument {
  paths: Record<string, object>;
  security?: object[];
  components?: { securitySchemes?: Record<string, object> };
}

/**
 * Adds each operation's security schemes, its 401 and 403, and the roles and permissions that its
 * chain and decorators require. It changes and returns `document`, and keeps what that already says.
 */
export function addSecurityToOpenApi<Document extends OpenApiDocument>(
  app: INestApplicationContext,
  document: Document,
): Document {
  const facts = app.get(AccessMap, { strict: false }).facts();
  const rules = rulesByOperation(facts.rules);
  for (const [path, operations] of Object.entries(document.paths)) {
    for (const [method, operation] of Object.entries(operations as Record<string, Operation>)) {
      const at = (template: string): AccessRule[] | undefined =>
        rules.get(`${method.toUpperCase()} ${template}`);
      const candidates = at(path) ?? at(respelt(path)) ?? [];
      // Versions by header share one path.
      const isNamed = ({ handler }: AccessRule): boolean =>
        operation.operationId?.startsWith(`${handler.type.name}_${handler.name}`) === true;
      const rule = candidates.find(isNamed) ?? candidates[0];
      if (!rule) continue;
      addRequirements(operation, rule, facts);
      addSchemes(operation, rule, facts, document);
    }
  }
  return document;
}

/** Under the full path first, and then the shorter ones, for a document made with `ignoreGlobalPrefix`. */
function rulesByOperation(rules: readonly AccessRule[]): Map<string, AccessRule[]> {
  const byOperation = new Map<string, AccessRule[]>();
  const file = (rule: AccessRule, path: string): void => {
    const key = `${rule.method} ${templateOf(path)}`;
    byOperation.set(key, [...(byOperation.get(key) ?? []), rule]);
  };
  for (const rule of rules) if (rule.route) file(rule, rule.route.path);
  for (const rule of rules) rule.route?.shortPaths.forEach((path) => file(rule, path));
  return byOperation;
}

/** A route's path as OpenAPI writes it: `/docs{/:id}` gives `/docs/{id}`, and `/files/*` gives `/files/{path}`. */
function templateOf(path: string): string {
  return path
    .replace(/\/(?:\*|\(\.\*\))(?=\/|$)/g, '/*path')
    .replace(/[{}]/g, '')
    .replace(/[:*]([\w$]+)(?:\([^/]*\))?\??/g, '{$1}');
}

/**
 * @nestjs/swagger 7 and 8 leave wildcards and optional parts in a path: `/files/*path`, `/docs{/{id}}`.
 * A wildcard with no name may get a number: `{0}` from those versions, `{path4}` from later ones.
 */
function respelt(path: string): string {
  return templateOf(path.replace(/\{(?:path)?\d+\}/g, '*').replace(/\{([\w$]+)\}/g, ':$1'));
}

function addRequirements(
  operation: Operation,
  rule: AccessRule,
  { deniedStatus, records }: AccessFacts,
): void {
  const demands = [rule.usual, ...rule.exceptions].flatMap((way) => way.demands);
  const kinds = demands.flatMap(({ requirement, varies }) =>
    varies ? 'varies' : (requirement?.kind ?? []),
  );
  if (kinds.length === 0) return;
  const responses = (operation.responses ??= {});
  const orFactor = kinds.includes('factor')
    ? ', or must prove one of the `factors` in the body'
    : '';
  if (kinds.some((kind) => kind !== 'guest'))
    responses[401] ??= { description: `The caller has not logged in${orFactor}.` };
  if (kinds.some((kind) => !['authenticated', 'user', 'factor'].includes(kind))) {
    responses[deniedStatus] ??= { description: 'The caller is known, but not allowed.' };
  }

  const requirements = rule.usual.demands.flatMap(({ requirement }) => requirement ?? []);
  for (const kind of ['roles', 'permissions'] as const) {
    const lists = requirements.flatMap((each): object[] =>
      each.kind === kind ? [{ [each.needs]: [...each.names] }] : [],
    );
    if (lists.length > 0) operation[`x-required-${kind}`] = lists;
  }
  const factors = requirements.flatMap((each): object[] =>
    each.kind === 'factor'
      ? [{ any: [...each.factors], ...(each.within && { within: each.within }) }]
      : [],
  );
  if (factors.length > 0) operation['x-required-factors'] = factors;
  const related = relationsOf(rule, records);
  if (related.length > 0) operation['x-related-records'] = related;
  // A code span, since Swagger UI reads "*" and "<" as markup.
  const line = `Access: \`${describeRule(rule).replaceAll('`', "'")}\``;
  if (!operation.description?.includes(line)) {
    operation.description = operation.description ? `${operation.description}\n\n${line}` : line;
  }
}

function addSchemes(
  operation: Operation,
  rule: AccessRule,
  facts: AccessFacts,
  document: OpenApiDocument,
): void {
  const { usual } = rule;
  const needsUser = (requirement: Requirement | undefined): boolean =>
    requirement !== undefined && requirement.kind !== 'guest';
  const isClosed = usual.demands.some(({ requirement }) => needsUser(requirement));
  const names = new Set<string>(usual.demands.flatMap(({ scheme }) => scheme ?? []));
  if (isClosed) {
    facts.authSchemes.forEach((scheme) => names.add(scheme));
    for (const [name, header] of facts.tokenHeaders)
      names.add(header.toLowerCase() === 'authorization' ? 'bearer' : name);
    if (facts.sessionCookie) names.add('cookie');
  }
  if (names.size === 0) {
    // An empty list lifts the document's own default.
    if (document.security && !isClosed && !usual.demands.some(({ varies }) => varies))
      operation.security ??= [];
    return;
  }
  const schemes = ((document.components ??= {}).securitySchemes ??= {});
  for (const name of names) schemes[name] ??= schemeOf(name, facts);
  const guest = guestOf(facts.ofEveryone, facts.records);
  const admitsGuests =
    !isClosed || (guest && accessOf({ ...rule, exceptions: [] }, guest) !== 'denied');
  const ways = [
    ...(operation.security ?? []),
    ...[...names].map((name) => ({ [name]: [] })),
    ...(admitsGuests ? [{}] : []),
  ];
  operation.security = [...new Map(ways.map((way) => [JSON.stringify(way), way])).values()];
}

function schemeOf(name: string, { sessionCookie, tokenHeaders }: AccessFacts): object {
  if (name === 'cookie') return { type: 'apiKey', in: 'cookie', name: sessionCookie };
  const header = tokenHeaders.get(name);
  return header ? { type: 'apiKey', in: 'header', name: header } : { type: 'http', scheme: name };
}
