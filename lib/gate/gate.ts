import type { ServerResponse } from 'node:http';
import { HttpException, type CanActivate, type ExecutionContext } from '@nestjs/common';
import { NO_CHAINS } from '../chains/plan.js';
import { messageOf, ShiroError } from '../errors.js';
import { after, type MaybePromise } from '../foundation/maybe-promise.js';
import { subjectContext } from '../subject/subject-context.js';
import type { Verdict } from '../subject/verdict.js';
import type { Incoming } from '../transports/http/adapters.js';
import { asksForEvents, hasHungUp } from '../transports/http/hang-ups.js';
import type { RequestContexts } from '../transports/http/request-contexts.js';
import { decideOrAskGuards } from './ask-guards.js';
import { GateState } from './gate-state.js';
import type { ResponseWatch } from './watch-response.js';

/** `true`: go on. `false`: the request needs no further answer. Otherwise the error to answer with. */
export type GateResult = boolean | Error;

/** The app's own global guards. */
export interface AppGuards {
  exist(): boolean;
  /** None, if Nest builds one of them for each request: the others alone would give half an answer. */
  callable(): readonly CanActivate[];
}

const READS = ['GET', 'HEAD', 'OPTIONS'];

/** Runs the chains for the layers that are no controller. Each adapter mounts it in its own way. */
export class Gate implements CanActivate {
  hasSubjectContext = false;

  /** `readsAppsUser`: whether `identify`, `tenant` or a filter may read what the app sets on a request. */
  constructor(
    private readonly requests: RequestContexts,
    private readonly guards: AppGuards,
    private readonly readsAppsUser: boolean,
  ) {}

  /** Before any of the app's code. */
  open(incoming: Incoming, responses: ResponseWatch): GateState {
    const request = this.requests.open(incoming);
    const state = (request.gate = new GateState(request));
    responses.watch(state);
    return state;
  }

  find(request: object): GateState | undefined {
    return this.requests.find(request)?.gate as GateState | undefined;
  }

  /** Before the app's global guards, if it has any. From here on an answer is Nest's own. */
  canActivate(context: ExecutionContext): true {
    const first = context.getType() === 'http' && context.getArgByIndex<object | undefined>(0);
    const state = first && this.find(first);
    if (!state) return true;
    state.stage = 'deciding';
    // They may change what a filter of the app's has read, so our guard runs the whole chain.
    if (!state.held) state.request.passedChains = NO_CHAINS;
    return true;
  }

  /**
   * For a layer with a path of its own, such as "/users/me", on the way to a controller whose route
   * matches too, such as "/users/:id". Nothing tells whether it will answer or pass the request on.
   * If the user may be set only behind it, a read runs it first, and any answer waits for the chains.
   * A write cannot be undone, so there the chains always come first.
   */
  letsRunFirst(state: GateState, hasMiddlewareBehind: () => boolean): boolean {
    if (!this.readsAppsUser) return false;
    const { method, raw } = state.request;
    // On Fastify a middleware's method override does not change the route, but the layer sees it.
    const isRead = READS.includes(method) && READS.includes(raw.method!);
    const mayRun = isRead && (this.guards.exist() || hasMiddlewareBehind());
    state.holdsErrors ||= mayRun;
    // Middleware in between may remove a forged header, say, that the guards would trust.
    state.mayAskGuards = !mayRun && !hasMiddlewareBehind();
    return mayRun;
  }

  decide(state: GateState): MaybePromise<GateResult> {
    const { request } = state;
    state.stage = 'deciding';
    state.mayHaveNewUser = false;
    const runChains = (): MaybePromise<Verdict> =>
      after(request.refreshLogin(), () => request.runChains(state.folder === 'likely'));
    const guards = state.mayAskGuards ? this.guards.callable() : [];
    state.mayAskGuards = false;
    try {
      const verdict = request.whileDeciding(
        guards.length > 0 ? decideOrAskGuards(request, guards, runChains) : runChains(),
      );
      return verdict === true ? pass(state) : settle(state, verdict);
    } catch (error) {
      return refuse(state, () => error);
    }
  }

  /** Runs the app's next layer, in which `currentSubject()` must work. */
  proceed({ request }: GateState, next: () => void): void {
    // A socket would keep its upgrade's subject for life, past any logout.
    if (this.hasSubjectContext && request.headers.upgrade === undefined)
      subjectContext.run(request.subject, next);
    else next();
  }
}

/** Where a refusal is to be written. It takes the place of a response that is held. */
export function responseFor({ held, request }: GateState): ServerResponse {
  return held?.isHolding ? held.replace() : request.rawResponse;
}

function pass(state: GateState): true {
  state.stage = 'passed';
  return true;
}

async function settle(state: GateState, pending: MaybePromise<Verdict>): Promise<GateResult> {
  const { request } = state;
  let verdict: Verdict;
  try {
    verdict = await pending;
  } catch (error) {
    return refuse(state, () => error);
  }
  // A layer that starts a stream for a client who has gone would never hear of the hang-up.
  if (verdict === true)
    return !(asksForEvents(request) && hasHungUp(request.rawResponse)) && pass(state);
  if (verdict.kind !== 'answered') return refuse(state, () => request.subject.refuse(verdict));
  // While a response is held, a filter's own answer can only set the status and headers.
  if (state.isHolding) {
    const response = responseFor(state);
    response.setHeader('Content-Length', 0);
    response.end();
  }
  return false;
}

async function refuse({ request }: GateState, getError: () => unknown): Promise<GateResult> {
  let error: unknown;
  try {
    // CORS may be mounted behind the layer that is waiting, and a denial needs its headers.
    if (await request.lookAhead?.runRest()) return false;
    error = request.subject.translate(getError());
  } catch (failure) {
    error = failure;
  }
  request.entered?.fail(error);
  // A route's own error handler, such as Mercurius's, knows nothing of Nest's exceptions.
  if (error instanceof HttpException)
    return Object.assign(error, { statusCode: error.getStatus() });
  // To `next`, a thrown `undefined` or 'route' would mean "go on".
  if (typeof error === 'object' && error !== null) return error as Error;
  const message = `A chain failed with ${messageOf(error)}.`;
  return new ShiroError('SHIRO_FILTER', message, { cause: error });
}
