import type { LoginLimiter, ThrottleSettings } from '../authentication/login-limiter.js';
import type { Revoked } from '../authorization/revoked.js';
import type { Log } from '../foundation/reporter.js';
import type { SessionStore } from '../sessions/session-store.js';

/** State shared by all instances of an app. `redisBackend` makes one. */
export interface Backend {
  readonly kind: 'shiro-backend';
  /**
   * Called once for each app. Resolves soon even if the server is down.
   * @internal
   */
  open(host: BackendHost): Promise<BackendConnection>;
}

export interface BackendHost {
  readonly log: Log;
  /** Drops what this instance has cached about a principal, a tenant or everyone. */
  forget(revoked: Revoked, isOwnNotice?: boolean): void;
  /** Until when, by `performance.now()`, no notice can have been missed. Past it the cache is unused. */
  trustCacheUntil(time: number): void;
}

export interface BackendConnection {
  readonly sessions: SessionStore;
  /** `fallback` counts in this process, for when the server cannot. */
  createLimiter(settings: ThrottleSettings, fallback: LoginLimiter): LoginLimiter;
  /** Makes the other instances `forget`. Rejects with an `UnavailableError` if it cannot. */
  announce(revoked: Revoked): Promise<void>;
  /** Resolves once this instance has heard all that was announced before the call, and else rejects. */
  catchUp(): Promise<void>;
  close(): Promise<void>;
}
