import {
  isAuthenticationError,
  isBusyError,
  messageOf,
  quote,
  UnavailableError,
} from '../errors.js';
import { DEFAULT_REALM_TIMEOUT, withDeadline } from '../overload/deadline.js';
import { FairQueue } from '../overload/fair-queue.js';
import { Connection, hasResult, RESULT } from './connection.js';
import type { LdapRealmOptions } from './options.js';

const MAX_CONNECTIONS = 64;
const MAX_WAITING = 10_000;
/** It gives up this long before the module would, so that the log names the server. */
const MARGIN = 10;

/** Gives each piece of work a connection of its own, so that no user's bind outlives their login. */
export class Directory {
  timeout = DEFAULT_REALM_TIMEOUT;
  readonly urls: readonly URL[];
  /** It needs no time-out, since all who are ahead began earlier and have the same time. */
  private readonly queue = new FairQueue('calls', {
    active: MAX_CONNECTIONS,
    waiting: MAX_WAITING,
  });

  constructor(private readonly options: LdapRealmOptions) {
    this.urls = [options.url].flat().map((url) => new URL(url));
  }

  async use<T>(work: (connection: Connection) => Promise<T>): Promise<T> {
    const deadline = performance.now() + this.timeout;
    try {
      const isTooLate = (): boolean => performance.now() >= deadline;
      return await this.queue.run('', () => this.tryEach(deadline, work), isTooLate);
    } catch (error) {
      // To a login this is the realm's failure, so that another realm may still accept it.
      if (!isBusyError(error)) throw error;
      throw new UnavailableError(`All ${MAX_CONNECTIONS} connections to the directory are in use.`);
    }
  }

  /** Tries each server in turn, until one has done the work or has refused the login. */
  private async tryEach<T>(
    deadline: number,
    work: (connection: Connection) => Promise<T>,
  ): Promise<T> {
    const failures: string[] = [];
    for (const [place, url] of this.urls.entries()) {
      // A frozen server must leave time for those behind it.
      const share = Math.ceil((deadline - performance.now()) / (this.urls.length - place));
      try {
        return await this.attempt(url, Math.max(1, share - MARGIN), work);
      } catch (error) {
        if (isAuthenticationError(error)) throw error;
        failures.push(`${url.href}: ${describeFailure(error)}`);
      }
    }
    throw new UnavailableError(failures.join('; '));
  }

  private async attempt<T>(
    url: URL,
    milliseconds: number,
    work: (connection: Connection) => Promise<T>,
  ): Promise<T> {
    const connection = new Connection(url, this.options);
    try {
      const working = connection.open().then(() => work(connection));
      return await withDeadline(working, milliseconds, 'It');
    } finally {
      connection.close();
    }
  }
}

export function searchFailure(base: string, error: unknown): Error {
  const advice = hasResult(error, RESULT.noSuchObject)
    ? '. That base does not exist, or may not be seen'
    : '';
  return new Error(`the search under ${quote(base)} failed: ${describeFailure(error)}${advice}`);
}

/** A result's own text may be no more than its number, and a failed connection's may be empty. */
export function describeFailure(error: unknown): string {
  const { name, code } = error as { name: string; code?: unknown };
  if (typeof code === 'number') return `${name} (${messageOf(error).trim()})`;
  return messageOf(error) || String(code);
}
