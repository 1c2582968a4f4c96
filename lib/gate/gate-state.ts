import type { IncomingHttpHeaders } from 'node:http';
import type { Route } from '../chains/route.js';
import { localPartOf } from '../filters/http-request.js';
import type { MaybePromise } from '../foundation/maybe-promise.js';
import type { ExpressRequest } from '../transports/http/adapters.js';
import type { GateLink, RequestContext } from '../transports/http/request-context.js';
import type { HeldResponse, Writers } from './held-response.js';

/** How far one request has come through the gate. */
export class GateState implements GateLink {
  /** `'deciding'`: the gate or Nest's guards have begun. `'passed'`: the gate has let it by. */
  stage: 'undecided' | 'deciding' | 'passed' = 'undecided';
  /** The controller's route that it is on its way to. `null`: none. Unset: not looked up yet. */
  route: Route | null | undefined = undefined;
  /** What other code had put on the response before the gate did. */
  innerWriters!: Partial<Writers>;
  /** Set from the first write on, unless that is of a controller's ordinary answer. */
  watched: HeldResponse | undefined = undefined;
  /** Set once an answer has been held. */
  held: HeldResponse | undefined = undefined;
  /** While a response is held: resolves to whether it was released. */
  holding: Promise<boolean> | undefined = undefined;
  /** Set once a layer with a path of its own has run before the chains. Its errors are held too. */
  holdsErrors = false;
  /** Set for the next decision, if it is for a layer that only the global guards follow. */
  mayAskGuards = false;

  /** On Express, the layer of the app's own stack that it has come to. */
  layer: object | undefined = undefined;
  /** On Express, the path as each router that the request has entered sees it, without its mount. */
  routerPaths: Map<object, string> | undefined = undefined;
  /** On Express, set if middleware has run since the chains did, and so may have changed the user. */
  mayHaveNewUser = false;
  /** On Fastify, whether a folder may answer for a path with no trailing slash. */
  folder: 'no' | 'unlikely' | 'likely' = 'no';
  upgradeHeaders: IncomingHttpHeaders | undefined = undefined;

  constructor(readonly request: RequestContext) {}

  get isHolding(): boolean {
    return this.held?.isHolding === true;
  }

  /** On Express, the part of the path on which the running layer is mounted. */
  get basePath(): string {
    const { raw, mountPath } = this.request;
    return (raw as ExpressRequest).baseUrl?.slice(mountPath.length) ?? '';
  }

  handOver(): MaybePromise<boolean> {
    // A middleware has answered and passed the request on too, as a cache that refreshes itself does.
    if (this.holding) return this.holding;
    if (!this.request.isFastify) this.followExpress();
    this.stage = 'deciding';
    return true;
  }

  /** Under another method or URL, the request starts over. */
  follow(method: string, url: string): void {
    if (!this.request.follow(method, url)) return;
    this.route = undefined;
    this.routerPaths = undefined;
    this.stage = 'undecided';
  }

  /** Does nothing on Fastify, which has chosen the handler before any middleware runs. */
  followExpress(): void {
    const { request } = this;
    if (request.isFastify) return;
    const { method, url, baseUrl } = request.raw as ExpressRequest;
    const base = baseUrl && this.basePath;
    if (!base) return this.follow(method!, url!);
    // Express has cut the base off, and put "/" there if nothing was left. A proxy may put it back.
    const rest = localPartOf(url!);
    const isSame = [base + rest, base + rest.slice(1), rest].includes(localPartOf(request.url));
    this.follow(method!, isSame ? request.url : base + rest);
  }
}
