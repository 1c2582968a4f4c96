import { startTimeout } from '../overload/deadline.js';
import type { Principals } from '../identity/principals.js';
import { LoginWatches, type LoginWatch } from './login-watches.js';
import { nameOfTenant, namesOf, type Revoked } from './revoked.js';

interface Revocation {
  readonly mark: number;
  readonly time: number;
}

const MAX_PRINCIPALS = 10_000;
const HEARTBEAT_TIMEOUT = 5000;

/**
 * The log of invalidations. Whoever caches something notes `mark` before loading it, and asks
 * `since` before using it. So an invalidation needs no list of keys, and beats a load under way.
 */
export class Revocations {
  mark = 0;
  private everyone: Revocation = { mark: 0, time: -Infinity };
  private readonly byPrincipal = new Map<string, Revocation>();
  /** Most apps revoke no tenant, and so need not look for one. */
  private hasTenants = false;
  private trustedUntil = Infinity;
  private readonly listeners: ((revoked: Revoked) => void)[] = [];
  private readonly logins = new LoginWatches();
  private heartbeat: { readonly heard: Promise<void>; readonly resolve: () => void } | undefined;

  /** For freeing memory early. Whether something still holds is for `since` to say. */
  listen(listener: (revoked: Revoked) => void): void {
    this.listeners.push(listener);
  }

  revoke(revoked: Revoked): void {
    this.repeat(revoked);
    this.logins.note(revoked, this.mark);
  }

  /** For a revocation of this instance's that comes back from the backend. It overtakes no login. */
  repeat(revoked: Revoked): void {
    const revocation = { mark: ++this.mark, time: performance.now() };
    if (revoked !== undefined && this.byPrincipal.size < MAX_PRINCIPALS) {
      for (const name of namesOf(revoked)) this.byPrincipal.set(name, revocation);
      this.hasTenants ||= typeof revoked === 'object';
    } else {
      this.everyone = revocation;
      this.byPrincipal.clear();
    }
    for (const listener of this.listeners) listener(revoked);
  }

  since(mark: number, principals: Principals): boolean {
    return mark !== this.mark && this.latest(principals).mark > mark;
  }

  watchLogin(): LoginWatch {
    return this.logins.start(this.mark);
  }

  within(milliseconds: number, principals: Principals): boolean {
    return performance.now() - this.latest(principals).time < milliseconds;
  }

  /** 0 says that the backend is lost. */
  trustUntil(time: number): void {
    // Heartbeats that are always too slow must not make each event wait for the next one.
    if (this.trustedUntil === 0 && time <= performance.now()) return;
    this.trustedUntil = time;
    if (!this.isHeartbeatLate) this.heartbeat?.resolve();
  }

  /**
   * After this process has been busy, the log is incomplete only because the backend's heartbeat is
   * late. Waiting for that is far cheaper than checking every password and stream anew. It resolves
   * when the log is complete or the backend is known to be lost, and gives no promise if that is so now.
   */
  untilHeard(): Promise<void> | undefined {
    if (!this.isHeartbeatLate) return undefined;
    if (!this.heartbeat) {
      let resolve!: () => void;
      const woken = new Promise<void>((wake) => (resolve = wake));
      const cancel = startTimeout(HEARTBEAT_TIMEOUT, () => this.trustUntil(0));
      const heard = woken.then(() => {
        cancel();
        this.heartbeat = undefined;
      });
      this.heartbeat = { heard, resolve };
    }
    return this.heartbeat.heard;
  }

  private get isHeartbeatLate(): boolean {
    return this.trustedUntil !== 0 && !this.isComplete;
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
    const ofTenant = this.hasTenants && this.byPrincipal.get(nameOfTenant(principals));
    return ofTenant && ofTenant.mark > latest.mark ? ofTenant : latest;
  }
}
