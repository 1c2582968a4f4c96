import { accessRulesOf } from '../audit/access-rules.js';
import { chainFindings } from '../audit/chain-findings.js';
import { uncheckedFields, wildcardFields, type ListedGrants } from '../audit/field-findings.js';
import { reportFindings, type Finding } from '../audit/finding.js';
import { latePassportGuards, unmarkedHandlers } from '../audit/handler-findings.js';
import { ownerlessKeys, unreadKeys } from '../audit/key-findings.js';
import { layersBeforeMiddleware } from '../audit/layer-findings.js';
import { openToLimitedLogins } from '../audit/limit-findings.js';
import { checkPrefixes } from '../audit/prefix-check.js';
import {
  checksWithoutRealm,
  collidingPrincipals,
  mixedPrincipals,
  uninheritedPermissions,
} from '../audit/realm-findings.js';
import { recordFindings } from '../audit/record-findings.js';
import { routeRulesOf } from '../audit/route-rules.js';
import type { Grants } from '../authorization/grants.js';
import type { AntPattern } from '../chains/ant-pattern.js';
import type { ChainTable } from '../chains/chain-table.js';
import type { Handler } from '../enforcement/handler-table.js';
import { quote } from '../errors.js';
import type { ExpressLayers } from '../gate/express/layers.js';
import { graphqlPathOf } from './integrations/graphql.js';
import type { Runtime } from './runtime.js';

export interface AuditScope {
  readonly handlers: readonly Handler[];
  readonly isServed: (pattern: AntPattern) => boolean;
  /** False for a microservice or a worker, where routes and chains mean nothing. */
  readonly servesHttp: boolean;
  /** On Express, the app's stack. */
  readonly layers: ExpressLayers | undefined;
  /** Findings that were made elsewhere, and count at start-up only. */
  readonly more: readonly Finding[];
}

/** Throws for a mistake that is certain, and warns of, or under `strict` throws for, a likely one. */
export function audit(runtime: Runtime, rules: ChainTable, scope: AuditScope): void {
  const { options, core, reporter, testIdentify } = runtime;
  const { handlers, isServed, servesHttp, layers, more } = scope;
  const { loginUrl, factorUrl } = options;
  const realms = runtime.realms();
  const routeRules = servesHttp ? routeRulesOf(handlers, rules) : [];
  checkPrefixes(routeRules, rules);
  if (servesHttp) runtime.filters.checkRules(rules);

  const canIdentify =
    realms.length > 0 || (options.identify ?? options.identifyMessage ?? testIdentify);
  const findings = [
    ...(servesHttp ? chainFindings({ rules, routeRules, isServed, loginUrl, factorUrl }) : []),
    ...(layers ? layersBeforeMiddleware(layers, rules, routeRules) : []),
    ...unmarkedHandlers(handlers, routeRules),
    ...(options.identityGuards?.length ? [] : latePassportGuards(handlers, routeRules)),
    ...mixedPrincipals(realms),
    ...collidingPrincipals(realms, core.records !== undefined),
    ...ownerlessKeys(realms),
    ...(servesHttp ? unreadKeys(realms, rules.chains, options.authSchemes ?? []) : []),
    ...(servesHttp && options.limitedLogins !== 'need-grant'
      ? openToLimitedLogins(
          accessRulesOf(handlers, rules, graphqlPathOf(runtime)),
          realms,
          options.authSchemes ?? [],
        )
      : []),
    ...uninheritedPermissions(realms, options.roleHierarchy ?? {}),
    ...(core.records ? recordFindings(core.records, handlers, routeRules, rules.chains) : []),
    ...(core.records?.list().some(({ guardedFields }) => guardedFields.length > 0)
      ? [
          ...uncheckedFields(core.records, handlers, routeRules),
          ...wildcardFields(core.records, listedGrantsOf(runtime)),
        ]
      : []),
    ...(canIdentify ? [] : checksWithoutRealm(handlers, rules.chains)),
    ...more,
  ];
  reportFindings(
    findings,
    { strict: options.strict ?? false, ignore: options.audit?.ignore ?? [] },
    reporter.startUpLog,
  );
}

/** From their indexes, since the options may give iterables that can be read only once. */
function listedGrantsOf({ options, core }: Runtime): ListedGrants[] {
  const { rolePermissions = {}, guestPermissions = [] } = options;
  const { compiler } = core.authorization;
  const roles = typeof rolePermissions === 'function' ? [] : Object.keys(rolePermissions);
  return [
    { name: 'guestPermissions', label: '"guestPermissions"', grants: guestPermissions },
    ...roles.map((name) => {
      const { sources } = compiler.compile({ roles: [name], permissions: [] }, name, {
        isAtOnce: true,
      }) as Grants;
      const grants = sources.flatMap(({ role, index }) =>
        role === name ? [...index.grants()] : [],
      );
      return { name, label: `The role ${quote(name)}`, grants };
    }),
  ];
}
