import { createParamDecorator, type ExecutionContext, type Type } from '@nestjs/common';
import { ConfigurationError } from '../errors.js';
import type { MaybePromise } from '../foundation/maybe-promise.js';
import type { SubjectState } from '../subject/subject-state.js';
import { loadSubject, STATE, type Subject } from '../subject/subject.js';

const EVENT_SUBJECTS = Symbol('event subjects');

/** Gives the subject for a field of a subscription's event. */
type EventSubjects = (field: ExecutionContext) => SubjectState | undefined;

interface Carrier {
  [STATE]?: SubjectState;
  [EVENT_SUBJECTS]?: EventSubjects;
}

/** Gives a handler its `Subject`, with every realm loaded. */
export function CurrentSubject(): ParameterDecorator {
  return injecting((context) => loadSubjectOf(context, '@CurrentSubject()'));
}

/** Hides the parameter's class, of which a `ValidationPipe` could otherwise build an empty copy. */
export function injecting(create: (context: ExecutionContext) => unknown): ParameterDecorator {
  const inject = createParamDecorator((_: unknown, context: ExecutionContext) => create(context))();
  return (target, key, index) => {
    const types = Reflect.getOwnMetadata('design:paramtypes', target, key!) as
      unknown[] | undefined;
    if (types) types[index] = Object;
    inject(target, key, index);
  };
}

export function loadSubjectOf(context: ExecutionContext, decorator: string): MaybePromise<Subject> {
  const subject = subjectOf(context);
  if (subject) return loadSubject(subject);
  throw new ConfigurationError(
    `${decorator} on ${context.getClass().name}.${context.getHandler().name} found no subject. Import ShiroModule.forRoot() in this app.`,
  );
}

export function hasCustomParameter(type: Type, method: string): boolean {
  const parameters = Reflect.getMetadata('__routeArguments__', type, method) as object | undefined;
  return Object.keys(parameters ?? {}).some((key) => key.includes('__customRouteArgs__'));
}

/** The subject that the guard left for this handler. */
export function subjectOf(context: ExecutionContext): SubjectState | undefined {
  const field = fieldOf(context);
  const carrier = carrierOf(context);
  return (
    field?.[STATE] ??
    field?.variableValues?.[STATE] ??
    carrier?.[EVENT_SUBJECTS]?.(context) ??
    carrier?.[STATE]
  );
}

export function leaveSubject(context: ExecutionContext, subject: SubjectState): void {
  leave(carrierOf(context), STATE, subject);
  const field = fieldOf(context);
  if (!field) return;
  leave(field, STATE, subject);
  leave(field.variableValues, STATE, subject);
}

/** For the nested fields of events, which have no guard unless `fieldResolverEnhancers` says so. */
export function leaveEventSubjects(context: ExecutionContext, find: EventSubjects): void {
  leave(carrierOf(context), EVENT_SUBJECTS, find);
}

function leave<Key extends keyof Carrier>(
  carrier: Carrier | undefined,
  key: Key,
  value: Carrier[Key],
): void {
  if (carrier) Object.defineProperty(carrier, key, { value, configurable: true });
}

/**
 * A socket's operations may share their context, and only one of them be under `runAs`. A field's
 * info is its own, and the variables in it belong to one execution.
 */
function fieldOf(context: ExecutionContext): (Carrier & { variableValues?: Carrier }) | undefined {
  if (context.getType<string>() !== 'graphql') return undefined;
  return context.getArgs<unknown[]>().at(-1) as Carrier | undefined;
}

/** The argument that the guard and the handler both see, and that no other user's call shares. */
function carrierOf(context: ExecutionContext): Carrier | undefined {
  const args = context.getArgs<unknown[]>();
  let carrier = args[0];
  const type = context.getType<string>();
  if (type === 'http') carrier = (carrier as { raw?: unknown } | undefined)?.raw ?? carrier;
  else if (type === 'graphql') carrier = args.at(-2);
  else if (type === 'rpc' && typeof args[1] === 'object') carrier = args[1] ?? carrier;
  return typeof carrier === 'object' && carrier !== null ? carrier : undefined;
}
