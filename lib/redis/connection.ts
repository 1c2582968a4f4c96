import { hash } from 'node:crypto';
import { messageOf, quote, UnavailableError } from '../errors.js';
import type { Client, Driver } from './driver.js';

const TIMEOUT = 1500;
/** For DNS, TLS and the handshake. No request waits for this. */
const CONNECT_TIMEOUT = 5000;

export interface Script {
  readonly source: string;
  readonly sha: string;
}

export function script(source: string): Script {
  return { source, sha: hash('sha1', source) };
}

/**
 * One socket for commands and one for notices, which live and die together. The first error or
 * time-out on either ends both for good, so nothing is ever queued, resent or silently resumed.
 */
export class Connection {
  private readonly ending = new AbortController();
  private readonly commands: Client;
  private readonly subscriber: Client;
  /** The server's clock less `performance.now()`. */
  private clockOffset = -Infinity;

  constructor(driver: Driver) {
    const setup = { signal: this.signal, onError: (error: unknown): void => this.end(error) };
    this.commands = driver.createClient(setup);
    this.subscriber = driver.createClient(setup);
  }

  /** Aborts when the connection ends, with an `UnavailableError` as its reason. */
  get signal(): AbortSignal {
    return this.ending.signal;
  }

  /** When a command that is sent now will be given up on, by the server's clock. */
  get deadline(): number {
    return Math.floor(performance.now() + this.clockOffset + TIMEOUT);
  }

  async open(channel: string, listener: (message: string) => void): Promise<void> {
    await this.within(async () => {
      await Promise.all([this.commands.connect(), this.subscriber.connect()]);
      await this.subscriber.subscribe(channel, listener);
    }, CONNECT_TIMEOUT);
  }

  send(command: readonly string[]): Promise<unknown> {
    return this.within(() => this.commands.send(command));
  }

  run({ source, sha }: Script, keys: readonly string[], args: readonly string[]): Promise<unknown> {
    const rest = [String(keys.length), ...keys, ...args];
    return this.within(() =>
      this.commands.send(['EVALSHA', sha, ...rest]).catch((error: unknown) => {
        if (!messageOf(error).startsWith('NOSCRIPT')) throw error;
        return this.commands.send(['EVAL', source, ...rest]);
      }),
    );
  }

  /** Resolves once the listener has had every message that was published before this call. */
  async drainMessages(): Promise<void> {
    await this.within(() => this.subscriber.send(['PING']));
  }

  async readClock(): Promise<void> {
    const sentAt = performance.now();
    const [seconds, microseconds] = (await this.send(['TIME'])) as [string, string];
    const time = Number(seconds) * 1000 + Number(microseconds) / 1000;
    // It was read between sending and now. An earlier reading that fits those bounds is the sharper.
    const atLeast = Math.max(this.clockOffset, time - performance.now());
    this.clockOffset = Math.min(atLeast, time - sentAt);
  }

  end(reason: unknown): void {
    if (this.signal.aborted) return;
    this.ending.abort(this.unavailable(reason));
    this.commands.destroy();
    this.subscriber.destroy();
  }

  private within<T>(work: () => Promise<T>, timeout = TIMEOUT): Promise<T> {
    return new Promise((resolve, reject) => {
      this.signal.throwIfAborted();
      let isSettled = false;
      const giveUp = (): void => {
        if (isSettled) return;
        this.end(new Error(`no answer within ${timeout} ms`));
        reject(this.signal.reason as Error);
      };
      // If this process was the slow one, the answer is waiting, and is read before an immediate.
      const timer = setTimeout(() => setImmediate(giveUp), timeout);
      void work()
        .then(resolve, (error) => reject((this.signal.reason as Error) ?? this.unavailable(error)))
        .finally(() => {
          isSettled = true;
          clearTimeout(timer);
        });
    });
  }

  /** With no `cause`, and without the arguments that Redis repeats: they may hold the password. */
  private unavailable(error: unknown): UnavailableError {
    // A host with several addresses fails with an error that has a code and no message.
    const message = messageOf(error) || String((error as { code?: unknown }).code);
    return new UnavailableError(`Redis failed: ${quote(message.replace(/,? with args.*/s, ''))}.`);
  }
}
