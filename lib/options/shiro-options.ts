import type {
  CanActivate,
  ExecutionContext,
  FactoryProvider,
  ModuleMetadata,
  Type,
} from '@nestjs/common';
import type { LoginQueueOptions } from '../authentication/login-queue.js';
import type { AuthenticationStrategy } from '../authentication/modular-realm-authenticator.js';
import type { LimitedLogins } from '../authorization/login-limits.js';
import type { RolePermissions } from '../authorization/role-permissions.js';
import type { CacheStore } from '../authorization/stored-grants.js';
import type { AuthorizationStrategy } from '../authorization/strategies.js';
import type { InvalidRequestOptions } from '../chains/request-target.js';
import type { DefaultAccess } from '../enforcement/handler-table.js';
import type { AuthScheme } from '../filters/http-request.js';
import type { Filter } from '../filters/filter.js';
import type { MaybePromise } from '../foundation/maybe-promise.js';
import type { PasswordOptions } from '../passwords/password-service.js';
import type { Realm } from '../realms/realm.js';
import type { SessionStore } from '../sessions/session-store.js';
import type { Backend } from '../subject/backend.js';
import type { AnyRecordType } from '../subject/record-type.js';
import type { ChainDefinitions } from '../subject/security-manager.js';
import type { Identified } from '../logins/adopted-identity.js';
import type { CookieOptions } from '../logins/cookies.js';
import type { IncomingMessage } from 'node:http';

/** What `identify` and `tenant` get unless they name their request's type. */
export interface IncomingRequest extends Pick<IncomingMessage, 'headers' | 'method' | 'url'> {
  readonly user?: unknown;
}

/** The options that can hold classes, which Nest then builds. */
export interface ShiroComponents {
  /** Modules whose providers the realms, filters and guards inject. */
  imports?: ModuleMetadata['imports'];
  /** Asked in this order. */
  realms?: readonly (Type<Realm> | Realm)[];
  /** What scopes and limits mean for each kind of record. */
  records?: readonly (Type<AnyRecordType> | AnyRecordType)[];
  /** Added to the built-in filters, or replacing them. */
  filters?: Readonly<Record<string, Type<Filter> | Filter>>;
  /** Run before `identify`. If none of them admits the request, it is a guest's. */
  identityGuards?: readonly (Type<CanActivate> | CanActivate)[];
}

/** Times are in milliseconds. */
export interface ShiroOptions<Request = IncomingRequest> extends ShiroComponents {
  /** The first rule that matches a request applies. */
  chains?: ChainDefinitions;
  /** For a handler that no chain or decorator marks. Default: `'deny'`. */
  defaultAccess?: DefaultAccess;
  /**
   * `'need-grant'` refuses a login that has a `limitTo` where a rule asks for no permission, role or
   * record, unless the handler has `@AllowsLimitedLogins()`. Default: `'pass'`.
   */
  limitedLogins?: LimitedLogins;
  /** Default: `'any'`. */
  authorizationStrategy?: 'any' | 'all' | 'first' | AuthorizationStrategy;
  /** Default: `'any'`. */
  authenticationStrategy?: AuthenticationStrategy;
  /** The permissions of each role, indexed once and shared by all who have it. */
  rolePermissions?: RolePermissions;
  /** The roles that each role brings with it, for role checks and `rolePermissions`. */
  roleHierarchy?: Readonly<Record<string, readonly string[]>>;
  /** Held by a guest and by every user, such as `page:read:*:published`. */
  guestPermissions?: readonly string[];
  /** Describes permissions for `catalogue()`, and adds those that only the app's own code asks for. */
  catalogue?: Readonly<Record<string, string>>;
  /** For permissions; roles always are. Default: `true`, or `false` with `ini`. */
  caseSensitive?: boolean;
  /** `false` asks the realms on every request. */
  cache?:
    | false
    | {
        /** Default: 60 000. */
        ttl?: number;
        /** Subjects. Default: 10 000. */
        max?: number;
        /** The memory that their grants may take, by an estimate. Default: 200 000 000. */
        maxBytes?: number;
        /** A cache-manager `Cache`, used behind the in-process cache. */
        store?: CacheStore;
      };
  /** After this a realm, or the session store, has failed. Default: 5 000. */
  realmTimeout?: number;
  /** What a proxy strips from each path, such as `/portal`. Every redirect puts it back. */
  basePath?: string;
  /** Where a browser that is a guest is sent, and where `authc` takes the login form. */
  loginUrl?: string;
  /** Where a browser is sent to prove a factor. Its query names those that would do: `?factor=totp`. */
  factorUrl?: string;
  /** Where a login leads if no request was saved. Default: `/`. */
  successUrl?: string;
  /** Where a browser that is known but not allowed is sent. */
  unauthorizedUrl?: string;
  /** For a subject that is known but not allowed. Default: 403. */
  deniedStatus?: 401 | 403;
  /** Read on every route, with no chain needed. */
  authSchemes?: readonly AuthScheme[];
  /** Adopts a login made elsewhere. */
  identify?: (request: Request) => MaybePromise<Identified>;
  /** The same for a microservice message. Without it, messages are from guests. */
  identifyMessage?: (context: ExecutionContext) => MaybePromise<Identified>;
  /** A login belongs to one tenant, and is a guest in any other. */
  tenant?: (request: Request) => string | undefined;
  /** Makes `currentSubject()` work. Default: on if a provider's method has, or may turn out to have, a requirement. */
  subjectContext?: boolean;
  session?: {
    /** Default: 30 minutes. */
    idleTimeout?: number;
    /** Default: 12 hours. */
    absoluteTimeout?: number;
    cookie?: CookieOptions;
    /** Where the tokens of `loginForToken` come: `true` for `Authorization: Bearer`, or a header's name. */
    header?: boolean | string;
    /** A login beyond this ends the oldest. Default: 100. */
    maxPerPrincipal?: number;
    store?: SessionStore;
  };
  /** `maxAge` defaults to 30 days, and `cookieName` to `shiro.remember`. */
  rememberMe?: false | { maxAge?: number; cookieName?: string };
  /** For the `logout` filter. Defaults: `/`, and `POST` only. */
  logout?: { redirectUrl?: string; methods?: readonly string[] };
  /** Other origins, such as `https://app.example.com`, whose pages may use the session cookie. */
  csrf?: false | { trustedOrigins?: readonly string[] };
  /** Failed logins for one account from one address. Default: 20 in 15 minutes. */
  throttle?:
    | false
    | {
        maxFailures?: number;
        /** For one account from all addresses. It spares the owner's known browsers and addresses. */
        maxAccountFailures?: number;
        window?: number;
      };
  /** Failed calls of `subject.verify` for one account, from all addresses. Default: 5 in 15 minutes. */
  factorThrottle?: { maxFailures?: number; window?: number };
  /** How many logins from one address are checked at once, how many more may wait, and how long. */
  loginQueue?: LoginQueueOptions;
  passwords?: PasswordOptions;
  invalidRequest?: InvalidRequestOptions;
  /** Shares sessions, throttling and invalidation among instances. */
  backend?: Backend;
  /** The path of a `shiro.ini`. A single value given beside it wins. */
  ini?: string;
  /** The ids of start-up warnings and notices that you have judged harmless. */
  audit?: { ignore?: readonly string[] };
  /** `true` makes start-up warnings errors, and `'all'` notices too. Default: `false`. */
  strict?: boolean | 'all';
}

export type ShiroFactoryOptions<Request = IncomingRequest> = Omit<ShiroOptions<Request>, 'imports'>;

export interface ShiroOptionsFactory<Request = IncomingRequest> {
  createShiroOptions(): MaybePromise<ShiroFactoryOptions<Request>>;
}

/** Realms given here come before those that the factory returns. */
export interface ShiroAsyncOptions<Request = IncomingRequest> extends ShiroComponents {
  inject?: FactoryProvider['inject'];
  useFactory?(...injected: never[]): MaybePromise<ShiroFactoryOptions<Request>>;
  useClass?: Type<ShiroOptionsFactory<Request>>;
  useExisting?: Type<ShiroOptionsFactory<Request>>;
}
