import {
  BadRequestException,
  ForbiddenException,
  HttpException,
  ServiceUnavailableException,
  UnauthorizedException,
} from '@nestjs/common';
import { STATUS_CODES } from 'node:http';
import {
  AccessDeniedException,
  UnauthenticatedException,
} from '../decorators/denial-exceptions.js';
import type { LoginFailureReason } from '../errors.js';
import type { Refusal } from '../subject/verdict.js';

/** A 401 that is the same to the client whatever the `reason`, which is for the app alone. */
export class LoginFailedException extends UnauthorizedException {
  readonly #reason: LoginFailureReason;

  constructor(reason: LoginFailureReason) {
    super();
    this.#reason = reason;
  }

  get reason(): LoginFailureReason {
    return this.#reason;
  }
}

const CODES: Readonly<Record<number, string>> = {
  401: 'UNAUTHENTICATED',
  403: 'FORBIDDEN',
  429: 'TOO_MANY_REQUESTS',
  503: 'SERVICE_UNAVAILABLE',
};

/** The one place where a refusal, or a failure, gets its status. None of them names a rule. */
export function toHttpException(refusal: Refusal | Error): HttpException {
  const exception = createException(refusal);
  // GraphQL servers copy an error's `extensions` into the response.
  return Object.assign(exception, {
    extensions: { code: codeOf(exception), ...factorsOf(exception) },
  });
}

function factorsOf(exception: HttpException): { factors?: readonly string[] } {
  const { factors } = exception as Partial<UnauthenticatedException>;
  return factors ? { factors } : {};
}

function codeOf(exception: HttpException): string {
  return CODES[exception.getStatus()] ?? 'BAD_REQUEST';
}

function createException(refusal: Refusal | Error): HttpException {
  if (!('kind' in refusal)) {
    return new ServiceUnavailableException('Service Unavailable', { cause: refusal });
  }
  switch (refusal.kind) {
    case 'unauthenticated':
      return new UnauthenticatedException(refusal.reason, undefined, refusal.factors);
    case 'forbidden':
    case 'blocked':
      return new AccessDeniedException(refusal.reason);
    case 'answered':
      return new ForbiddenException();
    case 'invalid-request':
      return refusal.status
        ? statusException(refusal.status, refusal.reason)
        : new BadRequestException(refusal.reason);
    case 'login-failed': {
      const { reason } = refusal.failure;
      return reason === 'throttled' ? statusException(429) : new LoginFailedException(reason);
    }
  }
}

export function statusException(
  statusCode: number,
  message = STATUS_CODES[statusCode],
): HttpException {
  return new HttpException({ message, statusCode }, statusCode);
}

/** By the mark that `toHttpException` leaves, which is the same from a second copy of this package. */
export function isOurException(error: unknown): error is HttpException {
  if (!(error instanceof HttpException)) return false;
  return (error as { extensions?: { code?: unknown } }).extensions?.code === codeOf(error);
}

/** What a socket or microservice client receives. */
export interface MessageError {
  readonly status: 'error';
  readonly statusCode: number;
  readonly code: string;
  readonly message: string;
  /** Set if a proof of one of these would let the user pass. */
  readonly factors?: readonly string[];
}

export function toMessageError(refusal: Refusal | Error): MessageError {
  return messageErrorOf(createException(refusal));
}

export function messageErrorOf(exception: HttpException): MessageError {
  const { message } = exception;
  return {
    status: 'error',
    statusCode: exception.getStatus(),
    code: codeOf(exception),
    message,
    ...factorsOf(exception),
  };
}
