import { BusyError, isBusyError, isUnavailableError, quote } from '../errors.js';
import { FairQueue } from '../overload/fair-queue.js';
import { queueOfStreams } from '../overload/stream-check.js';
import { describeNetwork, networkOf } from './network.js';
import type { Log } from '../foundation/reporter.js';
import { hashesAtOnce } from '../passwords/hash-threads.js';
import type { PasswordService } from '../passwords/password-service.js';

/** Who sent a login. */
export interface LoginClient {
  readonly address: string;
  /** The secret by which a browser shows that it has logged in before. */
  readonly browser: string | undefined;
  /** Whether an open stream or socket needs its password checked again. */
  readonly isStream: boolean;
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
  /** How many milliseconds a login may wait for its turn. Default: 30 000. */
  timeout?: number;
}

export interface LoginQueueSettings extends LoginQueueOptions {
  readonly realmTimeout: number;
  readonly maxAccountFailures: number | undefined;
}

/** How many logins of all addresses together may be active, and how many may wait. */
const IN_ALL = 1024;

/** All that a login waits for. "Queues" in docs/architecture.md lists the waits in their order. */
export class LoginQueue {
  private readonly streams: FairQueue;
  private readonly held: FairQueue;
  private readonly accounts: FairQueue;
  private readonly addresses: FairQueue;
  // These two need no bound of their own, since only a login that has a place comes to them.
  private readonly counts: FairQueue;
  private readonly hashes: FairQueue;
  private readonly realmTimeout: number;
  /** How many logins have had an answer. */
  private answered = 0;

  constructor(
    settings: LoginQueueSettings,
    private readonly passwords: PasswordService,
    log: Log,
  ) {
    const { maxActive = 64, maxWaiting = 256, timeout = 30_000, maxAccountFailures = 1 } = settings;
    this.realmTimeout = settings.realmTimeout;
    const waits = { waiting: Math.max(IN_ALL, 4 * maxWaiting), waitingPerKey: maxWaiting, timeout };
    const ofOneAccount = ({ message }: BusyError): void =>
      log.warn(
        `A login got 503. ${message} Have that client log in once and keep its session, or see the option "loginQueue".`,
      );
    const ofAddress =
      (advice: string) =>
      ({ message }: BusyError, network: string): void =>
        log.warn(`A login from ${quote(describeNetwork(network))} got 503. ${message} ${advice}`);

    const ofFullAddress = ofAddress(
      `If that is a proxy's address, have the adapter trust the proxy. If the load is real, see the option "loginQueue".`,
    );

    // After `invalidateAll` every stream asks at once. They must neither overflow the rest, nor fill it.
    this.streams = queueOfStreams(
      { active: 256, activePerKey: Math.ceil(maxActive / 2), waiting: 10_000, waitingPerKey: 2048 },
      log,
    );
    // Logins that wait for their account are not yet in the queue of their address, but count against it.
    this.held = new FairQueue(
      'logins',
      { activePerKey: maxActive + 2 * maxWaiting, waitingPerKey: 0 },
      ofFullAddress,
    );
    this.accounts = new FairQueue('repeated logins', { ...waits, activePerKey: 1 }, ofOneAccount);
    this.addresses = new FairQueue(
      'logins',
      { ...waits, active: Math.max(IN_ALL, 2 * maxActive), activePerKey: maxActive },
      ofFullAddress,
    );
    this.counts = new FairQueue(
      'logins of one account',
      { activePerKey: Math.ceil(maxAccountFailures / 10), timeout },
      ofOneAccount,
    );
    this.hashes = new FairQueue(
      'password checks',
      { active: hashesAtOnce(), timeout },
      ofAddress('More logins come than this instance can hash.'),
    );
  }

  /**
   * Logins with the same `account` run one after another. The throttle counts an attempt before it
   * knows the result, and would otherwise take a burst of good logins for failures.
   */
  async run<T>(
    client: LoginClient,
    account: string | undefined,
    check: () => Promise<T>,
  ): Promise<T> {
    const network = networkOf(client.address);
    const checkNow = async (): Promise<T> => {
      const { answered } = this;
      const result = await this.watchForHang(check, (refusal) => {
        if (account !== undefined) this.accounts.refuse(account, refusal);
        // If others were answered meanwhile, the realm hangs for this account alone.
        if (answered === this.answered) this.addresses.refuse(network, refusal);
      });
      this.answered++;
      return result;
    };
    const inPlace = async (): Promise<T> => this.addresses.run(network, checkNow, client.hasLeft);
    const inOrder = async (): Promise<T> =>
      this.held.run(network, () =>
        account === undefined ? inPlace() : this.accounts.run(account, inPlace, client.hasLeft),
      );
    return client.isStream ? this.streams.run(network, inOrder, client.hasLeft) : inOrder();
  }

  /**
   * The same for a count of `maxAccountFailures`, which many addresses and instances share. Each
   * instance counts a tenth of it ahead at most.
   */
  async underCount<T>(key: string, { hasLeft }: LoginClient, check: () => Promise<T>): Promise<T> {
    const refuseOthers = (refusal: BusyError): void => this.counts.refuse(key, refusal);
    return this.counts.run(key, () => this.watchForHang(check, refuseOthers), hasLeft);
  }

  hashesOf({ address, hasLeft }: LoginClient): InTurn {
    return async (hash) =>
      this.hashes.run(networkOf(address), () => this.passwords.forLogin(hash), hasLeft);
  }

  /** If a realm hangs, each login that waits behind this one would hang as long in its turn. */
  private async watchForHang<T>(
    check: () => Promise<T>,
    refuseOthers: (refusal: BusyError) => void,
  ): Promise<T> {
    const startedAt = performance.now();
    try {
      return await check();
    } catch (error) {
      const wasSlow = performance.now() - startedAt >= this.realmTimeout / 2;
      if (wasSlow && isUnavailableError(error) && !isBusyError(error))
        refuseOthers(new BusyError('A realm did not answer the login ahead of this one.'));
      throw error;
    }
  }
}
