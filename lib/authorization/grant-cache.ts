import { LRUCache } from 'lru-cache';
import { quote } from '../errors.js';
import { isPending, type MaybePromise } from '../foundation/maybe-promise.js';
import type { Log } from '../foundation/reporter.js';
import type { Principals } from '../identity/principals.js';
import { Grants } from './grants.js';
import type { Revocations } from './revocations.js';
import { SharedIndexes } from './shared-indexes.js';

/** `null`: the realm does not know the subject. An `Error`: it failed. */
export type Answer = Grants | null | Error;

/** Gives a failure as its result, and never rejects. */
export type Load = (principals: Principals, shared?: SharedIndexes) => MaybePromise<Answer>;

export interface CacheSettings {
  readonly ttl: number;
  readonly max: number;
  readonly maxBytes: number;
}

interface Entry {
  readonly key: string;
  mark: number;
  readonly createdAt: number;
  expiresAt: number;
  /** By the realm's place. A load under way stands here too, so that concurrent misses share it. */
  readonly answers: (MaybePromise<Answer> | undefined)[];
  /**
   * By place, whose memory it is charged with. They outlast their expiry until they are loaded again,
   * so that unchanged permissions keep their index. Unset once the entry has left the cache.
   */
  held: (Grants | undefined)[] | undefined;
  /** Under which principals it stands in `owners`. */
  names: readonly string[] | undefined;
}

/** What V8 takes for an entry and its places in the maps, a little rounded up. */
const ENTRY_BYTES = 600;
const WARNING_INTERVAL = 60_000;

/** Each realm's indexed answer for each subject. It is in process, so a hit needs no promise. */
export class GrantCache {
  private readonly entries: LRUCache<string, Entry>;
  private readonly shared = new SharedIndexes();
  /** Less the indexes. */
  private bytes = 0;
  /** The entries with permissions of their own, so that an invalidation frees those at once. */
  private readonly owners = new Map<string, Set<string>>();
  private warnedAt = -Infinity;

  constructor(
    private readonly settings: CacheSettings,
    private readonly revocations: Revocations,
    private readonly log: Log,
  ) {
    this.entries = new LRUCache({
      // `max` would allocate all of its slots at start-up.
      maxSize: settings.max,
      sizeCalculation: () => 1,
      dispose: (entry) => this.release(entry),
    });
    revocations.listen((revoked) => {
      if (revoked === undefined) this.entries.clear();
      else if (typeof revoked === 'string')
        this.owners.get(revoked)?.forEach((key) => this.entries.delete(key));
    });
  }

  get(principals: Principals, place: number, load: Load): MaybePromise<Answer> {
    if (!this.revocations.isComplete) return load(principals);
    const entry = this.entryFor(principals);
    const cached = entry.answers[place];
    return cached === undefined ? this.fill(entry, principals, place, load) : cached;
  }

  /** For the grants of a login. They are never reused, but an equal list finds their index. */
  share(principals: Principals, place: number, load: Load): MaybePromise<Answer> {
    const entry = this.entryFor(principals);
    const hold = (answer: Answer): Answer => this.hold(entry, principals, place, answer);
    const loading = load(principals, this.shared);
    return isPending(loading) ? loading.then(hold) : hold(loading);
  }

  private fill(
    entry: Entry,
    principals: Principals,
    place: number,
    load: Load,
  ): MaybePromise<Answer> {
    const keep = (answer: Answer): Answer => {
      entry.answers[place] = answer instanceof Error ? undefined : answer;
      if (answer instanceof Grants) entry.expiresAt = Math.min(entry.expiresAt, answer.expiresAt);
      return this.hold(entry, principals, place, answer);
    };
    const loading = load(principals, this.shared);
    return isPending(loading) ? (entry.answers[place] = loading.then(keep)) : keep(loading);
  }

  /** A stale entry is replaced, never emptied, so a load that began before writes into nothing. */
  private entryFor(principals: Principals): Entry {
    const now = Date.now();
    let entry = this.entries.get(principals.key);
    if (
      entry === undefined ||
      now >= entry.expiresAt ||
      now < entry.createdAt ||
      this.revocations.since(entry.mark, principals)
    ) {
      entry = this.replace(entry, principals.key, now);
    }
    entry.mark = this.revocations.mark;
    return entry;
  }

  private replace(stale: Entry | undefined, key: string, now: number): Entry {
    const entry: Entry = {
      key,
      mark: 0,
      createdAt: now,
      expiresAt: now + this.settings.ttl,
      answers: new Array<never>(1),
      held: stale?.held ?? new Array<never>(1),
      names: stale?.names,
    };
    if (stale) stale.held = undefined;
    else this.bytes += bytesOfKey(key);
    this.entries.set(key, entry);
    this.evictWhile((oldest) => now >= oldest.expiresAt);
    return entry;
  }

  /** Charges the entry with the answer, in place of the one before. Gives the answer back. */
  private hold(entry: Entry, principals: Principals, place: number, answer: Answer): Answer {
    const grants = answer instanceof Grants ? answer : undefined;
    const { held } = entry;
    this.charge(grants, 1);
    this.charge(held ? held[place] : grants, -1);
    if (!held) return answer;
    held[place] = grants;
    if (!entry.names && grants?.sources.some(({ role }) => role === undefined)) {
      entry.names = principals.all();
      for (const name of entry.names)
        this.owners.set(name, (this.owners.get(name) ?? new Set<string>()).add(entry.key));
    }
    if (this.isFull) this.makeRoom(entry, principals);
    return answer;
  }

  private get isFull(): boolean {
    return this.bytes + this.shared.bytes > this.settings.maxBytes;
  }

  private makeRoom({ key, held }: Entry, principals: Principals): void {
    const { maxBytes } = this.settings;
    const grants = held!.filter((each) => each !== undefined);
    const lists = new Set(
      grants.flatMap(({ sources }) => sources.flatMap(({ list }) => list ?? [])),
    );
    const bytes = [...grants, ...lists].reduce((sum, each) => sum + each.bytes, bytesOfKey(key));
    // It could not stay even if it pushed out everyone else.
    if (bytes > maxBytes) {
      this.entries.delete(key);
      this.warnOfSize(principals, bytes);
    }
    this.evictWhile(() => this.isFull);
  }

  private warnOfSize({ primary }: Principals, bytes: number): void {
    if (performance.now() - this.warnedAt < WARNING_INTERVAL) return;
    this.warnedAt = performance.now();
    this.log.warn(
      `The grants of ${quote(primary)}, with those of its roles, take about ${bytes} bytes. That is more than "cache.maxBytes" (${this.settings.maxBytes}), so they are loaded again for each request. Raise that option.`,
    );
  }

  private evictWhile(isDue: (oldest: Entry) => boolean): void {
    for (;;) {
      const [oldest] = this.entries.rvalues();
      if (!oldest || !isDue(oldest)) return;
      this.entries.delete(oldest.key);
    }
  }

  private release(entry: Entry): void {
    const { key, held, names = [] } = entry;
    if (!held) return;
    entry.held = undefined;
    this.bytes -= bytesOfKey(key);
    for (const grants of held) this.charge(grants, -1);
    for (const name of names) {
      const keys = this.owners.get(name)!;
      if (keys.delete(key) && keys.size === 0) this.owners.delete(name);
    }
  }

  private charge(grants: Grants | undefined, sign: 1 | -1): void {
    if (!grants) return;
    this.bytes += sign * grants.bytes;
    for (const { list } of grants.sources)
      if (list) this.shared[sign === 1 ? 'hold' : 'release'](list);
  }
}

function bytesOfKey(key: string): number {
  return ENTRY_BYTES + 4 * key.length;
}
