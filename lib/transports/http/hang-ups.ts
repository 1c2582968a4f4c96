import type { ServerResponse } from 'node:http';
import type { HttpRequest } from '../../filters/http-request.js';

/** As an `EventSource` asks. A request that may change something must run even if its client has gone. */
export function asksForEvents({ method, headers }: HttpRequest): boolean {
  return method === 'GET' && headers.accept?.startsWith('text/event-stream') === true;
}

export function hasHungUp({ rawResponse }: { readonly rawResponse: ServerResponse }): boolean {
  // On HTTP/2 only the stream knows.
  const { stream = rawResponse } = rawResponse as { stream?: { destroyed: boolean } };
  return stream.destroyed || rawResponse.req.socket?.destroyed === true;
}
