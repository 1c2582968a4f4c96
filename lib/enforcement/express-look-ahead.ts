import { ServerResponse } from 'node:http';
import { isUnavailableError } from '../errors.js';
import type { LookAhead } from '../filters/http-request.js';
import { isRefusalError } from '../subject/verdict.js';
import type { ExpressRequest } from '../transports/http/adapters.js';
import type { Middleware } from '../transports/http/express-layers.js';
import { CORS_HEADERS, HeldResponse } from '../transports/http/held-response.js';
import type { RequestContext } from '../transports/http/request-context.js';
import { needsNoChain } from './must-hold.js';

type Result = 'passed-on' | 'stopped' | 'needs-body';

/** A file server that answers with a redirect changes Express's cached copy of the URL. */
const FRESH_URL = { _parsedOriginalUrl: undefined };

/**
 * `main.ts` may mount static files or Swagger first, and its sessions after them. Then the chain
 * needs a user whom only a later middleware can name. So while the first layer waits, this runs the
 * later ones that have no path, in order, and no more of them than it takes to learn who is calling.
 */
export class ExpressLookAhead implements LookAhead {
  /** What one of them has passed to `next`. */
  failure: unknown = undefined;
  private tried = 0;
  private readonly done = new Set<Middleware>();
  /** Once the real response is held, the rest get a stand-in for it. */
  private response: ServerResponse;
  /** Set if one of them has answered on the real response, which is held. */
  private discard: (() => Promise<void>) | undefined = undefined;
  /** Set if one has given an answer that a guest may have, such as a 429. No more of them run. */
  private sendAnswer: (() => void) | undefined = undefined;
  /** Set while one of them is running. */
  private stop: (() => void) | undefined = undefined;
  private running: Promise<unknown> = Promise.resolve();
  /** As they have rewritten it. The layer that waits must still see its own. */
  private routing: { url: string; method: string };

  constructor(
    private readonly request: RequestContext,
    private readonly layers: readonly Middleware[],
  ) {
    this.routing = { url: request.url, method: request.raw.method! };
    this.response = request.holding ? standInFor(request) : request.rawResponse;
  }

  /** When Express reaches a layer that has run ahead, only its rewrite of the URL is left to do. */
  static skips({ ranAhead, raw }: RequestContext, layer: Middleware): boolean {
    Object.assign(raw, ranAhead?.get(layer));
    return ranAhead?.delete(layer) === true;
  }

  untilUser(orHeader = false): Promise<void> {
    return this.inTurn(async () => {
      while (this.tried < this.layers.length && !(await this.isUserKnown(orHeader)))
        await this.run(this.layers[this.tried++]!, false);
    });
  }

  runRest(): Promise<boolean> {
    return this.inTurn(async () => {
      for (const layer of this.layers) await this.run(layer, true);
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

  /** The chains have passed, so the layer that waited has the first turn to answer. */
  discardAnswer(): Promise<true> | undefined {
    return this.discard?.().then(() => true);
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

  private async run(layer: Middleware, mayReadBody: boolean): Promise<void> {
    const { request, response, routing } = this;
    const raw = request.raw as ExpressRequest;
    if (
      !this.failure &&
      !this.sendAnswer &&
      !this.done.has(layer) &&
      !request.ranAhead?.has(layer)
    ) {
      const restore = saveRouting(raw, response);
      Object.assign(raw, routing, FRESH_URL, { baseUrl: request.mountPath });
      const result = await this.call(layer, mayReadBody);
      if (result !== 'needs-body') this.done.add(layer);
      if (result === 'passed-on') this.routing = { url: raw.url!, method: raw.method! };
      if (result === 'passed-on' && response === request.rawResponse) {
        const isRewritten = raw.url !== routing.url || raw.method !== routing.method;
        (request.ranAhead ??= new Map()).set(layer, isRewritten ? this.routing : undefined);
      }
      restore();
    }
    if (this.failure) throw this.failure as Error;
  }

  private async call(layer: Middleware, mayReadBody: boolean): Promise<Result> {
    const { response } = this;
    const raw = this.request.raw as ExpressRequest;
    const headersBefore = response.getHeaderNames();
    let isRunning = true;
    let restoreBody: (() => void) | undefined;
    const result = await new Promise<Result>((resolve) => {
      new HeldResponse(response, (held) => {
        if (isRunning) this.setAside(held, response, headersBefore);
        resolve('stopped');
        return isRunning;
      });
      this.stop = () => resolve('stopped');
      if (!mayReadBody) restoreBody = keepBodyUnread(raw, () => resolve('needs-body'));
      raw.next = (error) => {
        if (isRunning && error !== 'route' && error !== 'router') this.failure = error;
        resolve(error ? 'stopped' : 'passed-on');
      };
      layer(raw, response, raw.next);
    });
    isRunning = false;
    this.stop = undefined;
    restoreBody?.();
    return result;
  }

  /** A middleware has answered out of turn, as a second folder of static files may. */
  private setAside(held: HeldResponse, response: ServerResponse, headersBefore: string[]): void {
    const { request } = this;
    const isReal = response === request.rawResponse;
    if (isReal) {
      request.held = held;
      this.discard = () => held.discard(headersBefore);
    }
    if (needsNoChain(request, held.status, response)) {
      held.writer = 'buffered';
      this.sendAnswer = () => (isReal ? held.release() : held.copyTo(request.held!.replace()));
    } else {
      held.writer = 'unheard';
      this.response = standInFor(request);
    }
  }
}

/** A router or an inner app that is stopped half-way has not put these back itself. */
function saveRouting(request: ExpressRequest, response: ServerResponse): () => void {
  const { url, method, baseUrl, params, route, next } = request;
  const prototypes = [request, response].map((each) => Object.getPrototypeOf(each) as object);
  return () => {
    Object.assign(request, FRESH_URL, { url, method, baseUrl, params, route, next });
    Object.setPrototypeOf(request, prototypes[0]!);
    Object.setPrototypeOf(response, prototypes[1]!);
  };
}

/**
 * The layer that waits may be a proxy or a webhook, which needs the body unread. So a middleware
 * that starts to read it, as a parser does, gets nothing now, and runs again in its own place.
 */
function keepBodyUnread(request: ExpressRequest, onRead: () => void): () => void {
  const before = ['on', 'pipe'].map(
    (name) => [name, Object.getOwnPropertyDescriptor(request, name)] as const,
  );
  const on = request.on.bind(request);
  let isReading = false;
  Object.assign(request, {
    on(event: string, listener: () => void) {
      isReading ||= event === 'data' || event === 'readable';
      if (!isReading) return on(event, listener);
      onRead();
      return request;
    },
    pipe: (destination: unknown) => (onRead(), destination),
  });
  return () => {
    for (const [name, descriptor] of before) {
      if (descriptor) Object.defineProperty(request, name, descriptor);
      else Reflect.deleteProperty(request, name);
    }
  };
}

function standInFor({ raw, rawResponse }: RequestContext): ServerResponse {
  const { locals } = rawResponse as { locals?: unknown };
  const standIn = Object.assign(new ServerResponse(raw), { locals });
  return Object.setPrototypeOf(
    standIn,
    Object.getPrototypeOf(rawResponse) as object,
  ) as ServerResponse;
}
