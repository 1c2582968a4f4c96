import { LazyModuleLoader, ModuleRef, type ModulesContainer } from '@nestjs/core';
import type { Finding } from '../audit/finding.js';
import { checkServiceMarks } from '../audit/record-checks.js';
import { compileServiceMethod, serviceRequirementsOf } from '../decorators/protected-methods.js';
import type { NestModule, Wrapper } from '../enforcement/discovery.js';
import { mayHaveTenants } from './create-filters.js';
import type { Runtime } from './runtime.js';
import { ServiceMethods, type ServiceMethod } from './service-methods.js';

/** Switches on what service methods need of each request. */
export function setSubjectContext(runtime: Runtime, isExpected: boolean): void {
  const { gate, guard, interceptor, options, serviceMethods } = runtime;
  const isOn = options.subjectContext ?? (isExpected || serviceMethods.first !== undefined);
  gate.hasSubjectContext = interceptor.hasSubjectContext = isOn;
  guard.loadsAhead = isOn && serviceMethods.firstSynchronous !== undefined;
}

/**
 * Whether the app can build a class that start-up does not see. A request gets its context as it
 * begins or never, so the context must be on before the one that meets such a class first.
 */
export function buildsOnDemand(modules: ModulesContainer, isBuilt: boolean): boolean {
  const isNestsOrOurs = ({ providers }: NestModule): boolean =>
    providers.has(LazyModuleLoader) || providers.has(ServiceMethods);
  return [...modules.values()].some(
    (module) =>
      !isNestsOrOurs(module) &&
      [...module.controllers.values(), ...module.providers.values()].some(
        (wrapper) => isScopedFactory(wrapper, isBuilt) || injectsBuilder(wrapper, module),
      ),
  );
}

function isScopedFactory(wrapper: Wrapper, isBuilt: boolean): boolean {
  if (!wrapper.inject) return false;
  // Nest keeps its first answer about the tree, which is wrong until the dependencies are known.
  return Boolean(wrapper.scope) || (isBuilt && !wrapper.isDependencyTreeStatic());
}

/** By metadata, since this is asked while Nest is still resolving dependencies. */
function injectsBuilder({ metatype, inject }: Wrapper, module: NestModule): boolean {
  const listed = (key: string): Record<string, unknown>[] =>
    (metatype && (Reflect.getMetadata(key, metatype) as Record<string, unknown>[])) ?? [];
  const tokens: unknown[] = inject ?? [
    ...listed('design:paramtypes'),
    ...listed('self:paramtypes').map(({ param }) => param),
    ...listed('self:properties_metadata').map(({ type }) => type),
  ];
  // A module's own class serves no request, and many libraries' inject `ModuleRef` to shut down.
  const isModule = metatype === module.metatype;
  return tokens.includes(LazyModuleLoader) || (tokens.includes(ModuleRef) && !isModule);
}

/** Throws for a requirement that cannot work. */
export function checkServiceMethods(
  { options, core }: Runtime,
  methods: readonly ServiceMethod[],
): Finding[] {
  for (const { type, name } of methods) {
    compileServiceMethod(type, name, mayHaveTenants(options));
    checkServiceMarks(core.records, serviceRequirementsOf(type, name), `${type.name}.${name}`);
  }
  const [first] = methods;
  if (!first || options.subjectContext !== false) return [];
  const message = `${first.type.name}.${first.name} has a requirement, but with "subjectContext: false" it denies every call outside of runWith. Remove that option.`;
  return [{ id: 'no-subject-context', message }];
}
