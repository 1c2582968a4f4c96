import type { LoginFailure } from '../authentication/login-desk.js';
import { ShiroError } from '../errors.js';
import type { Login } from '../identity/login.js';

/** Why a request goes no further. A `reason` is for the event and the log, never for the client. */
export type Refusal =
  | {
      readonly kind: 'unauthenticated' | 'forbidden';
      readonly reason: string;
      readonly recordId?: string | undefined;
      /** Set if one of these would let a known user pass. The client is told of them. */
      readonly factors?: readonly string[] | undefined;
    }
  /** A plain 403, which no login would change: a wrong address, or another origin. */
  | { readonly kind: 'blocked'; readonly reason: string }
  /** This `reason` is the exception: it tells the client what to mend. */
  | { readonly kind: 'invalid-request'; readonly reason: string; readonly status?: number }
  | { readonly kind: 'login-failed'; readonly failure: LoginFailure }
  /** The response has been sent. */
  | { readonly kind: 'answered' };

/** Only `true` lets a request pass, so that a forgotten `return` cannot. */
export type Verdict = true | Refusal;

export const ANSWERED: Refusal = { kind: 'answered' };

/**
 * A guest might pass the stream's rule by `guestPermissions`. But its handler has begun it for a user,
 * and would go on sending what it chose for them.
 */
export const LOGIN_ENDED: Refusal = {
  kind: 'unauthenticated',
  reason: 'a stream that a user opened, whose login has ended',
};

/** The answer to a login that is right so far, where no page can ask for the factor. */
export function stillPending(factors: readonly string[]): Refusal {
  return { kind: 'unauthenticated', reason: 'a login that is not whole yet', factors };
}

/** A guest is asked to log in; someone who is known is refused. */
export function deny(login: Login | undefined, reason: string, recordId?: string): Refusal {
  return { kind: login ? 'forbidden' : 'unauthenticated', reason, recordId };
}

/** Carries a refusal out of code that cannot return one. Users never see it. */
export class RefusalError extends ShiroError {
  constructor(readonly refusal: Refusal) {
    super('SHIRO_REFUSAL', `The request was refused: ${refusal.kind}.`);
  }
}

/** By `code`, because an app can load both the ESM and the CommonJS copy of the class. */
export function isRefusalError(error: unknown): error is RefusalError {
  return (error as ShiroError | undefined)?.code === 'SHIRO_REFUSAL';
}
