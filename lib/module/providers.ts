import { Logger, type Provider } from '@nestjs/common';
import { ApplicationConfig, ModuleRef, ModulesContainer } from '@nestjs/core';
import { AccessMap } from '../audit/access-map.js';
import { ModularRealmAuthorizer } from '../authorization/modular-realm-authorizer.js';
import { HANDLER_DECIDER } from '../decorators/handler.guard.js';
import { providersOf } from '../enforcement/discovery.js';
import { HANDLER_SCOPE } from '../enforcement/shiro.interceptor.js';
import { SocketSubjects } from '../enforcement/socket-subjects.js';
import { ConfigurationError } from '../errors.js';
import { applyIni } from '../ini/apply-ini.js';
import { PasswordService } from '../passwords/password-service.js';
import { EventStream } from '../subject/event-stream.js';
import { SecurityManager, type ManagerParts } from '../subject/security-manager.js';
import { SubjectState } from '../subject/subject-state.js';
import { toHttpException } from '../transports/exceptions.js';
import { TEST_IDENTIFY, type LoginSource } from '../logins/login-sources.js';
import { accessFactsOf } from './access-facts.js';
import { checkOptions } from '../options/check-options.js';
import { Installation } from './installation.js';
import { createRuntime } from './runtime.js';
import { ServiceMethods } from './service-methods.js';

export const OPTIONS = Symbol.for('nestjs-shiro.options');

/**
 * Lets the public services exist before the options do. A service that `forRootAsync` or a realm
 * injects may inject them in turn, and Nest would wait on that cycle for ever.
 */
export class LateInstallation {
  current: Installation | undefined;

  get(): Installation {
    if (this.current) return this.current;
    throw new ConfigurationError(
      'nestjs-shiro was used before Nest had built it. Wait for onModuleInit.',
    );
  }
}

const services: Provider[] = [
  LateInstallation,
  {
    provide: ServiceMethods,
    inject: [ModulesContainer],
    useFactory: (modules: ModulesContainer) => new ServiceMethods(modules),
  },
  { provide: EventStream, useFactory: () => new EventStream(new Logger('Shiro')) },
  { provide: PasswordService, useFactory: () => new PasswordService() },
  {
    provide: ModularRealmAuthorizer,
    inject: [LateInstallation],
    useFactory: (late: LateInstallation) =>
      new ModularRealmAuthorizer(() => late.get().runtime.core.authorization),
  },
  {
    provide: SecurityManager,
    inject: [LateInstallation, EventStream],
    useFactory: (late: LateInstallation, events: EventStream) =>
      new SecurityManager(events, () => managerPartsOf(late.get())),
  },
  {
    provide: AccessMap,
    inject: [LateInstallation],
    useFactory: (late: LateInstallation) => new AccessMap(() => accessFactsOf(late.get())),
  },
  {
    provide: SocketSubjects,
    inject: [LateInstallation],
    useFactory: (late: LateInstallation) => new SocketSubjects(() => late.get().runtime.subjects),
  },
];

const installation: Provider = {
  provide: Installation,
  inject: [
    OPTIONS,
    LateInstallation,
    ModulesContainer,
    ModuleRef,
    ApplicationConfig,
    ModularRealmAuthorizer,
    PasswordService,
    EventStream,
    ServiceMethods,
    { token: TEST_IDENTIFY, optional: true },
  ],
  async useFactory(
    given: unknown,
    late: LateInstallation,
    modules: ModulesContainer,
    moduleRef: ModuleRef,
    config: ApplicationConfig,
    authorizer: ModularRealmAuthorizer,
    passwords: PasswordService,
    reporter: EventStream,
    serviceMethods: ServiceMethods,
    testIdentify: LoginSource | undefined,
  ) {
    const [own, another] = providersOf(modules, OPTIONS);
    if (another) {
      throw new ConfigurationError(
        'ShiroModule.forRoot is imported twice. It is global: import it once, in the root module.',
      );
    }
    checkOptions(given);
    const { options, findings, realmChecks } =
      given.ini === undefined
        ? { options: given, findings: [], realmChecks: [] }
        : await applyIni(given.ini, given, reporter.startUpLog);
    passwords.configure(options.passwords);
    const runtime = await createRuntime({
      options,
      modules,
      config,
      authorizer,
      passwords,
      reporter,
      serviceMethods,
      testIdentify,
      findings,
      realmChecks,
    });
    late.current = new Installation(runtime);
    await closingOnError(late.current, () =>
      runtime.components.build(options, own!.host!, moduleRef),
    );
    return late.current;
  },
};

const enhancers: Provider[] = [
  {
    provide: HANDLER_DECIDER,
    inject: [Installation],
    useFactory: ({ runtime }: Installation) => runtime.guard,
  },
  {
    provide: HANDLER_SCOPE,
    inject: [Installation],
    useFactory: ({ runtime }: Installation) => runtime.interceptor,
  },
];

export const PROVIDERS = [...services, installation, ...enhancers];
export const EXPORTS = [
  SecurityManager,
  ModularRealmAuthorizer,
  PasswordService,
  SocketSubjects,
  AccessMap,
  HANDLER_DECIDER,
  HANDLER_SCOPE,
];

/** An app that fails to start is never closed, and its connections would keep the process alive. */
export async function closingOnError(
  { runtime }: Installation,
  step: () => unknown,
): Promise<void> {
  try {
    await step();
  } catch (error) {
    await runtime.backend?.close();
    throw error;
  }
}

function managerPartsOf(installation: Installation): ManagerParts {
  const { core, revocations, backend, authorizer, reporter, gate } = installation.runtime;
  return {
    realms: core.authorization.realms,
    prefixes: core.authorization.prefixes,
    revocations,
    backend,
    stored: core.authorization.stored,
    sessions: core.sessions,
    directory: core.directory,
    stateFor: (login) =>
      new SubjectState(
        { target: 'the app', findLogin: () => login, toException: toHttpException },
        authorizer,
        reporter,
        core.records,
      ),
    hasSubjectContext: () => gate.hasSubjectContext,
    replaceChains: (definitions) => installation.replaceChains(definitions),
    catalogue: () => installation.catalogue.read(),
    checkGrant: (grant) => installation.catalogue.checker.check(grant),
  };
}
