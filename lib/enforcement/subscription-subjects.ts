import { inspect } from 'node:util';
import type { ExecutionContext } from '@nestjs/common';
import type { Login } from '../identity/login.js';
import type { SubjectState } from '../subject/subject-state.js';

interface FieldInfo {
  readonly operation: object;
  readonly variableValues: object;
  readonly path: { readonly prev?: unknown };
}

interface Entry {
  readonly operation: object;
  readonly variables: string;
  readonly subject: SubjectState;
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
  private readonly byContext = new WeakMap<object, Set<Entry>>();

  /** Gives a function to call when the subscription has ended. */
  add(context: ExecutionContext, variables: string, subject: SubjectState): () => void {
    const [graphqlContext, { operation }] = argumentsOf(context);
    const entry = { operation, variables, subject };
    const entries = this.byContext.get(graphqlContext) ?? new Set<Entry>();
    this.byContext.set(graphqlContext, entries.add(entry));
    return () => void entries.delete(entry);
  }

  /** Set if the field must not run as the user whom its request names. */
  runAsOf(context: ExecutionContext): { readonly login: Login | undefined } | undefined {
    const [graphqlContext, { operation, path }] = argumentsOf(context);
    // A root field begins another subscription, and is no part of an event.
    if (path.prev === undefined) return undefined;
    const entries = [...(this.byContext.get(graphqlContext) ?? [])].filter(
      (each) => each.operation === operation,
    );
    if (!entries.some(({ subject }) => hasOwnRunAs(subject))) return undefined;
    const variables = variablesOf(context);
    const subjects = entries.flatMap((each) => (each.variables === variables ? each.subject : []));
    // If it cannot be told whose event this is, it is a guest's.
    return subjects.length === 0 ? { login: undefined } : subjects.find(hasOwnRunAs);
  }
}

function argumentsOf(context: ExecutionContext): [graphqlContext: object, info: FieldInfo] {
  return context.getArgs<unknown[]>().slice(-2) as [object, FieldInfo];
}
