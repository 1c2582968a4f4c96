import { isDeepStrictEqual } from 'node:util';
import type { ExecutionContext } from '@nestjs/common';
import type { SubjectState } from '../subject/subject-state.js';

interface FieldInfo {
  readonly operation: object;
  readonly variableValues: object;
  readonly path: { readonly prev?: unknown };
}

interface Entry extends FieldInfo {
  readonly subject: SubjectState;
}

/**
 * Finds the subject that began a subscription, from a field of one of its events. GraphQL gives no
 * link between the two, but they have the same context, operation and variables.
 */
export class SubscriptionSubjects {
  private readonly byContext = new WeakMap<object, Set<Entry>>();

  /** Gives a function to call when the subscription has ended. */
  add(context: ExecutionContext, subject: SubjectState): () => void {
    const [graphqlContext, { operation, variableValues, path }] = argumentsOf(context);
    const entry = { operation, variableValues, path, subject };
    const entries = this.byContext.get(graphqlContext) ?? new Set<Entry>();
    this.byContext.set(graphqlContext, entries.add(entry));
    return () => void entries.delete(entry);
  }

  find(context: ExecutionContext): SubjectState | undefined {
    const [graphqlContext, { operation, variableValues, path }] = argumentsOf(context);
    // A root field begins another subscription, and is no part of an event.
    if (path.prev === undefined) return undefined;
    return [...(this.byContext.get(graphqlContext) ?? [])].find(
      (each) =>
        each.operation === operation && isDeepStrictEqual(each.variableValues, variableValues),
    )?.subject;
  }
}

function argumentsOf(context: ExecutionContext): [graphqlContext: object, info: FieldInfo] {
  return context.getArgs<unknown[]>().slice(-2) as [object, FieldInfo];
}
