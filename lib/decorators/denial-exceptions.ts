import {
  ForbiddenException,
  UnauthorizedException,
  type HttpExceptionOptions,
} from '@nestjs/common';

// An exception filter may put an error's name or its own fields into the response. So these two
// keep the name of Nest's class, and hold the reason in a private field.

/** The 401 for a caller who must log in. `reason` names the rule, and is for the app alone. */
export class UnauthenticatedException extends UnauthorizedException {
  readonly #reason: string;
  readonly #factors: readonly string[] | undefined;

  /** @internal */
  constructor(reason: string, options?: HttpExceptionOptions, factors?: readonly string[]) {
    const body = factors && { message: 'Unauthorized', statusCode: 401, factors: [...factors] };
    super(body ?? (options && 'Unauthorized'), options);
    this.name = UnauthorizedException.name;
    this.#reason = reason;
    this.#factors = body?.factors;
  }

  /** Set if the user is known, and a proof of one of these would let them pass. */
  get factors(): readonly string[] | undefined {
    return this.#factors;
  }

  get reason(): string {
    return this.#reason;
  }
}

/** The 403 for a caller whom a rule refuses. `reason` names the rule, and is for the app alone. */
export class AccessDeniedException extends ForbiddenException {
  readonly #reason: string;

  /** @internal */
  constructor(reason: string) {
    super();
    this.name = ForbiddenException.name;
    this.#reason = reason;
  }

  get reason(): string {
    return this.#reason;
  }
}
