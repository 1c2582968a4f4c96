import { inspect } from 'node:util';
import type { ExecutionContext } from '@nestjs/common';
import { leaveEventSubjects, subjectOf } from '../decorators/current-subject.decorator.js';
import { ConfigurationError } from '../errors.js';
import type { Login } from '../identity/login.js';
import type { SubjectState } from '../subject/subject-state.js';

interface FieldInfo {
  readonly operation: object;
  readonly variableValues: object;
  readonly path: { readonly prev?: unknown };
}

interface Entry {
  /** The subscription's root field, which is decided anew for each event. */
  readonly root: ExecutionContext;
  readonly variables: string;
  readonly subject: SubjectState;
  /** It is kept after that, since its last event may still be resolving. */
  hasEnded: boolean;
}

interface SubscriptionHooks {
  /** To be called just before an event is decided. */
  readonly onEvent: () => void;
  readonly onEnd: () => void;
}

/** Each event of a subscription finds its user anew, and would so undo a `runAs` that no session keeps. */
export function hasOwnRunAs({ login }: SubjectState): boolean {
  return login?.previous !== undefined && login.session === undefined;
}

/** As text, and to be taken before the resolver runs, which may change them. */
export function variablesOf(context: ExecutionContext): string {
  const whole = { depth: null, maxArrayLength: null, maxStringLength: null };
  return inspect(argumentsOf(context)[1].variableValues, whole);
}

/**
 * Finds the subject that began a subscription, from a field of one of its events. GraphQL gives no
 * link between the two, but they have the same context, operation and variables.
 */
export class SubscriptionSubjects {
  /** By context, and then by operation. The last of a set is the one that was decided last. */
  private readonly entries = new WeakMap<object, WeakMap<object, Set<Entry>>>();

  add(context: ExecutionContext, variables: string, subject: SubjectState): SubscriptionHooks {
    const [graphqlContext, { operation }] = argumentsOf(context);
    const byOperation = this.entries.get(graphqlContext) ?? new WeakMap<object, Set<Entry>>();
    const entries = byOperation.get(operation) ?? new Set<Entry>();
    this.entries.set(graphqlContext, byOperation.set(operation, entries));
    for (const each of entries) if (each.hasEnded) entries.delete(each);
    const entry = { root: context, variables, subject, hasEnded: false };
    entries.add(entry);
    leaveEventSubjects(context, (field) => this.subjectOfUnguarded(field));
    return {
      onEvent: () => void (entries.delete(entry) && entries.add(entry)),
      onEnd: () => void (entry.hasEnded = true),
    };
  }

  /** Set if the field must not run as the user whom its request names. */
  runAsOf(context: ExecutionContext): { readonly login: Login | undefined } | undefined {
    const entries = fittingOf(this.entriesOf(context), context);
    // If it cannot be told whose event this is, it is a guest's.
    return entries ? runAsSubjectOf(entries) : { login: undefined };
  }

  /** No guard has found this field's user, so it takes the one that its event was decided for. */
  private subjectOfUnguarded(context: ExecutionContext): SubjectState | undefined {
    const all = this.entriesOf(context);
    // By now, a resolver above this field may have changed the variables. A single one needs none.
    const entries = all.length > 1 ? fittingOf(all, context) : all;
    if (!entries) {
      throw new ConfigurationError(
        `${context.getClass().name}.${context.getHandler().name} cannot tell which subscription its event belongs to, and one of them has called runAs. A resolver has changed an argument that came from a variable. Have it change a copy.`,
      );
    }
    // An earlier decision may be from before a revocation.
    const latest = entries.at(-1);
    return runAsSubjectOf(entries) ?? (latest && subjectOf(latest.root));
  }

  private entriesOf(context: ExecutionContext): Entry[] {
    const [graphqlContext, { operation, path }] = argumentsOf(context);
    // A root field begins another subscription, and is no part of an event.
    if (path.prev === undefined) return [];
    return [...(this.entries.get(graphqlContext)?.get(operation) ?? [])];
  }
}

/** Those whose event this may be. `undefined` if a `runAs` is at stake and none fits. */
function fittingOf(entries: Entry[], context: ExecutionContext): Entry[] | undefined {
  if (!runAsSubjectOf(entries)) return entries;
  const variables = variablesOf(context);
  const fitting = entries.filter((each) => each.variables === variables);
  const open = fitting.filter(({ hasEnded }) => !hasEnded);
  return [open, fitting].find(({ length }) => length > 0);
}

function runAsSubjectOf(entries: readonly Entry[]): SubjectState | undefined {
  return entries.map(({ subject }) => subject).find(hasOwnRunAs);
}

function argumentsOf(context: ExecutionContext): [graphqlContext: object, info: FieldInfo] {
  return context.getArgs<unknown[]>().slice(-2) as [object, FieldInfo];
}
