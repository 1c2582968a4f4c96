import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf, UnavailableError } from '../errors.js';
import type { Log } from '../foundation/reporter.js';
import { Connection } from './connection.js';
import type { Driver } from './driver.js';

const HEARTBEAT = 500;
const FIRST_RETRY = 50;
const SLOWEST_RETRY = 1000;
const MAX_UNANSWERED = 20_000;
/** What only a server in cluster mode says. */
const CLUSTER_ERROR = /\b(?:CROSSSLOT|MOVED|CLUSTERDOWN)\b|in cluster mode/;

export interface LinkWatcher {
  /** Opens a new connection. */
  connect(connection: Connection): Promise<void>;
  /** Runs on each heartbeat. If it rejects, the connection is replaced. */
  check(connection: Connection): Promise<void>;
  lost(): void;
}

/** Keeps a connection to Redis that is known to work, and fails at once while there is none. */
export class Link {
  private readonly closing = new AbortController();
  private readonly underWay = new Set<Promise<unknown>>();
  private connection: Connection | undefined;
  private state: 'starting' | 'up' | 'down' | 'cluster' = 'starting';
  private running: Promise<void> | undefined;

  constructor(
    private readonly driver: Driver,
    private readonly watcher: LinkWatcher,
    private readonly log: Log,
  ) {}

  /** Resolves when the first attempt has worked or failed. */
  start(): Promise<void> {
    return new Promise((resolve) => {
      this.running = this.keepConnected(resolve);
    });
  }

  async use<T>(work: (connection: Connection) => Promise<T>): Promise<T> {
    if (this.closing.signal.aborted) throw new UnavailableError('The Redis backend is closed.');
    if (this.state !== 'up') throw new UnavailableError('Redis is unavailable.');
    if (this.connection!.unanswered >= MAX_UNANSWERED)
      throw new UnavailableError(`${MAX_UNANSWERED} commands are waiting for Redis already.`);
    const result = work(this.connection!);
    this.underWay.add(result);
    try {
      return await result;
    } finally {
      this.underWay.delete(result);
    }
  }

  /** A logout or a notice that is on its way still gets its time. */
  async close(): Promise<void> {
    this.closing.abort();
    await Promise.allSettled(this.underWay);
    this.connection?.end(new Error('the backend is closed'));
    await this.running;
  }

  private async keepConnected(attempted: () => void): Promise<void> {
    const { signal } = this.closing;
    let pause = FIRST_RETRY;
    while (!signal.aborted) {
      try {
        const connection = (this.connection = new Connection(this.driver));
        await this.watcher.connect(connection);
        for (;;) {
          const sentAt = performance.now();
          await Promise.all([connection.readClock(), this.watcher.check(connection)]);
          this.markUp();
          attempted();
          pause = FIRST_RETRY;
          // A heartbeat that was held up has earned little trust, so the next follows sooner.
          await rest(Math.max(0, sentAt + HEARTBEAT - performance.now()), connection.signal);
        }
      } catch (error) {
        this.connection?.end(error);
        this.watcher.lost();
        if (!signal.aborted) this.markDown(error);
        attempted();
      }
      // At random, so that the instances do not all come back in the same millisecond.
      await rest(pause * (0.5 + Math.random() / 2), signal);
      pause = Math.min(pause * 2, SLOWEST_RETRY);
    }
  }

  private markUp(): void {
    if (this.state === 'down' || this.state === 'cluster')
      this.log.log('Redis is available again.');
    this.state = 'up';
  }

  private markDown(error: unknown): void {
    if (this.state !== 'cluster' && CLUSTER_ERROR.test(messageOf(error))) {
      this.state = 'cluster';
      this.log.error(
        `${messageOf(error)} That server is in cluster mode, where a session and its indexes cannot be changed in one step. Waiting will not help: give redisBackend a server with cluster mode disabled. Until then, requests that need a session get 503, and grants are not cached.`,
      );
    }
    if (this.state === 'down' || this.state === 'cluster') return;
    this.state = 'down';
    this.log.warn(
      `${messageOf(error)} Until it is back, requests that need a session get 503, and grants are not cached. Reconnecting in the background.`,
    );
  }
}

function rest(milliseconds: number, signal: AbortSignal): Promise<void> {
  return sleep(milliseconds, undefined, { signal }).catch(() => undefined);
}
