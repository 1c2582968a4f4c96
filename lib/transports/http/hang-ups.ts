import type { IncomingMessage, ServerResponse } from 'node:http';

/** As an `EventSource` asks. A request that may change something must run even if its client has gone. */
export function asksForEvents({ method, raw }: { method: string; raw: IncomingMessage }): boolean {
  return method === 'GET' && raw.headers.accept?.startsWith('text/event-stream') === true;
}

export function hasHungUp(rawResponse: ServerResponse): boolean {
  // On HTTP/2 only the stream knows.
  const { stream = rawResponse } = rawResponse as { stream?: { destroyed: boolean } };
  return stream.destroyed || rawResponse.req.socket?.destroyed === true;
}
