import type { LoginFailureReason } from '../errors.js';

/** What `SecurityManager.events` emits. No event holds a password, a token or a session id. */
export type SecurityEvent =
  | { type: 'login'; principal: string; tenant?: string; via: LoginWay }
  | {
      type: 'login-failure';
      reason: LoginFailureReason | 'throttled';
      /** As the client typed it. */
      username?: string;
      tenant?: string;
      address?: string;
      via: LoginWay;
    }
  /** The realms have accepted a login, which now waits for one of the `factors`. */
  | { type: 'login-pending'; principal: string; tenant?: string; factors: string[] }
  /** `subject.verify` has succeeded. The principal is the real user's. */
  | { type: 'factor'; factor: string; principal: string; tenant?: string }
  | {
      type: 'factor-failure';
      /** Unset if the token's kind can be no factor's name. */
      factor?: string;
      reason: LoginFailureReason | 'throttled';
      principal: string;
      tenant?: string;
      address?: string;
    }
  | { type: 'logout'; principal: string; tenant?: string; everywhere: boolean }
  | { type: 'run-as'; principal: string; realPrincipal: string; tenant?: string }
  | { type: 'run-as-end'; principal: string; realPrincipal: string; tenant?: string }
  | {
      type: 'denial';
      kind: 'unauthenticated' | 'forbidden' | 'invalid-request';
      /** Names the rule and what was missing, which the response never does. */
      reason: string;
      /** A method and path, or a class and method. */
      target: string;
      principal?: string;
      realPrincipal?: string;
      tenant?: string;
      /** The client's, over HTTP or a socket. */
      address?: string;
      /** Set if the check was about one record of a record type. */
      recordId?: string;
    }
  | {
      type: 'realm-failure';
      realm: string;
      during: 'authentication' | 'authorization';
      message: string;
    }
  | {
      type: 'invalidation';
      /** Unset for `invalidateAll`. */
      principal?: string;
      /** Set if `invalidateAll` was given one. */
      tenant?: string;
    };

export type LoginWay = 'login' | 'basic' | 'bearer' | 'remember-me';

export interface Log {
  debug(message: string): void;
  log(message: string): void;
  warn(message: string): void;
  error(message: string): void;
}

/** Where the framework-free layers send their log lines and events. */
export interface Reporter {
  readonly log: Log;
  emit(event: SecurityEvent): void;
}
