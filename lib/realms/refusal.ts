import { AuthenticationError, type LoginFailureReason } from '../errors.js';

/** A symbol, so that no property of an app's own error is taken for it and logged. */
const EXPLANATION = Symbol.for('nestjs-shiro.refusal-explanation');

/** Why a realm refused a login, and how to mend that. It is for the log, and holds no secret. */
export interface RefusalExplanation {
  /** Put all that a client or a server wrote in quotes, so that repeats are known as such. */
  readonly text: string;
  /** Default: `'warn'`. `'debug'` is for what also happens in an app that is set up well, such as an expired token. */
  readonly level?: 'warn' | 'debug';
  /** Set if the token may simply be another realm's. Then that realm's explanation is the one to log. */
  readonly mayBeForeign?: boolean;
}

/** The module logs the explanation only if the whole login fails, since another realm may accept it. */
export function refusal(
  reason: LoginFailureReason,
  text: string,
  more: Omit<RefusalExplanation, 'text'> = {},
): AuthenticationError {
  return Object.defineProperty(new AuthenticationError(reason), EXPLANATION, {
    value: { text, ...more },
  });
}

export function explanationOf(error: unknown): RefusalExplanation | undefined {
  return (error as { [EXPLANATION]?: RefusalExplanation } | undefined)?.[EXPLANATION];
}
