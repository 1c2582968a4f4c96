import { AsyncLocalStorage } from 'node:async_hooks';
import type { Principals } from '../identity/principals.js';

interface Revocation {
  readonly mark: number;
  readonly time: number;
}

/** Tells a login what others revoke while it is made. Its own realm may sync roles, and invalidate. */
export interface LoginWatch {
  /** What `work` revokes is the login's own doing. */
  asOwn<T>(work: () => T): T;
  wasOvertaken(principals: Principals): boolean;
  end(): void;
}

const MAX_PRINCIPALS = 10_000;

/**
 * The log of invalidations. Whoever caches something notes `mark` before loading it, and asks
 * `since` before using it. So an invalidation needs no list of keys, and beats a load under way.
 */
export class Revocations {
  mark = 0;
  private everyone: Revocation = { mark: 0, time: -Infinity };
  private readonly byPrincipal = new Map<string, Revocation>();
  private trustedUntil = Infinity;
  private readonly listeners: ((principal: string | undefined) => void)[] = [];
  /** A log for each login under way, and the one whose realms are running. */
  private readonly logins = new Set<Revocations>();
  private running: AsyncLocalStorage<Revocations> | undefined;

  /** For freeing memory early. Whether something still holds is for `since` to say. */
  listen(listener: (principal: string | undefined) => void): void {
    this.listeners.push(listener);
  }

  /** Without a principal, revokes everyone. */
  revoke(principal: string | undefined): void {
    this.repeat(principal);
    const own = this.running?.getStore();
    for (const log of this.logins) if (log !== own) log.revoke(principal);
  }

  /** For a revocation of this instance's that comes back from the backend. It overtakes no login. */
  repeat(principal: string | undefined): void {
    const revocation = { mark: ++this.mark, time: performance.now() };
    if (principal !== undefined && this.byPrincipal.size < MAX_PRINCIPALS) {
      this.byPrincipal.set(principal, revocation);
    } else {
      this.everyone = revocation;
      this.byPrincipal.clear();
    }
    for (const listener of this.listeners) listener(principal);
  }

  since(mark: number, principals: Principals): boolean {
    return mark !== this.mark && this.latest(principals).mark > mark;
  }

  watchLogin(): LoginWatch {
    const others = new Revocations();
    const running = (this.running ??= new AsyncLocalStorage());
    this.logins.add(others);
    return {
      asOwn: (work) => running.run(others, work),
      wasOvertaken: (principals) => others.since(0, principals),
      end: () => {
        this.logins.delete(others);
        // While it is on, every promise of the process is slower.
        if (this.logins.size === 0) running.disable();
      },
    };
  }

  within(milliseconds: number, principals: Principals): boolean {
    return performance.now() - this.latest(principals).time < milliseconds;
  }

  trustUntil(time: number): void {
    this.trustedUntil = time;
  }

  /** False while another instance may have revoked something that this log lacks. */
  get isComplete(): boolean {
    return this.trustedUntil === Infinity || performance.now() < this.trustedUntil;
  }

  private latest(principals: Principals): Revocation {
    let latest = this.byPrincipal.get(principals.primary) ?? this.everyone;
    for (const [, principal] of principals.byRealm) {
      const revocation = this.byPrincipal.get(principal);
      if (revocation && revocation.mark > latest.mark) latest = revocation;
    }
    return latest;
  }
}
