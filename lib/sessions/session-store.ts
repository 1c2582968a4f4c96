import type { MaybePromise } from '../foundation/maybe-promise.js';

/** A session or a remember-me token. Plain JSON, which a store keeps without looking inside. */
export interface StoredSession {
  /** A hash of what the cookie or token holds. */
  readonly id: string;
  /** The names to find it by. They never change. */
  readonly tags: readonly string[];
  /** Milliseconds since 1970. */
  readonly createdAt: number;
  /** From this time on the store may drop it. */
  readonly expiresAt: number;
  /** The content, its format version included. */
  readonly fields: Readonly<Record<string, string>>;
}

export interface SessionChanges {
  readonly expiresAt?: number;
  /** Merged into the stored fields; `null` removes one. */
  readonly fields: Readonly<Record<string, string | null>>;
}

export interface StoredPageQuery {
  /** From the page before. Unset for the first. */
  readonly cursor: string | undefined;
  readonly limit: number;
  /** If it is set, records whose `fields.tenant` names another may be left out. */
  readonly tenant: string | undefined;
}

export interface StoredPage {
  readonly sessions: readonly StoredSession[];
  /** Unset on the last page. */
  readonly cursor?: string | undefined;
}

/** Each method must be atomic, and must throw rather than guess when it cannot do its job. */
export interface SessionStore {
  /** Stores it, then drops the oldest others that share its first tag until `limit` are left in all. */
  create(session: StoredSession, limit: number): MaybePromise<void>;
  get(id: string): MaybePromise<StoredSession | undefined>;
  /** Changes it only if it is still there, so an ended session stays ended. Says whether it was. */
  update(id: string, changes: SessionChanges): MaybePromise<boolean>;
  delete(id: string): MaybePromise<void>;
  list(tag: string): MaybePromise<readonly StoredSession[]>;
  deleteAll(tag: string): MaybePromise<void>;
  /**
   * As `list`, with only the fields that `sessionsOf` shows.
   * @internal
   */
  listSummaries?(tag: string): MaybePromise<readonly StoredSession[]>;
  /** Up to `limit` records of any user. Only `listSessions` needs it, and it reads no `attribute:` field. */
  listPage?(query: StoredPageQuery): MaybePromise<StoredPage>;
}
