import { hash, randomUUID } from 'node:crypto';
import { messageOf, quote } from '../errors.js';
import { withDeadline } from '../overload/deadline.js';
import type { MaybePromise } from '../foundation/maybe-promise.js';
import type { Log } from '../foundation/reporter.js';
import type { Principals } from '../identity/principals.js';
import type { GrantList } from './grant-list.js';
import type { Revocations } from './revocations.js';
import type { Revoked } from './revoked.js';

/** The part of a cache-manager `Cache` that is used. */
export interface CacheStore {
  get(key: string): Promise<unknown>;
  set(key: string, value: unknown, ttl?: number): Promise<unknown>;
}

export interface TimedGrantList {
  readonly list: GrantList | null;
  readonly expiresAt: number;
}

const FORMAT = 'shiro:v1';
const STORE_TIMEOUT = 250;
const REST_AFTER_FAILURE = 5000;
/** A stamp that runs out only costs a reload, but it should outlive the entries that bear it. */
const STAMP_LIFETIME_IN_TTLS = 10;
/** A store turns an entry into JSON and back in one go, which holds the event loop. */
const MAX_CHARACTERS = 1_000_000;

/**
 * Realm answers in the user's cache-manager store, behind the in-process cache.
 *
 * Such a store cannot list keys, and may lose a write without a word. So nothing is deleted:
 * an entry's digest covers random stamps for its principals and for everyone, and invalidating
 * replaces a stamp. The digest also exposes an entry that is garbled or under the wrong key.
 */
export class StoredGrants {
  private restUntil = 0;

  constructor(
    private readonly store: CacheStore,
    private readonly ttl: number,
    private readonly revocations: Revocations,
    private readonly log: Log,
  ) {}

  async through(
    realm: string,
    principals: Principals,
    load: () => MaybePromise<GrantList | null>,
  ): Promise<TimedGrantList> {
    // With the ttl in the key, an instance never takes an entry that was made to live longer.
    const key = `${FORMAT}:grants:${digest([realm, principals.key, this.ttl])}`;
    const found = this.isUsable(principals) ? await this.read(key, principals) : undefined;
    if (found && this.isIntact(found.entry, key, found.stamps)) return found.entry;

    const expiresAt = Date.now() + this.ttl;
    const list = await load();
    if (found && !isTooLong(list)) {
      const entry = { list, expiresAt, digest: digest([key, found.stamps, list, expiresAt]) };
      void this.call(() => this.store.set(key, entry, this.ttl));
    }
    return { list, expiresAt };
  }

  /** A tenant has no stamp of its own, since an instance of an earlier release would not read it. */
  async invalidate(revoked: Revoked): Promise<void> {
    const principal = typeof revoked === 'string' ? revoked : undefined;
    await this.call(() => this.restamp(stampKey(principal)));
  }

  /** The new stamp of a recent invalidation may not have arrived, so its entries are not read. */
  private isUsable(principals: Principals): boolean {
    return (
      performance.now() >= this.restUntil &&
      this.revocations.isComplete &&
      !this.revocations.within(this.ttl, principals)
    );
  }

  private read(
    key: string,
    principals: Principals,
  ): Promise<{ entry: unknown; stamps: string[] } | undefined> {
    return this.call(async () => {
      const stampKeys = [undefined, ...principals.all()].map(stampKey);
      const [entry, ...stamps] = await Promise.all([
        this.store.get(key),
        ...stampKeys.map((each) => this.stampAt(each)),
      ]);
      return { entry, stamps };
    });
  }

  private async stampAt(key: string): Promise<string> {
    const stamp = await this.store.get(key);
    return typeof stamp === 'string' && stamp.length === 36 ? stamp : this.restamp(key);
  }

  private async restamp(key: string): Promise<string> {
    const stamp = randomUUID();
    await this.store.set(key, stamp, this.ttl * STAMP_LIFETIME_IN_TTLS);
    return stamp;
  }

  private isIntact(entry: unknown, key: string, stamps: string[]): entry is TimedGrantList {
    try {
      const { list, expiresAt, digest: claimed } = entry as TimedGrantList & { digest: string };
      return Date.now() < expiresAt && claimed === digest([key, stamps, list, expiresAt]);
    } catch {
      return false;
    }
  }

  private async call<T>(work: () => Promise<T>): Promise<T | undefined> {
    try {
      return await withDeadline(work(), STORE_TIMEOUT, 'The store');
    } catch (error) {
      if (performance.now() >= this.restUntil) {
        this.log.warn(`cache.store failed, so the realms are asked: ${quote(messageOf(error))}`);
      }
      this.restUntil = performance.now() + REST_AFTER_FAILURE;
      return undefined;
    }
  }
}

function isTooLong(list: GrantList | null): boolean {
  let left = MAX_CHARACTERS;
  const exceeds = (text: string): boolean => (left -= text.length) < 0;
  return list !== null && (list.roles.some(exceeds) || list.permissions.some(exceeds));
}

function stampKey(principal: string | undefined): string {
  return `${FORMAT}:stamp:${principal === undefined ? 'all' : digest(principal)}`;
}

function digest(value: unknown): string {
  return hash('sha256', JSON.stringify(value), 'base64url');
}
