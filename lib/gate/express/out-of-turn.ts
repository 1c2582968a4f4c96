// What it takes to run an Express middleware out of its turn, and leave the request as it was.
import { ServerResponse } from 'node:http';
import type { ExpressRequest } from '../../transports/http/adapters.js';

/** A file server that answers with a redirect changes Express's cached copy of the URL. */
export const FRESH_URL = { _parsedOriginalUrl: undefined };

/** A router or an inner app that is stopped half-way has not put these back itself. */
export function saveRouting(request: ExpressRequest, response: ServerResponse): () => void {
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
export function keepBodyUnread(request: ExpressRequest, onRead: () => void): () => void {
  const before = ['on', 'pipe', 'read', 'pause', 'resume'].map(
    (name) => [name, Object.getOwnPropertyDescriptor(request, name)] as const,
  );
  const on = request.on.bind(request);
  const read = request.read.bind(request);
  let isReading = false;
  const leaveAlone = (): ExpressRequest => (onRead(), request);
  Object.assign(request, {
    on(event: string, listener: () => void) {
      isReading ||= event === 'data' || event === 'readable';
      return isReading ? leaveAlone() : on(event, listener);
    },
    read: (size?: number): unknown => (isReading ? null : read(size)),
    pipe: (destination: unknown) => (onRead(), destination),
    // A parser that refuses a body pauses the request, and then lets the rest run into nothing.
    pause: leaveAlone,
    resume: leaveAlone,
  });
  return () => {
    for (const [name, descriptor] of before) {
      if (descriptor) Object.defineProperty(request, name, descriptor);
      else Reflect.deleteProperty(request, name);
    }
  };
}

/** A response that nothing is sent through. */
export function standInFor(raw: ExpressRequest, rawResponse: ServerResponse): ServerResponse {
  const { locals } = rawResponse as { locals?: unknown };
  const standIn = Object.assign(new ServerResponse(raw), { locals });
  return Object.setPrototypeOf(
    standIn,
    Object.getPrototypeOf(rawResponse) as object,
  ) as ServerResponse;
}
