import { AsyncLocalStorage } from 'node:async_hooks';
import type { ServerResponse } from 'node:http';
import { ConfigurationError, isUnavailableError, quote } from '../../errors.js';
import type { LookAhead } from '../../filters/http-request.js';
import { isRefusalError } from '../../subject/verdict.js';
import type { ExpressRequest } from '../../transports/http/adapters.js';
import type { RequestContext } from '../../transports/http/request-context.js';
import type { GateState } from '../gate-state.js';
import { CORS_HEADERS, holdIf, type HeldResponse } from '../held-response.js';
import { needsNoChain } from '../must-hold.js';
import type { Middleware } from './layers.js';
import { FRESH_URL, keepBodyUnread, saveRouting, standInFor } from './out-of-turn.js';

/** The middleware that has run ahead of its turn, each with what is left to do in its own place. */
export type RanAhead = Map<Middleware, (next: () => void) => void>;

/** A parser refuses a body as too large, or as of the wrong type, by its headers alone. */
const ABOUT_THE_BODY = [413, 415];

type Result = 'passed-on' | 'stopped' | 'needs-body';

/**
 * `main.ts` may mount static files or Swagger first, and its sessions after them. Then the chain
 * needs a user whom only a later middleware can name. So while the first layer waits, this runs the
 * later ones that have no path, in order, and no more of them than it takes to learn who is calling.
 */
export class ExpressLookAhead implements LookAhead {
  /** What one of them has passed to `next`. */
  failure: unknown = undefined;
  private readonly done = new Set<Middleware>();
  private hasSkippedParser = false;
  /** Calls a function in the `AsyncLocalStorage` stores that the last of them left. */
  private inContext = AsyncLocalStorage.snapshot();
  /** Once the real response is held, the rest get a stand-in for it. */
  private response: ServerResponse;
  /** Set if one of them has answered on the real response, which is held. */
  private discard: (() => Promise<boolean>) | undefined = undefined;
  /** Set if one has given an answer that a guest may have, such as a 429. No more of them run. */
  private sendAnswer: (() => void) | undefined = undefined;
  /** Set while one of them is running. */
  private stop: (() => void) | undefined = undefined;
  private running: Promise<unknown> = Promise.resolve();
  /** As they have rewritten it. The layer that waits must still see its own. */
  private routing: { url: string; method: string };
  private readonly request: RequestContext;

  constructor(
    private readonly state: GateState,
    private readonly layers: readonly Middleware[],
    private readonly ranAhead: RanAhead,
  ) {
    const request = (this.request = state.request);
    this.routing = { url: request.url, method: request.raw.method! };
    this.response = state.holding
      ? standInFor(request.raw, request.rawResponse)
      : request.rawResponse;
  }

  untilUser(orHeader = false): Promise<void> {
    return this.inTurn(async () => {
      await this.seekUser(orHeader, false);
      if (this.hasSkippedParser && !(await this.isUserKnown(orHeader))) {
        // The middleware that sets the user may need the body after all.
        await this.discardAnswer();
        this.failure = this.sendAnswer = undefined;
        this.hasSkippedParser = false;
        await this.seekUser(orHeader, true);
      }
      if (this.failure) throw this.failure as Error;
    });
  }

  runRest(): Promise<boolean> {
    return this.inTurn(async () => {
      this.hasSkippedParser = false;
      for (const layer of this.layers) if (this.mayRun(layer)) await this.run(layer, true);
      if (this.failure) throw this.failure as Error;
      const { rawResponse } = this.request;
      for (const [name, value] of Object.entries(this.response.getHeaders())) {
        if (CORS_HEADERS.test(name)) rawResponse.setHeader(name, value!);
      }
      this.sendAnswer?.();
      return this.sendAnswer !== undefined;
    });
  }

  /**
   * What looked like a middleware may be a router. If it comes to a route, it gets no further now,
   * and runs again in its own place.
   */
  stopsAt(response: ServerResponse): boolean {
    const stop = response === this.response ? this.stop : undefined;
    stop?.();
    return stop !== undefined;
  }

  /** For when the chains have passed, since the layer that waited has the first turn to answer. */
  async discardAnswer(): Promise<void> {
    const { discard, request } = this;
    if (!discard) return;
    this.discard = undefined;
    this.response = request.rawResponse;
    if (await discard()) return;
    throw new ConfigurationError(
      `A middleware began an endless answer to ${quote(request.target)} before the user was set. In main.ts, mount the middleware that sets the user before it.`,
    );
  }

  /** A filter may ask for the subject twice at once. */
  private inTurn<T>(work: () => Promise<T>): Promise<T> {
    const result = this.running.then(work);
    this.running = result.catch(() => undefined);
    return result;
  }

  private async isUserKnown(orHeader: boolean): Promise<boolean> {
    const { request } = this;
    const { subject } = request;
    try {
      if (request.lacksTenant) return false;
      if (orHeader && request.headers.authorization !== undefined) return true;
      await subject.identify();
    } catch (error) {
      if (isRefusalError(error) || isUnavailableError(error)) throw error;
      // `identify: (request) => request.session.user` throws until there is a session.
      subject.forgetFailure();
    }
    subject.forgetGuest();
    return subject.login !== undefined;
  }

  private async seekUser(orHeader: boolean, mayReadBody: boolean): Promise<void> {
    for (const layer of this.layers) {
      if (!this.mayRun(layer)) continue;
      if (await this.isUserKnown(orHeader)) return;
      await this.run(layer, mayReadBody);
    }
  }

  private mayRun(layer: Middleware): boolean {
    const hasRun = this.done.has(layer) || this.ranAhead.has(layer);
    return !hasRun && !this.failure && !this.sendAnswer;
  }

  private async run(layer: Middleware, mayReadBody: boolean): Promise<void> {
    const { request, response, routing } = this;
    const raw = request.raw as ExpressRequest;
    const restore = saveRouting(raw, response);
    Object.assign(raw, routing, FRESH_URL, { baseUrl: request.mountPath });
    const result = await this.call(layer, mayReadBody);
    const routed = { url: raw.url!, method: raw.method! };
    restore();
    // What comes behind a parser may check the body, so it must run again once there is one.
    if ((this.hasSkippedParser ||= result === 'needs-body')) return;
    this.done.add(layer);
    if (result !== 'passed-on') return;

    this.routing = routed;
    if (response !== request.rawResponse) return;
    const { inContext } = this;
    const isRewritten = routed.url !== routing.url || routed.method !== routing.method;
    this.ranAhead.set(layer, (next) => {
      if (isRewritten) Object.assign(raw, routed);
      inContext(next);
    });
  }

  private async call(layer: Middleware, mayReadBody: boolean): Promise<Result> {
    const { response } = this;
    const raw = this.request.raw as ExpressRequest;
    const headersBefore = response.getHeaderNames();
    let isRunning = true;
    let restoreBody: (() => void) | undefined;
    const result = await new Promise<Result>((resolve) => {
      // The layer that waits may take such a body, and then that middleware never gets its turn.
      const needsBody = (status: unknown): boolean =>
        !mayReadBody && ABOUT_THE_BODY.includes(status as number);
      holdIf(response, (held) => {
        const isAboutBody = needsBody(held.status);
        if (isRunning) this.setAside(held, response, headersBefore, isAboutBody);
        resolve(isAboutBody ? 'needs-body' : 'stopped');
        return isRunning;
      });
      this.stop = () => resolve('stopped');
      if (!mayReadBody) restoreBody = keepBodyUnread(raw, () => resolve('needs-body'));
      raw.next = (error) => {
        const { status, statusCode = status } = (error ?? {}) as Record<string, unknown>;
        if (needsBody(statusCode)) return resolve('needs-body');
        if (isRunning && error !== 'route' && error !== 'router') this.failure = error;
        if (isRunning) this.inContext = AsyncLocalStorage.snapshot();
        resolve(error ? 'stopped' : 'passed-on');
      };
      this.inContext(layer, raw, response, raw.next);
    });
    isRunning = false;
    this.stop = undefined;
    restoreBody?.();
    return result;
  }

  /** A middleware has answered out of turn, as a second folder of static files may. */
  private setAside(
    held: HeldResponse,
    response: ServerResponse,
    headersBefore: string[],
    isAboutBody: boolean,
  ): void {
    const { request, state } = this;
    const isReal = response === request.rawResponse;
    if (isReal) {
      state.held = held;
      this.discard = () => held.discard(headersBefore);
    }
    if (!isAboutBody && needsNoChain(request, held.status, response)) {
      held.writer = 'buffered';
      this.sendAnswer = () => (isReal ? held.release() : held.copyTo(state.held!.replace()));
    } else {
      held.writer = 'unheard';
      this.response = standInFor(request.raw, request.rawResponse);
    }
  }
}
