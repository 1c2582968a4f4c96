import type { CanActivate } from '@nestjs/common';
import type { ApplicationConfig, ModulesContainer } from '@nestjs/core';
import type { Finding } from '../audit/finding.js';
import type { ModularRealmAuthorizer } from '../authorization/modular-realm-authorizer.js';
import { Revocations } from '../authorization/revocations.js';
import { ChainResolver } from '../chains/chain-resolver.js';
import { ChainTable } from '../chains/chain-table.js';
import { compileChains } from '../chains/chain.js';
import { discoverComponents } from '../enforcement/discovery.js';
import { HandlerTable } from '../enforcement/handler-table.js';
import { ShiroGuard } from '../enforcement/shiro.guard.js';
import { ShiroInterceptor } from '../enforcement/shiro.interceptor.js';
import { SubjectResolver } from '../enforcement/subject-resolver.js';
import type { Filter } from '../filters/filter.js';
import { Gate } from '../gate/gate.js';
import type { GivenRealm, RealmCheck } from '../ini/realm-shapes.js';
import type { PasswordService } from '../passwords/password-service.js';
import { nameRealms, type NamedRealm, type RealmSource } from '../realms/named-realms.js';
import { PrincipalPrefixes } from '../realms/principal-prefixes.js';
import type { Realm } from '../realms/realm.js';
import type { BackendConnection } from '../subject/backend.js';
import type { EventStream } from '../subject/event-stream.js';
import { createIdentify, type LoginSource } from '../logins/login-sources.js';
import { mendStreamCalls } from '../transports/grpc-stream-calls.js';
import { grpcStylesOf } from '../transports/grpc.js';
import { RequestContexts } from '../transports/http/request-contexts.js';
import { loadMessageExceptions } from '../transports/messages.js';
import { Handshakes } from '../transports/sockets.js';
import { Components } from './components.js';
import { createCore, type Core } from './create-core.js';
import { createFilters, mayHaveTenants, type Filters } from './create-filters.js';
import { createHttpServices } from './create-http.js';
import { GlobalGuards } from './global-guards.js';
import type { ShiroOptions } from '../options/shiro-options.js';
import type { ServiceMethods } from './service-methods.js';

export interface RuntimeInputs {
  readonly options: ShiroOptions<unknown>;
  readonly modules: ModulesContainer;
  readonly config: ApplicationConfig;
  readonly authorizer: ModularRealmAuthorizer;
  readonly passwords: PasswordService;
  readonly serviceMethods: ServiceMethods;
  readonly reporter: EventStream;
  readonly testIdentify: LoginSource | undefined;
  /** Warnings from reading the options, to report with the audit's. */
  readonly findings: readonly Finding[];
  readonly realmChecks: readonly RealmCheck[];
}

/** Everything that one app's options turn into. Two apps share none of it. */
export interface Runtime extends RuntimeInputs {
  readonly components: Components;
  readonly realms: RealmSource;
  readonly ownFilters: readonly (() => Filter)[];
  readonly identityGuards: readonly (() => CanActivate)[];
  readonly filters: Filters;
  readonly revocations: Revocations;
  readonly backend: BackendConnection | undefined;
  readonly core: Core;
  readonly requests: RequestContexts;
  readonly handlers: HandlerTable;
  readonly handshakes: Handshakes;
  readonly subjects: SubjectResolver;
  readonly globalGuards: GlobalGuards;
  readonly gate: Gate;
  readonly guard: ShiroGuard;
  readonly interceptor: ShiroInterceptor;
}

export async function createRuntime(inputs: RuntimeInputs): Promise<Runtime> {
  const { options, reporter } = inputs;
  const revocations = new Revocations();
  const backend = await options.backend?.open({
    log: reporter.log,
    forget: (revoked, isOwnNotice) =>
      isOwnNotice ? revocations.repeat(revoked) : revocations.revoke(revoked),
    trustCacheUntil: (time) => revocations.trustUntil(time),
  });
  try {
    return await assemble(inputs, revocations, backend);
  } catch (error) {
    await backend?.close();
    throw error;
  }
}

async function assemble(
  inputs: RuntimeInputs,
  revocations: Revocations,
  backend: BackendConnection | undefined,
): Promise<Runtime> {
  const { options, modules, config, reporter } = inputs;
  const hasTenantOption = options.tenant !== undefined;
  const components = new Components(modules);
  let named: NamedRealm[] | undefined;
  const builtOf = (realm: GivenRealm): Realm => components.lazy(realm, 'realms')();
  const realms: RealmSource = () => {
    if (named) return named;
    for (const check of inputs.realmChecks) check(builtOf);
    return (named = nameRealms((options.realms ?? []).map(builtOf), hasTenantOption));
  };
  const ownFilters = new Map(
    Object.entries(options.filters ?? {}).map(([name, filter]) => [
      name,
      components.lazy(filter, `filters.${name}`, 'isAccessAllowed'),
    ]),
  );
  const identityGuards = (options.identityGuards ?? []).map((guard) =>
    components.lazy(guard, 'identityGuards', 'canActivate'),
  );

  const recordTypes = (options.records ?? []).map((type) => components.lazy(type, 'records'));

  const prefixes = new PrincipalPrefixes(realms);
  const coreInputs = { ...inputs, realms, prefixes, recordTypes, revocations, backend };
  const core = createCore(coreInputs);
  const identify =
    options.identify && createIdentify(options.identify, identityGuards, reporter.log);
  const filters = createFilters(options, ownFilters, realms, core, reporter);
  const rules = new ChainTable(compileChains(options.chains ?? [], filters.byName));
  const chains = new ChainResolver(rules, {
    needsGrant: options.limitedLogins === 'need-grant',
    invalidRequest: options.invalidRequest ?? {},
    endpoints: [],
    guardsEveryField: false,
  });
  const requests = new RequestContexts(
    createHttpServices({ ...coreInputs, core, identify, chains }),
  );

  const found = discoverComponents(modules).flatMap(({ type, handlers }) =>
    handlers.map((handler) => ({ type, ...handler })),
  );
  const kinds = new Set(found.map(({ kind }) => kind));
  if (found.some(({ type, name }) => grpcStylesOf(type, name).includes('pt_stream')))
    await mendStreamCalls();
  const exceptions = await loadMessageExceptions(kinds.has('socket'), kinds.has('message'));
  const handshakes = new Handshakes();
  handshakes.watch(config);
  const subjects = new SubjectResolver(requests, handshakes, exceptions, options.identifyMessage);
  const handlers = new HandlerTable(
    modules,
    config,
    options.defaultAccess ?? 'deny',
    mayHaveTenants(options),
  );
  const guard = new ShiroGuard(handlers, requests, subjects);
  const globalGuards = new GlobalGuards(config);
  const readsAppsUser = identify !== undefined || hasTenantOption || ownFilters.size > 0;
  return {
    ...coreInputs,
    components,
    ownFilters: [...ownFilters.values()],
    identityGuards,
    filters,
    core,
    requests,
    handlers,
    handshakes,
    subjects,
    guard,
    globalGuards,
    gate: new Gate(requests, globalGuards, readsAppsUser),
    interceptor: new ShiroInterceptor(requests, subjects, guard),
  };
}
