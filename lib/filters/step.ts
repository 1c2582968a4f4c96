import { ConfigurationError } from '../errors.js';
import type { MaybePromise } from '../foundation/maybe-promise.js';
import type { Login } from '../identity/login.js';
import type { RulePart } from '../subject/limited-logins.js';
import type { Verdict } from '../subject/verdict.js';
import type { AuthScheme, HttpRequest } from './http-request.js';

/** What a step asks of a request, for the access map and OpenAPI. */
export interface Demand extends RulePart {
  readonly scheme?: AuthScheme;
  /** Set if more than the subject decides. */
  readonly varies?: boolean;
  /** Set if the filter answers, so that the handler never runs. */
  readonly answers?: boolean;
}

/** One use of a filter, with its arguments already read. */
export interface Step {
  /** `'transport'` is about how a request arrives, and says nothing of who may make it. */
  readonly role: 'open' | 'transport' | 'access';
  /** Set if it may pass one URL and refuse another, so that it must run again after a rewrite. */
  readonly readsPath?: boolean;
  run(request: HttpRequest): MaybePromise<Verdict>;
  demand(method: string, path: string): Demand;
}

/** Throws if the arguments are wrong. `reason` names this use, for denials. */
export type FilterCompiler = (args: readonly string[], reason: string) => Step;

export interface FilterSettings {
  readonly basePath: string;
  readonly loginUrl: string | undefined;
  readonly factorUrl?: string | undefined;
  readonly successUrl: string;
  readonly logout: { readonly redirectUrl: string; readonly methods: readonly string[] };
  readonly hasTenants: boolean;
  /** Where a browser must go for its logout to be whole, if the login began at another site. */
  readonly logoutUrlOf?: (
    ended: Login | undefined,
    request: HttpRequest,
  ) => Promise<string | undefined>;
}

/** `authc[admin]` reads as if it asked for something, so it must not be ignored. */
export function takeNoArguments(args: readonly string[]): void {
  if (args.length > 0) {
    throw new ConfigurationError(
      'It takes no arguments. For roles or permissions add roles[…] or perms[…].',
    );
  }
}
