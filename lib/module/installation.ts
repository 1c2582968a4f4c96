import type { AbstractHttpAdapter, LazyModuleLoader } from '@nestjs/core';
import type { Finding } from '../audit/finding.js';
import {
  checkDataClasses,
  checkGatewayHooks,
  checkGeneratedHandlers,
  checkUploads,
  unwrappedFunctions,
} from '../audit/reach-checks.js';
import { checkRecordMarks } from '../audit/record-checks.js';
import { sagasWithoutSubject } from '../audit/saga-findings.js';
import type { ServedPaths } from '../audit/served-paths.js';
import { ChainResolver } from '../chains/chain-resolver.js';
import { ChainTable } from '../chains/chain-table.js';
import { compileChains } from '../chains/chain.js';
import { methodOf } from '../decorators/marks.js';
import { catchAnswered } from '../enforcement/answered.filter.js';
import { discoverComponents, type Component } from '../enforcement/discovery.js';
import type { Handler } from '../enforcement/handler-table.js';
import { watchPermittedUse } from '../enforcement/permitted-use.js';
import { watchInterceptors } from '../enforcement/watch-interceptors.js';
import { startRealms } from '../realms/realm-hooks.js';
import type { ChainDefinitions } from '../subject/security-manager.js';
import { catalogueOf, type AppCatalogue } from './app-catalogue.js';
import { audit, type AuditScope } from './auditor.js';
import { ClassGuards } from './class-guards.js';
import { createGate, type AdapterGate } from './create-gate.js';
import { integrationsOf } from './integrations/index.js';
import type { Integration } from './integrations/integration.js';
import type { Runtime } from './runtime.js';
import { buildsOnDemand, checkServiceMethods, setSubjectContext } from './subject-context.js';

/** Hooks one app's runtime into Nest. Its methods are in the order of Nest's start-up. */
export class Installation {
  private readonly classGuards: ClassGuards;
  private readonly integrations: readonly Integration[];
  private http: (Partial<AdapterGate> & { adapter: unknown; error?: unknown }) | undefined;
  private served: ServedPaths | undefined;
  private components: readonly Component[] = [];
  private handlers: readonly Handler[] | undefined;
  private audited: AuditScope | undefined;
  private knownCatalogue: AppCatalogue | undefined;
  private findings: readonly Finding[] = [];

  constructor(readonly runtime: Runtime) {
    this.classGuards = new ClassGuards(runtime);
    this.integrations = integrationsOf(runtime);
  }

  /** While Nest builds the app, which is the last moment for what takes messages. */
  guardClasses(): void {
    const { runtime } = this;
    const components = discoverComponents(runtime.modules);
    if (runtime.core.records) {
      watchPermittedUse(components);
      watchInterceptors(components, runtime.config);
    }
    runtime.serviceMethods.watchModules();
    this.followServiceMethods(buildsOnDemand(runtime.modules, false));
    this.classGuards.guardMessages(components);
  }

  watchLazyModules(loader: LazyModuleLoader): void {
    const { runtime } = this;
    runtime.serviceMethods.watchLazyModules(loader, (all) => {
      this.knownCatalogue = undefined;
      checkServiceMethods(runtime, all);
    });
  }

  /** As soon as there is an adapter. Nothing would catch an error here, so `mount` throws it. */
  adopt(adapter: AbstractHttpAdapter | null | undefined): void {
    if (!adapter || this.http?.adapter === adapter) return;
    this.runtime.handshakes.adapter = adapter;
    try {
      this.http = { adapter, ...createGate(adapter, this.runtime.gate) };
    } catch (error) {
      this.http = { adapter, error };
    }
  }

  /** After `main.ts` has set its prefix, guards and middleware, and before Nest adds the routes. */
  mount(adapter: AbstractHttpAdapter): void {
    const { config, gate, guard, globalGuards, interceptor, ownFilters, requests } = this.runtime;
    const handlers = this.compile();
    const methods = handlers.flatMap(({ kind, type, name }) =>
      kind === 'route' ? methodOf(type, name)! : [],
    );
    methods.forEach(catchAnswered);
    this.adopt(adapter);
    if (!this.http?.gate) throw this.http?.error;
    this.http.gate.mount(new Set(methods));
    this.served = this.http.served;

    for (const each of this.integrations) each.mount?.(this.components);
    this.preparePlans(requests.services.chains);
    globalGuards.surround(gate, guard);
    if (config.getGlobalRequestGuards().length > 0) this.classGuards.guardRoutes(this.components);
    const hasHooks = ownFilters.some(
      (filter) => 'postHandle' in filter() || 'afterCompletion' in filter(),
    );
    const isAskedFor = this.integrations.some((each) => each.needsInterceptor?.(handlers));
    if (interceptor.hasSubjectContext || hasHooks || isAskedFor)
      config.addGlobalInterceptor(interceptor);
  }

  /** After the routes. An app without HTTP begins here. */
  initialize(): void {
    if (!this.handlers) this.compile();
    if (this.served) this.http?.gate?.closeRoutes();
  }

  /** Once every module has added what it serves. */
  async audit(): Promise<void> {
    const { runtime, served, handlers = [] } = this;
    runtime.core.records?.seal();
    if (runtime.core.records) watchInterceptors(this.components, runtime.config);
    for (const each of this.integrations) await each.audit?.(handlers);
    const paths = handlers.flatMap(({ routes }) => routes.map(({ path }) => path));
    const isServed =
      (await served?.read(runtime.config.getGlobalPrefix(), paths)) ?? ((): boolean => false);
    const { realmTimeout } = runtime.core.authorization;
    const { log } = runtime.requests.services.reporter;
    const ofRealms = startRealms(runtime.realms(), realmTimeout, log);
    const scope = {
      handlers,
      isServed,
      servesHttp: served !== undefined,
      layers: this.http?.layers,
      more: [],
    };
    audit(runtime, runtime.requests.services.chains.table, {
      ...scope,
      more: [...this.findings, ...runtime.findings, ...ofRealms],
    });
    this.audited = scope;
  }

  replaceChains(definitions: ChainDefinitions): void {
    const { runtime, audited } = this;
    const table = new ChainTable(compileChains(definitions, runtime.filters.byName));
    // Rules that are loaded during start-up are audited with the rest, at its end.
    if (audited) audit(runtime, table, audited);
    const { services } = runtime.requests;
    const chains = new ChainResolver(table, services.chains.settings);
    this.preparePlans(chains);
    services.chains = chains;
    this.knownCatalogue = undefined;
  }

  /** It is kept only once start-up is over. */
  get catalogue(): AppCatalogue {
    const catalogue = this.knownCatalogue ?? catalogueOf(this.runtime, this.listHandlers());
    if (this.audited) this.knownCatalogue = catalogue;
    return catalogue;
  }

  /** Every handler. Before start-up it goes by the prefix and versioning that are set so far. */
  listHandlers(): readonly Handler[] {
    return (
      this.handlers ?? this.runtime.handlers.compileAll(discoverComponents(this.runtime.modules))
    );
  }

  private compile(): readonly Handler[] {
    const { modules, core, realms, ownFilters, identityGuards } = this.runtime;
    for (const resolve of [realms, ...ownFilters, ...identityGuards]) resolve();
    core.authorization.prefixes.list();
    core.records?.list();
    this.components = discoverComponents(modules);
    if (core.records) watchPermittedUse(this.components);
    checkGatewayHooks(this.components);
    checkDataClasses(
      [...modules.values()].map(({ metatype }) => metatype),
      'a module',
    );
    this.classGuards.checkNoneCameLate(this.components);
    const methods = this.runtime.serviceMethods.watchModules();
    for (const each of this.integrations) each.protect?.(this.components);
    this.followServiceMethods(buildsOnDemand(modules, true));
    this.findings = [
      ...checkServiceMethods(this.runtime, methods),
      ...((this.runtime.options.subjectContext ?? methods.length > 0)
        ? sagasWithoutSubject(this.components)
        : []),
      ...unwrappedFunctions(this.components),
      ...checkGeneratedHandlers(this.components),
    ];
    this.handlers = this.runtime.handlers.compileAll(this.components);
    for (const { marks, place } of this.handlers)
      checkRecordMarks(core.records, marks.requirements, place);
    checkUploads(this.handlers);
    for (const each of this.integrations) each.check?.(this.handlers);
    return this.handlers;
  }

  private followServiceMethods(areExpected: boolean): void {
    const { runtime } = this;
    runtime.serviceMethods.onFound = () => setSubjectContext(runtime, areExpected);
    runtime.serviceMethods.onFound();
  }

  private preparePlans(chains: ChainResolver): void {
    for (const handler of this.handlers ?? []) chains.prepare(handler);
  }
}
