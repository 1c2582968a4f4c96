import type { Incoming } from './adapters.js';
import type { HttpServices } from './http-services.js';
import { RequestContext } from './request-context.js';

type Carrier = Record<symbol, RequestContext | undefined> & { raw?: Carrier };

/** Keeps each request's context on Node's request, which the gate and the guard both see. */
export class RequestContexts {
  /** This app's own, so that two apps on one server keep apart. */
  private readonly key = Symbol('nestjs-shiro.request');

  constructor(readonly services: HttpServices) {}

  /** Takes Node's, Express's or Fastify's request. */
  find(request: object): RequestContext | undefined {
    return (request as Carrier)[this.key] ?? (request as Carrier).raw?.[this.key];
  }

  open(incoming: Incoming): RequestContext {
    const context = new RequestContext(incoming, this.services);
    return ((incoming.raw as unknown as Carrier)[this.key] = context);
  }
}
