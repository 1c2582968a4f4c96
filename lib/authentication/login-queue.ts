import { BusyError, isBusyError, isUnavailableError, quote } from '../errors.js';
import { FairQueue } from '../overload/fair-queue.js';
import { describeNetwork, networkOf } from './network.js';
import type { Log } from '../foundation/reporter.js';
import { hashesAtOnce } from '../passwords/hash-threads.js';
import type { PasswordService } from '../passwords/password-service.js';

/** Who sent a login. */
export interface LoginClient {
  readonly address: string;
  /** The secret by which a browser shows that it has logged in before. */
  readonly browser: string | undefined;
  /** Whether nobody needs the result any more. */
  readonly hasLeft: () => boolean;
}

/** Runs one hash of a login when its turn comes. Rejects with a `BusyError` if it never does. */
export type InTurn = <T>(hash: () => Promise<T>) => Promise<T>;

export interface LoginQueueOptions {
  /** How many logins from one address are checked at once. Default: 64. */
  maxActive?: number;
  /** How many more from that address may wait. The next gets 503. Default: 256. */
  maxWaiting?: number;
}

/** How many logins of all addresses together may be active, and how many may wait. */
const IN_ALL = 1024;
const SHORTEST_TIMEOUT = 5000;

/** All that a login waits for: a place among those of its address, its account's turn, and a hash. */
export class LoginQueue {
  private readonly addresses: FairQueue;
  // These two need no bound of their own, since only a login that has a place comes to them.
  private readonly accounts: FairQueue;
  private readonly hashes: FairQueue;

  constructor(
    { maxActive = 64, maxWaiting = 256 }: LoginQueueOptions,
    private readonly realmTimeout: number,
    private readonly passwords: PasswordService,
    log: Log,
  ) {
    const timeout = Math.max(realmTimeout, SHORTEST_TIMEOUT);
    const warn = ({ message }: BusyError, network: string): void =>
      log.warn(
        `A login from ${quote(describeNetwork(network))} got 503. ${message} If that is a proxy's address, have the adapter trust the proxy. If the load is real, see the option "loginQueue".`,
      );
    const limits = {
      active: Math.max(IN_ALL, 2 * maxActive),
      activePerKey: maxActive,
      waiting: Math.max(IN_ALL, 2 * maxWaiting),
      waitingPerKey: maxWaiting,
      timeout,
    };
    this.addresses = new FairQueue('logins', limits, warn);
    this.accounts = new FairQueue('logins of one account', { activePerKey: 1, timeout }, (error) =>
      log.warn(`A login got 503. ${error.message} Have that client log in once, for a session.`),
    );
    this.hashes = new FairQueue('password checks', { active: hashesAtOnce(), timeout }, (error) =>
      log.warn(`A login got 503. ${error.message} More logins come than this instance can hash.`),
    );
  }

  /**
   * Logins with the same `account` run one after another. The throttle counts an attempt before it
   * knows the result, and would otherwise take a burst of good logins for failures.
   */
  async run<T>(
    { address, hasLeft }: LoginClient,
    account: string | undefined,
    check: () => Promise<T>,
  ): Promise<T> {
    const network = networkOf(address);
    const checkOrRefuseOthers = async (): Promise<T> => {
      const startedAt = performance.now();
      try {
        return await check();
      } catch (error) {
        // If a realm hangs, each login that waits behind this one would hang as long in its turn.
        const wasSlow = performance.now() - startedAt >= this.realmTimeout / 2;
        if (wasSlow && isUnavailableError(error) && !isBusyError(error)) {
          const refusal = new BusyError('A realm did not answer the login ahead of this one.');
          this.addresses.refuse(network, refusal);
          if (account !== undefined) this.accounts.refuse(account, refusal);
        }
        throw error;
      }
    };
    const inPlace =
      account === undefined
        ? checkOrRefuseOthers
        : async (): Promise<T> => this.accounts.run(account, checkOrRefuseOthers, hasLeft);
    return this.addresses.run(network, inPlace, hasLeft);
  }

  hashesOf({ address, hasLeft }: LoginClient): InTurn {
    return async (hash) =>
      this.hashes.run(networkOf(address), () => this.passwords.forLogin(hash), hasLeft);
  }
}
