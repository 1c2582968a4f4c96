import type { Type } from '@nestjs/common';
import { attachFirst, HandlerGuard } from '../decorators/handler.guard.js';
import { marksOf, methodOf } from '../decorators/marks.js';
import { stamp } from '../enforcement/handler-names.js';
import type { Component } from '../enforcement/discovery.js';
import { asksForFreshFactor } from '../enforcement/message-streams.js';
import { HandlerInterceptor } from '../enforcement/shiro.interceptor.js';
import { ConfigurationError } from '../errors.js';
import type { Runtime } from './runtime.js';

/** Puts the guard on each class whose handlers the global guard would miss, or meet too soon. */
export class ClassGuards {
  private readonly guarded = new Set<Type>();

  constructor(private readonly runtime: Runtime) {}

  /** Sockets and hybrid microservices get no global guard, and read their own before any hook runs. */
  guardMessages(components: readonly Component[]): void {
    const { guard, interceptor } = this.runtime;
    for (const component of components.filter(takesMessages)) {
      attach(component, 'guard', new HandlerGuard(guard));
      if (interceptor.hasSubjectContext || checksEachValue(component))
        attach(component, 'interceptor', new HandlerInterceptor(interceptor));
      for (const { name } of component.handlers) stamp(methodOf(component.type, name)!);
      this.guarded.add(component.type);
    }
  }

  checkNoneCameLate(components: readonly Component[]): void {
    const late = components.find((each) => takesMessages(each) && !this.guarded.has(each.type));
    if (!late) return;
    throw new ConfigurationError(
      `${late.type.name} comes from a factory, too late for its messages to be guarded. Provide it as a class.`,
    );
  }

  /** Nest runs request-scoped global guards after all the others, and so after ours. */
  guardRoutes(components: readonly Component[]): void {
    const { guard } = this.runtime;
    for (const component of components) {
      if (!component.handlers.some(({ kind }) => kind === 'route')) continue;
      attach(component, 'guard', new HandlerGuard(guard));
      guard.decidedAtClass.add(component.type);
    }
  }
}

/** The class is marked for all time, but each app resolves the mark to an instance of its own. */
function attach(
  { type, module }: Component,
  kind: 'guard' | 'interceptor',
  instance: object,
): void {
  const enhancer = instance.constructor as Type;
  attachFirst(`__${kind}s__`, enhancer, type);
  if (!module.injectables.has(enhancer))
    module.addInjectable({ provide: enhancer, useValue: instance }, kind);
}

function checksEachValue({ type, handlers }: Component): boolean {
  return handlers.some(
    ({ kind, name }) =>
      kind === 'socket' ||
      (kind === 'message' && marksOf(type, name).requirements.some(asksForFreshFactor)),
  );
}

function takesMessages({ handlers }: Component): boolean {
  return handlers.some(({ kind }) => kind === 'socket' || kind === 'message');
}
