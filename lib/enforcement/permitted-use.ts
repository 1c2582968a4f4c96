import type { ServerResponse } from 'node:http';
import type { Type } from '@nestjs/common';
import { isObservable, tap, type Observable } from 'rxjs';
import { methodOf, methodRequirementsOf, type Method } from '../decorators/marks.js';
import { permittedBy } from '../decorators/permitted.decorator.js';
import { standInFor } from '../decorators/protected-methods.js';
import { ConfigurationError } from '../errors.js';
import { after } from '../foundation/maybe-promise.js';
import { sourceOf } from '../records/permitted-records.js';
import { checkBeforeSending } from './check-before-sending.js';
import type { Component } from './discovery.js';

const WATCHER = Symbol.for('nestjs-shiro.permitted-use');

/**
 * Makes a handler fail if it ignores its `@Permitted`, and so lists every record. It is wrapped,
 * since an interceptor sees no arguments, and Nest runs none for a field resolver.
 */
export function watchPermittedUse(components: readonly Component[]): void {
  for (const { type, wrapper, handlers } of components) {
    for (const { name } of handlers) {
      if (!methodRequirementsOf(type, name).some(permittedBy)) continue;
      // Where it stands: Nest registers a subclass's own methods first, which would reorder the routes.
      let owner = type.prototype as object;
      while (!Object.hasOwn(owner, name)) owner = Object.getPrototypeOf(owner) as object;
      watch(owner, name, methodOf(type, name), type);
      // A constructor may have bound the method before it was wrapped.
      const instance = (wrapper.instance as object | null) ?? {};
      watch(instance, name, Object.getOwnPropertyDescriptor(instance, name)?.value, type);
    }
  }
}

/** By metadata, which a tracer's wrapper copies. */
export function takesPermitted(handler: object): boolean {
  return Reflect.hasMetadata(WATCHER, handler);
}

function watch(owner: object, name: string, method: unknown, type: Type): void {
  if (typeof method !== 'function' || WATCHER in method) return;
  function watcher(this: unknown, ...args: unknown[]): unknown {
    const called = this instanceof Object ? (this.constructor as Type) : type;
    const place = `${called.name}.${name}`;
    const checkUse = (): void => {
      const unused = args.map(sourceOf).find((source) => source?.isUsed === false);
      if (!unused) return;
      throw new ConfigurationError(
        `${place} gave a result without using its @Permitted(${JSON.stringify(unused.rule.permission)}). Give that to the query, return its filter(records), or call its checkNew or checkChange.`,
      );
    };
    const run = (): unknown => (method as Method).apply(this, args);
    const { response, isAnswering } = responseOf(called, name, args);
    if (response) checkBeforeSending(response, checkUse);
    if (isAnswering) return run();
    return after(run(), (result) => {
      if (isObservable(result) || isAsyncIterator(result)) return checkEachEvent(result, checkUse);
      checkUse();
      for (const each of args) sourceOf(each)?.endHandler(place);
      return result;
    });
  }
  const value = Object.assign(standInFor(method as Method, name, watcher), { [WATCHER]: true });
  Reflect.defineMetadata(WATCHER, true, value);
  Object.defineProperty(owner, name, { value, writable: true, configurable: true });
}

/** The `@Res()` of a route, if it has one, and whether Nest then leaves the answer to the handler. */
function responseOf(
  type: Type,
  name: string,
  args: readonly unknown[],
): { response?: ServerResponse; isAnswering?: boolean } {
  const parameters = (Reflect.getMetadata('__routeArguments__', type, name) ?? {}) as object;
  const key = Object.keys(parameters).find((each) => each.startsWith('1:'));
  const given = key && (args[Number(key.slice(2))] as { raw?: unknown } | undefined);
  const response = given ? ((given.raw ?? given) as ServerResponse) : undefined;
  if (typeof response?.writeHead !== 'function') return {};
  return { response, isAnswering: !Reflect.getMetadata('__responsePassthrough__', type, name) };
}

/** A stream may use it only once there is an event, so it is judged as its events go out. */
function checkEachEvent(
  result: Observable<unknown> | AsyncIterator<unknown>,
  checkUse: () => void,
): unknown {
  if (isObservable(result)) return result.pipe(tap(checkUse));
  const next = result.next.bind(result);
  result.next = async (...args) => {
    const item = await next(...args);
    if (!item.done) checkUse();
    return item;
  };
  return result;
}

function isAsyncIterator(value: unknown): value is AsyncIterator<unknown> {
  return typeof value === 'object' && !!value && Symbol.asyncIterator in value && 'next' in value;
}
