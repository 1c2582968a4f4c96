import {
  Inject,
  Injectable,
  Optional,
  type CallHandler,
  type ExecutionContext,
  type NestInterceptor,
} from '@nestjs/common';
import { Observable } from 'rxjs';
import { concatMap, finalize, map, tap } from 'rxjs/operators';
import { subjectOf } from '../decorators/current-subject.decorator.js';
import type { EnteredFilters } from '../filters/entered-filters.js';
import { after, type MaybePromise } from '../foundation/maybe-promise.js';
import { checkStream } from '../overload/stream-check.js';
import { subjectContext } from '../subject/subject-context.js';
import { LOGIN_ENDED, type Verdict } from '../subject/verdict.js';
import type { RequestContext } from '../transports/http/request-context.js';
import type { RequestContexts } from '../transports/http/request-contexts.js';
import { mayContinue } from '../transports/http/stream-watch.js';
import { checkEachItem, checkEachValue } from './check-each-event.js';
import { endInTime } from './message-streams.js';
import type { ShiroGuard } from './shiro.guard.js';
import type { Operation, SubjectResolver } from './subject-resolver.js';
import { hasOwnRunAs, variablesOf } from './subscription-subjects.js';

/** What must happen around a handler. It is installed only in an app that needs one of these. */
export class ShiroInterceptor implements NestInterceptor {
  hasSubjectContext = false;

  constructor(
    private readonly requests: RequestContexts,
    private readonly subjects: SubjectResolver,
    private readonly guard: ShiroGuard,
  ) {}

  intercept(context: ExecutionContext, next: CallHandler<unknown>): Observable<unknown> {
    const result = this.withSubject(context, next);
    if (context.getType<string>() === 'graphql') {
      if (!beginsSubscription(context)) return result;
      const variables = variablesOf(context);
      return result.pipe(map((value) => this.checkEachEvent(value, context, variables)));
    }
    const filters = this.requestOf(context)?.entered;
    return filters && !filters.isEmpty ? withHooks(result, filters) : result;
  }

  /** Around the handler of a gateway or a microservice. */
  aroundMessage(context: ExecutionContext, next: CallHandler<unknown>): Observable<unknown> {
    const result = this.withSubject(context, next);
    const subject = subjectOf(context);
    if (subject?.streamEnd) return endInTime(result, subject.streamEnd);
    const watch = subject?.call.watchStream?.bind(subject.call);
    if (!subject || !watch) return result;
    return checkEachValue(result, (isFull) =>
      checkStream(() => mayContinue(subject, watch()), subject.reporter.log, isFull),
    );
  }

  /** The gate has set the context too, but a middleware's callback can lose it or bring another's. */
  private withSubject(context: ExecutionContext, next: CallHandler<unknown>): Observable<unknown> {
    const subject =
      this.hasSubjectContext && (this.requestOf(context)?.subject ?? subjectOf(context));
    if (!subject) return next.handle();
    return new Observable((subscriber) =>
      subjectContext.run(subject, () => next.handle().subscribe(subscriber)),
    );
  }

  private requestOf(context: ExecutionContext): RequestContext | undefined {
    if (context.getType() !== 'http') return undefined;
    return this.requests.find(context.getArgByIndex<object | undefined>(0) ?? {});
  }

  private checkEachEvent(value: unknown, context: ExecutionContext, variables: string): unknown {
    if (typeof value !== 'object' || value === null || !(Symbol.asyncIterator in value))
      return value;

    // What produces the events keeps the subject of the operation that began it.
    const { subject } = this.subjects.ofField(context);
    const stream = subject.call.watchStream!();
    const { onEvent, onEnd } = this.subjects.subscriptions.add(context, variables, subject);
    const needsLogin = subject.login !== undefined && subject.authorizer.guestGrants !== undefined;
    const decide = (): MaybePromise<boolean> =>
      after(!hasOwnRunAs(subject) || mayContinue(subject, stream), (lasts) => {
        if (!lasts) return false;
        onEvent();
        const operation = this.subjects.newOperation(context);
        return this.guard.decideField(context, needsLogin ? withLogin(operation) : operation);
      });
    const check = (): MaybePromise<boolean> => checkStream(decide, subject.reporter.log);
    return checkEachItem(value as AsyncIterable<unknown>, check, onEnd);
  }
}

function withLogin(operation: Operation): Operation {
  const { subject } = operation;
  const hasLogin = (): MaybePromise<Verdict> =>
    after(subject.identify(), () => subject.login !== undefined || LOGIN_ENDED);
  return {
    ...operation,
    admitted: after(operation.admitted, (verdict) => (verdict === true ? hasLogin() : verdict)),
  };
}

function beginsSubscription(context: ExecutionContext): boolean {
  const { parentType, operation } = context.getArgs<unknown[]>().at(-1) as {
    parentType?: { name: string };
    operation?: { operation: string };
  };
  return operation?.operation === 'subscription' && parentType?.name === 'Subscription';
}

function withHooks(result: Observable<unknown>, filters: EnteredFilters): Observable<unknown> {
  return result.pipe(
    concatMap((value) => filters.postHandle().then(() => value)),
    tap({ error: (error: unknown) => filters.fail(error) }),
    finalize(filters.hold()),
  );
}

export const HANDLER_SCOPE = Symbol.for('nestjs-shiro.handler-scope');

/** Stands on gateways and message controllers, which global interceptors miss as global guards do. */
@Injectable()
export class HandlerInterceptor implements NestInterceptor {
  constructor(
    @Optional()
    @Inject(HANDLER_SCOPE)
    private readonly scope?: Pick<ShiroInterceptor, 'aroundMessage'>,
  ) {}

  intercept(context: ExecutionContext, next: CallHandler<unknown>): Observable<unknown> {
    return this.scope ? this.scope.aroundMessage(context, next) : next.handle();
  }
}
