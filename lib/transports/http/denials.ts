import { isBusyError } from '../../errors.js';
import {
  askingFor,
  publicUrl,
  type AuthScheme,
  type HttpRequest,
} from '../../filters/http-request.js';
import { withoutQuery } from '../../foundation/urls.js';
import type { Login } from '../../identity/login.js';
import type { Refusal } from '../../subject/verdict.js';
import { statusException, toHttpException } from '../exceptions.js';
import type { SavedRequest } from '../../logins/cookies.js';

const BEARER = 'Bearer realm="application"';

export interface DenialSettings {
  readonly basePath: string;
  readonly loginUrl: string | undefined;
  readonly factorUrl: string | undefined;
  readonly unauthorizedUrl: string | undefined;
  readonly deniedStatus: number;
  /** Those that every 401 asks for. */
  readonly challenges: readonly AuthScheme[];
}

/** Gives a refusal its HTTP form. It is an exception, so the app's filters and CORS headers apply. */
export class HttpDenials {
  constructor(
    private readonly settings: DenialSettings,
    private readonly savedRequest: SavedRequest,
  ) {}

  toException(refusal: Refusal | Error, request: HttpRequest): Error {
    const { basePath, loginUrl, factorUrl, unauthorizedUrl, deniedStatus } = this.settings;
    const mayRedirectTo = (url: string | undefined): url is string =>
      url !== undefined && !request.isApiClient && !request.isFor(withoutQuery(url));
    const redirectTo = (url: string): Error => {
      request.setHeader('Location', publicUrl(basePath, url));
      return statusException(302);
    };
    if (isBusyError(refusal)) request.setHeader('Retry-After', String(refusal.retryAfter));
    if (!('kind' in refusal)) return toHttpException(refusal);

    const { login } = request.subject;
    // A remembered user can prove a factor only after logging in, and so is treated as a guest is.
    if ('factors' in refusal && refusal.factors && login?.provedBy !== 'remember-me') {
      if (login && mayStepUp(login) && mayRedirectTo(factorUrl)) {
        this.savedRequest.save(request);
        return redirectTo(askingFor(factorUrl, refusal.factors));
      }
      // As in RFC 9470. A challenge for Basic would make a browser ask for the password in vain.
      if (request.lookup.isLoggedInBy('bearer'))
        request.setHeader(
          'WWW-Authenticate',
          `${BEARER}, error="insufficient_user_authentication"`,
        );
    } else if (refusal.kind === 'unauthenticated') {
      if (request.namedSchemes.length === 0 && mayRedirectTo(loginUrl)) {
        this.savedRequest.save(request);
        return redirectTo(loginUrl);
      }
      this.challenge(request);
    } else if (refusal.kind === 'forbidden') {
      if (mayRedirectTo(unauthorizedUrl)) return redirectTo(unauthorizedUrl);
      if (deniedStatus === 401) {
        this.challenge(request);
        return toHttpException({ ...refusal, kind: 'unauthenticated' });
      }
      if (request.lookup.isLoggedInBy('bearer'))
        request.setHeader('WWW-Authenticate', `${BEARER}, error="insufficient_scope"`);
    } else if (refusal.kind === 'login-failed' && refusal.failure.retryAfter !== undefined) {
      request.setHeader('Retry-After', String(Math.ceil(refusal.failure.retryAfter / 1000)));
    }
    return toHttpException(refusal);
  }

  private challenge(request: HttpRequest): void {
    const schemes = new Set([...request.namedSchemes, ...this.settings.challenges]);
    const isInvalid =
      request.lookup.wasRefused('bearer') || request.lookup.wasRefused('own-header');
    if (isInvalid) schemes.add('bearer');
    const challenges = [...schemes].map((scheme) =>
      scheme === 'basic'
        ? 'Basic realm="application", charset="UTF-8"'
        : `${BEARER}${isInvalid ? ', error="invalid_token"' : ''}`,
    );
    if (challenges.length > 0) request.setHeader('WWW-Authenticate', challenges);
  }
}

/** Whether a proof on the factor page would still count when the browser comes back. */
function mayStepUp({ factors, provedBy }: Login): boolean {
  return factors !== undefined && provedBy !== 'basic' && provedBy !== 'bearer';
}
