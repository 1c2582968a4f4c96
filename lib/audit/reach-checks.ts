import type { Type } from '@nestjs/common';
import { doubtsOf } from '../decorators/decoration-order.js';
import { hasHandlers } from '../decorators/handler-kind.js';
import {
  classRequirementsOf,
  lineageOf,
  marksOf,
  methodOf,
  methodRequirementsOf,
} from '../decorators/marks.js';
import type { Component } from '../enforcement/discovery.js';
import type { Handler } from '../enforcement/handler-table.js';
import { ConfigurationError } from '../errors.js';
import type { GraphqlOptions } from '../transports/graphql.js';
import type { Finding } from './finding.js';

// A requirement is enforced, or the app does not start. These are the places that nothing reaches.

export function checkFieldResolvers(
  handlers: readonly Handler[],
  modules: readonly GraphqlOptions[],
): void {
  const marked = handlers.filter(({ kind, check }) => kind === 'nested-field' && check);
  const typeResolver = marked.find(
    ({ type, name }) => name === '__resolveType' && methodRequirementsOf(type, name).length > 0,
  );
  if (typeResolver) {
    throw new ConfigurationError(
      `Nest runs no guard for ${typeResolver.place}. Move its requirement to the fields.`,
    );
  }
  const field = marked.find(({ name }) => name !== '__resolveType');
  if (
    field &&
    modules.some(({ fieldResolverEnhancers }) => !fieldResolverEnhancers?.includes('guards'))
  ) {
    throw new ConfigurationError(
      `${field.place} has a requirement, but Nest runs no guard for a field resolver unless told to. Add fieldResolverEnhancers: ['guards'] to the options of GraphQLModule.`,
    );
  }
}

/** What the upload interceptors of Express and Fastify inject. */
const UPLOAD_OPTIONS: readonly unknown[] = ['MULTER_MODULE_OPTIONS', 'MULTIPART_MODULE_OPTIONS'];

/** A check behind the interceptor would come too late: the file is stored by then. */
export function checkUploads(handlers: readonly Handler[]): void {
  for (const { type, name, place, kind, marks } of handlers) {
    if (kind !== 'route' || ![type, methodOf(type, name)!].some(hasUploadInterceptor)) continue;
    for (const { text } of marks.requirements) {
      const field = /\{body\.([^{}]+)\}/.exec(text)?.[1];
      if (field === undefined) continue;
      throw new ConfigurationError(
        `${text} on ${place}: {body.${field}} cannot be filled, since the upload's interceptor reads the form only after the guard has decided. Send the value in the URL, and write {query.${field}} or a route parameter.`,
      );
    }
  }
}

function hasUploadInterceptor(target: object): boolean {
  const listed = (key: string, on: object): object[] =>
    (Reflect.getMetadata(key, on) as object[] | undefined) ?? [];
  return listed('__interceptors__', target)
    .flatMap((each) =>
      listed('self:paramtypes', typeof each === 'function' ? each : each.constructor),
    )
    .some((injected) => UPLOAD_OPTIONS.includes((injected as { param?: unknown }).param));
}

/** `what` is the kind of class, such as "a module". */
export function checkDataClasses(types: readonly Type[], what: string): void {
  const marked = types.find((type) => classRequirementsOf(type).length > 0);
  if (!marked) return;
  throw new ConfigurationError(
    `${marked.name} is ${what}, so the requirement on it covers nothing. Put it on the controllers, resolvers or providers.`,
  );
}

const CALLED_WITHOUT_SUBJECT = ['afterInit', 'handleConnection', 'handleDisconnect'];

export function checkGatewayHooks(components: readonly Component[]): void {
  for (const { type } of components) {
    if (!Reflect.getMetadata('websockets:is_gateway', type)) continue;
    const hook = CALLED_WITHOUT_SUBJECT.find(
      (name) =>
        methodOf(type, name) &&
        (methodRequirementsOf(type, name).length > 0 ||
          (!hasHandlers(type) && classRequirementsOf(type).length > 0)),
    );
    if (hook) {
      throw new ConfigurationError(
        `${type.name}.${hook} has a requirement, but Nest calls it with no guard and no subject. To refuse a connection, check "await socketSubjects.subjectOf(client)" in it.`,
      );
    }
  }
}

/** A class's requirement wraps its methods, and an arrow function in a field is not one. */
export function unwrappedFunctions(components: readonly Component[]): Finding[] {
  return components.flatMap(({ type, wrapper, handlers }) => {
    if (handlers.length > 0 || classRequirementsOf(type).length === 0) return [];
    const fields = Object.entries(
      Object.getOwnPropertyDescriptors((wrapper.instance as object | null) ?? {}),
    );
    return fields
      .filter(([name]) => !methodOf(type, name))
      .filter(
        ([name, { value }]) =>
          typeof value === 'function' && (value as { name: string }).name === name,
      )
      .map(([name]) => ({
        id: `unprotected-function:${type.name}.${name}`,
        message: `${type.name}.${name} is a field, so the requirement on its class does not cover it. Make it a method.`,
      }));
  });
}

/** Throws if a requirement is likely to be skipped by a generated handler, and gives notice if it may be. */
export function checkGeneratedHandlers(components: readonly Component[]): Finding[] {
  return components.flatMap(({ type, handlers }) =>
    (handlers.length > 0 ? lineageOf(type) : []).flatMap(doubtsOf).flatMap((doubt) => {
      const required = methodRequirementsOf(type, doubt.method);
      const lacksIt = (name: string): boolean =>
        required.some((mark) => !marksOf(type, name).requirements.includes(mark));
      const open = doubt.generated.filter(lacksIt);
      if (open.length === 0) return [];
      const place = `${type.name}.${doubt.method}`;
      const message = `A decorator has added ${open.join(', ')} to ${type.name}, and nothing tells from which method. If it was a decorator on ${place}, ${required[0]!.text} covers them only if it stands below that decorator. Put it there. If it is there already, or the method has no such decorator, give the method a class of its own.`;
      if (doubt.isLikely) throw new ConfigurationError(message);
      return { id: `generated-handler:${place}`, message, isNotice: true };
    }),
  );
}
