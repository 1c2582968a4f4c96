import type { OutgoingHttpHeader, OutgoingHttpHeaders, ServerResponse } from 'node:http';

// `head` is the arguments of `writeHead`, whose headers win over those that are set on the response.

type Header = [name: string, value: OutgoingHttpHeader | undefined];

const CACHE_HEADERS = /^(?:(?:.+-)?cache-control|surrogate-control)$/i;

/** This runs for every response, so it makes no copy of Fastify's headers. */
export function isEventStream(response: ServerResponse, head: readonly unknown[]): boolean {
  const type =
    (head.at(-1) as OutgoingHttpHeaders | undefined)?.['content-type'] ??
    headersIn(head).find(([name]) => name.toLowerCase() === 'content-type')?.[1] ??
    response.getHeader('content-type');
  return /^\s*text\/event-stream/i.test(String(type));
}

/** A cache that kept a response with a session cookie would hand that session to the next visitor. */
export function forbidCaching(response: ServerResponse, head: unknown[]): void {
  const headers = headersIn(head);
  const isForCaches = (name: string): boolean => CACHE_HEADERS.test(name);
  const stated = headers.find(([name]) => name.toLowerCase() === 'cache-control')?.[1];
  // Compression leaves a response with this alone, and would hold an event stream back otherwise.
  const keepsBytes = /no-transform/i.test(String(stated ?? response.getHeader('cache-control')));

  for (const name of response.getHeaderNames().filter(isForCaches)) response.removeHeader(name);
  response.setHeader('Cache-Control', keepsBytes ? 'no-store, no-transform' : 'no-store');
  if (!headers.some(([name]) => isForCaches(name))) return;
  const kept = headers.filter(([name]) => !isForCaches(name));
  head[head.length - 1] = Array.isArray(head.at(-1)) ? kept.flat() : Object.fromEntries(kept);
}

/** Node takes an object, a list of pairs, or a flat list of names and values. */
function headersIn(head: readonly unknown[]): Header[] {
  const given = head.at(-1);
  if (typeof given !== 'object' || given === null) return [];
  if (!Array.isArray(given)) return Object.entries(given);
  if (Array.isArray(given[0])) return given as Header[];
  const flat = given as OutgoingHttpHeader[];
  return flat.flatMap((name, at): Header[] => (at % 2 ? [] : [[String(name), flat[at + 1]]]));
}
