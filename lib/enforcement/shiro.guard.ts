import type { CanActivate, ExecutionContext, Type } from '@nestjs/common';
import { checkAfter, NO_CHAINS_MET, type ChainsMet } from '../chains/handler-check.js';
import { runPlan } from '../chains/plan.js';
import { leaveSubject } from '../decorators/current-subject.decorator.js';
import type { HandlerDecider } from '../decorators/handler.guard.js';
import { ConfigurationError } from '../errors.js';
import { after, type MaybePromise } from '../foundation/maybe-promise.js';
import type { Inputs } from '../subject/placeholders.js';
import { enforce } from '../subject/requirement.js';
import type { HandlerCheck, SubjectState } from '../subject/subject-state.js';
import { ANSWERED, type Verdict } from '../subject/verdict.js';
import { holdRequests } from '../transports/grpc-held-requests.js';
import { endStreamAt } from '../transports/grpc-stream-end.js';
import { grpcCallOf, isAbandonedStream, receiveWithoutSubject } from '../transports/grpc.js';
import { asksForEvents, hasHungUp } from '../transports/http/hang-ups.js';
import type { RequestContext } from '../transports/http/request-context.js';
import type { RequestContexts } from '../transports/http/request-contexts.js';
import { AnsweredException } from './answered.filter.js';
import type { Handler, HandlerTable } from './handler-table.js';
import { asksForFreshFactor, streamEndOf } from './message-streams.js';
import type { Operation, SubjectResolver } from './subject-resolver.js';

type Decision = boolean | Promise<boolean>;

/** Decides every handler: the chain, if it is a route, and then the decorators. */
export class ShiroGuard implements CanActivate, HandlerDecider {
  /** Controllers that are decided at their class, to come after the app's request-scoped global guards. */
  readonly decidedAtClass = new Set<Type>();
  /** A synchronous method with a requirement cannot wait for grants, so they are loaded ahead. */
  loadsAhead = false;

  constructor(
    private readonly handlers: HandlerTable,
    private readonly requests: RequestContexts,
    private readonly subjects: SubjectResolver,
  ) {}

  /** As the global guard. Messages, and the controllers that are listed above, are left to their class. */
  canActivate(context: ExecutionContext): Decision {
    const type = context.getType<string>();
    const isOurs =
      type === 'http' ? !this.decidedAtClass.has(context.getClass()) : type === 'graphql';
    return !isOurs || this.decide(context);
  }

  /** As the guard on a class: just what the global guard leaves. */
  canActivateHandler(context: ExecutionContext): Decision {
    const type = context.getType<string>();
    const isOurs =
      type === 'http' ? this.decidedAtClass.has(context.getClass()) : type !== 'graphql';
    return !isOurs || this.decide(context);
  }

  /** Decides a field as part of an operation, which may be a subscription's next event. */
  decideField(context: ExecutionContext, { request, subject, admitted }: Operation): Decision {
    const handler = this.handlers.for(context)!;
    const args = context.getArgs<unknown[]>();
    // A reference resolver has no arguments. Its reference stands in for them.
    const inputs = { params: args.length === 3 ? args[0] : args[1] };
    const checkField = (): MaybePromise<Verdict> => {
      // An unmarked nested field is open, since its root field has been decided. A reference has none.
      if (handler.kind === 'nested-field' && !handler.check && args.length !== 3) return true;
      const met = request.chains.metByField(request);
      return this.check(handler, subject, inputs, met);
    };
    return this.decideCall(context, subject, () =>
      after(admitted, (verdict) => (verdict === true ? checkField() : verdict)),
    );
  }

  private decide(context: ExecutionContext): Decision {
    const handler = this.handlers.for(context);
    if (handler === null) return true;
    if (handler.kind === 'route') return this.decideRoute(context, handler);
    if (handler.kind === 'root-field' || handler.kind === 'nested-field')
      return this.decideField(context, this.subjects.ofField(context));

    const isSocket = handler.kind === 'socket';
    const subject = isSocket
      ? this.subjects.ofSocket(context.getArgByIndex(0), context)
      : this.subjects.ofMessage(context, handler.place);
    const call = grpcCallOf(context);
    if (call) {
      receiveWithoutSubject(call);
      holdRequests(context, call);
    }
    const payload = context.getArgByIndex<unknown>(isSocket ? 1 : 0);
    const inputs = { params: payload, body: payload };
    const decide: HandlerCheck = (caller) => this.check(handler, caller, inputs, NO_CHAINS_MET);
    subject.handlerCheck = decide;
    const decision = this.decideCall(context, subject, () => decide(subject));
    if (isSocket) return decision;
    return after(decision, (passes) => {
      const marks = handler.marks.requirements;
      const end = streamEndOf(subject, marks, handler.place);
      if (call && end) endStreamAt(call, end);
      // Other transports need our interceptor for it, which only such a handler is sure to have.
      else if (marks.some(asksForFreshFactor)) subject.streamEnd = end;
      return passes && !(call && isAbandonedStream(call));
    }) as Decision;
  }

  private check(
    handler: Handler,
    subject: SubjectState,
    inputs: Inputs,
    met: ChainsMet,
  ): MaybePromise<Verdict> {
    const required = checkAfter(met, handler, this.requests.services.chains.settings.needsGrant);
    return !required || required(subject, inputs);
  }

  /** With a warm cache it makes no promise. */
  private decideRoute(context: ExecutionContext, handler: Handler): Decision {
    const request = this.requests.find(context.getArgByIndex<object>(0));
    if (!request) {
      throw new ConfigurationError(
        'A request reached a controller without passing the gate. nestjs-shiro runs on the Express and Fastify adapters.',
      );
    }
    request.handler = context;
    if (handler.mayTakeSubject) leaveSubject(context, request.subject);
    let verdict: MaybePromise<Verdict>;
    try {
      verdict = checkRoute(request, handler);
    } catch (error) {
      throw failRoute(request, error);
    }
    return verdict === true
      ? this.admitRoute(request, handler)
      : this.finishRoute(request, handler, verdict);
  }

  private async finishRoute(
    request: RequestContext,
    handler: Handler,
    pending: MaybePromise<Verdict>,
  ): Promise<boolean> {
    let verdict: Verdict;
    try {
      verdict = await pending;
      if (verdict !== true && verdict.kind !== 'answered') throw request.subject.refuse(verdict);
    } catch (error) {
      throw failRoute(request, error);
    }
    if (verdict !== true) throw needsNoAnswer(request);
    return this.admitRoute(request, handler);
  }

  private decideCall(
    context: ExecutionContext,
    subject: SubjectState,
    decide: () => MaybePromise<Verdict>,
  ): Decision {
    leaveSubject(context, subject);
    return after(enforce(subject, decide), () => this.admit(subject)) as Decision;
  }

  private admitRoute(request: RequestContext, handler: Handler): Decision {
    const { subject } = request;
    if (!handler.isSse && !asksForEvents(request)) return this.admit(subject);
    // Other streams are known by their head. Nest sends that from a timer, after events may have been made.
    if (handler.isSse) request.watchStream();
    // A producer stops when the connection closes, so one that starts after that would never stop.
    // `@CurrentSubject()` must not wait either, between this look and the handler.
    const loaded = handler.mayTakeSubject ? subject.loadAhead() : this.admit(subject);
    return after<unknown, true>(loaded, () => {
      if (hasHungUp(request.rawResponse)) throw needsNoAnswer(request);
      return true;
    }) as Decision;
  }

  /** A `Subject` that the app has taken before shows only grants that are loaded. */
  private admit(subject: SubjectState): Decision {
    if (this.loadsAhead || subject.view) return after(subject.loadAhead(), () => true) as Decision;
    subject.wasAdmittedUnloaded = true;
    return true;
  }
}

/** It starts over after each wait. */
function checkRoute(
  request: RequestContext,
  handler: Handler,
  isFresh = false,
): MaybePromise<Verdict> {
  const isOurs = request.gate!.handOver();
  if (isOurs !== true)
    return after(isOurs, (goesOn) => (goesOn ? checkRoute(request, handler) : ANSWERED));
  const refreshing = !isFresh && request.lookup.hasBegun && request.refreshLogin();
  if (refreshing) return refreshing.then(() => checkRoute(request, handler, true));

  const plan = request.chains.forRoute(request, handler);
  if ('kind' in plan) return plan;
  const { check } = plan;
  request.subject.handlerCheck = check && ((caller) => check(caller, request.request));
  const verdict = runPlan(request, plan);
  return verdict === true ? verdict : request.whileDeciding(verdict);
}

function failRoute(request: RequestContext, error: unknown): unknown {
  const exception = request.subject.translate(error);
  request.entered?.fail(exception);
  return exception;
}

function needsNoAnswer({ rawResponse }: RequestContext): AnsweredException {
  return new AnsweredException('The request needs no answer.', rawResponse.statusCode);
}
