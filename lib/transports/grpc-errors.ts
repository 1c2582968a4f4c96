import { isOurException, messageErrorOf, type MessageError } from './exceptions.js';
import type { ExceptionClass } from './messages.js';

const INVALID_ARGUMENT = 3;

/** By HTTP status. Every other refusal is of a request that the client must mend. */
const STATUSES: Readonly<Record<number, number>> = {
  401: 16, // UNAUTHENTICATED
  403: 7, // PERMISSION_DENIED
  429: 8, // RESOURCE_EXHAUSTED
  503: 14, // UNAVAILABLE
};

/** grpc-js reports an error as UNKNOWN unless its `code` is a number. */
export function toGrpcException(RpcException: ExceptionClass, error: MessageError): Error {
  const { statusCode, message, factors } = error;
  const details = factors ? `${message}. Factors: ${factors.join(', ')}` : message;
  const status = { code: STATUSES[statusCode] ?? INVALID_ARGUMENT, details };
  // On the exception too, which a `@GrpcStreamCall` or an app's filter may give to grpc-js as it is.
  return Object.assign(new RpcException({ ...error, ...status }), status);
}

/** For `identifyMessage`. `SecurityManager`, and a subject that it has made, know of no call and so throw as for HTTP. */
export function toGrpcIfOurs(RpcException: ExceptionClass, error: unknown): unknown {
  return isOurException(error) ? toGrpcException(RpcException, messageErrorOf(error)) : error;
}
