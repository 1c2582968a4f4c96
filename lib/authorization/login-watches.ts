import { AsyncLocalStorage } from 'node:async_hooks';
import { LRUCache } from 'lru-cache';
import type { Principals } from '../identity/principals.js';
import { nameOfTenant, namesOf, type Revoked } from './revoked.js';

/** Tells a login what others revoke while it is made. Its own realm may sync roles, and invalidate. */
export interface LoginWatch {
  /** What `work` revokes is the login's own doing. */
  asOwn<T>(work: () => T): T;
  wasOvertaken(principals: Principals): boolean;
  end(): void;
}

/** The last revocation of a principal. A watch is known by its number, and 0 is none. */
interface Last {
  readonly mark: number;
  /** The watch whose realms made it. */
  readonly by: number;
  /** For that watch: the mark of the last one that it did not make. */
  readonly markOfOthers: number;
}

const MAX_PRINCIPALS = 10_000;
const NEVER: Last = { mark: 0, by: 0, markOfOthers: 0 };

/** One log for all the logins under way, so that its size does not grow with their number. */
export class LoginWatches {
  private readonly running = new AsyncLocalStorage<number>();
  private everyone = NEVER;
  /** The mark of the last revocation that was dropped for lack of room. It may have been anyone's. */
  private forgotten = 0;
  private readonly byPrincipal = new LRUCache<string, Last>({
    maxSize: MAX_PRINCIPALS,
    sizeCalculation: () => 1,
    dispose: ({ mark }, _, reason) => {
      if (reason === 'evict') this.forgotten = mark;
    },
  });
  private started = 0;
  private readonly open = new Set<number>();

  note(revoked: Revoked, mark: number): void {
    if (this.open.size === 0) return;
    const by = this.running.getStore() ?? 0;
    const after = (last: Last): Last => ({ mark, by, markOfOthers: markFor(by, last) });
    if (revoked === undefined) this.everyone = after(this.everyone);
    else for (const name of namesOf(revoked)) this.byPrincipal.set(name, after(this.lastOf(name)));
  }

  /** Watches for the revocations after `mark`. */
  start(mark: number): LoginWatch {
    const watch = ++this.started;
    this.open.add(watch);
    return {
      asOwn: (work) => this.running.run(watch, work),
      wasOvertaken: (principals) =>
        this.forgotten > mark ||
        [undefined, nameOfTenant(principals), ...principals.all()].some(
          (each) => markFor(watch, this.lastOf(each)) > mark,
        ),
      end: () => {
        // While it is on, every promise of the process is slower.
        if (this.open.delete(watch) && this.open.size === 0) this.running.disable();
      },
    };
  }

  private lastOf(principal: string | undefined): Last {
    return principal === undefined ? this.everyone : (this.byPrincipal.peek(principal) ?? NEVER);
  }
}

function markFor(watch: number, { mark, by, markOfOthers }: Last): number {
  return by === watch ? markOfOthers : mark;
}
