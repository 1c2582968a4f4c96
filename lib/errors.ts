/** The base of this package's own errors. `code` is stable; the message is for people. */
export class ShiroError extends Error {
  constructor(
    readonly code: string,
    message: string,
    options?: { cause?: unknown },
  ) {
    super(message, options);
    this.name = new.target.name;
  }
}

/** The options, a decorator or a realm are set up in a way that cannot work. */
export class ConfigurationError extends ShiroError {
  constructor(message: string, options?: { cause?: unknown }) {
    super('SHIRO_CONFIGURATION', message, options);
  }
}

/** A permission string is malformed or too long. */
export class InvalidPermissionError extends ShiroError {
  constructor(message: string) {
    super('SHIRO_INVALID_PERMISSION', message);
  }
}

/** Something is larger than this package accepts. */
export class LimitExceededError extends ShiroError {
  constructor(message: string) {
    super('SHIRO_LIMIT_EXCEEDED', message);
  }
}

/** The answer depends on a realm or store that failed. A client gets 503. */
export class UnavailableError extends ShiroError {
  // By these, Nest answers an uncaught one with 503 and keeps its message from the client.
  readonly status = 503;
  readonly statusCode = 503;
  readonly expose = false;

  constructor(message: string, options?: { cause?: unknown }) {
    super('SHIRO_UNAVAILABLE', message, options);
  }
}

/** The work was not begun, because too much of it is waiting, or because its client has gone. */
export class BusyError extends UnavailableError {
  /** In seconds, for the header. */
  readonly retryAfter = 1;
}

export type LoginFailureReason =
  'unknown-account' | 'incorrect-credentials' | 'locked-account' | 'invalid-token';

/** A realm throws this to refuse a login. Anything else that it throws counts as an outage. */
export class AuthenticationError extends ShiroError {
  constructor(
    readonly reason: LoginFailureReason,
    options?: { cause?: unknown },
  ) {
    super('SHIRO_AUTHENTICATION', `The login was refused: ${reason}.`, options);
  }
}

// These go by `code`, because an app can load both the ESM and the CommonJS copy of a class.

export function isAuthenticationError(error: unknown): error is AuthenticationError {
  return (error as ShiroError | undefined)?.code === 'SHIRO_AUTHENTICATION';
}

export function isUnavailableError(error: unknown): error is UnavailableError {
  return (error as ShiroError | undefined)?.code === 'SHIRO_UNAVAILABLE';
}

export function isConfigurationError(error: unknown): error is ConfigurationError {
  return (error as ShiroError | undefined)?.code === 'SHIRO_CONFIGURATION';
}

export function isLimitExceededError(error: unknown): error is LimitExceededError {
  return (error as ShiroError | undefined)?.code === 'SHIRO_LIMIT_EXCEEDED';
}

export function isBusyError(error: unknown): error is BusyError {
  return isUnavailableError(error) && 'retryAfter' in error;
}

/** Quotes text for a message, so that it stays on one line and cannot flood a log. */
export function quote(text: string): string {
  return JSON.stringify(text.length > 120 ? `${text.slice(0, 120)}…` : text);
}

export function messageOf(error: unknown): string {
  const message = (error as Error | undefined)?.message;
  return typeof message === 'string' ? message : `a thrown ${typeof error}`;
}
