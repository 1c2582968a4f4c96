import type { IncomingHttpHeaders, IncomingMessage, ServerResponse } from 'node:http';

// The adapters' types are spelt out, since an app has only one of them installed.

/** What Express and Fastify both add to a request. One that opened a socket may have none of it. */
export interface AdapterRequest {
  readonly headers: IncomingHttpHeaders;
  readonly ip?: string;
  readonly protocol?: string;
  readonly host?: string;
  readonly body?: unknown;
}

export interface ExpressRequest extends IncomingMessage {
  originalUrl?: string;
  baseUrl?: string;
  params?: unknown;
  route?: unknown;
  next?: (error?: unknown) => void;
}

export interface FastifyRequest extends AdapterRequest {
  readonly raw: IncomingMessage;
  readonly originalUrl: string;
  readonly routeOptions: { readonly url?: string; readonly config?: Record<symbol, unknown> };
}

export interface FastifyReply {
  readonly raw: ServerResponse;
  readonly sent: boolean;
  getHeader(name: string): string | string[] | number | undefined;
  removeHeader(name: string): FastifyReply;
  header(name: string, value: string | string[]): FastifyReply;
  code(status: number): FastifyReply;
  send(): unknown;
}

/** A request as its adapter has it. On Express the raw objects are the adapter's own. */
export interface Incoming {
  readonly request: AdapterRequest;
  readonly raw: IncomingMessage;
  readonly rawResponse: ServerResponse;
  readonly reply?: FastifyReply;
  /** The target as the client sent it. */
  readonly originalUrl: string;
  /** Where an outer Express app has mounted this one. */
  readonly mountPath?: string;
}
