import { isAuthenticationError, messageOf, UnavailableError } from '../errors.js';
import { withDeadline } from '../foundation/deadline.js';
import { DEFAULT_REALM_TIMEOUT } from '../realms/realm.js';
import { Connection } from './connection.js';
import type { LdapRealmOptions } from './options.js';

const MAX_CONNECTIONS = 64;

/** Gives each piece of work a connection of its own, so that no user's bind outlives their login. */
export class Directory {
  timeout = DEFAULT_REALM_TIMEOUT;
  readonly urls: readonly URL[];
  private open = 0;
  private readonly waiting = new Set<() => void>();

  constructor(private readonly options: LdapRealmOptions) {
    this.urls = [options.url].flat().map((url) => new URL(url));
  }

  /** Tries each server in turn, until one has done the work or has refused the login. */
  async use<T>(work: (connection: Connection) => Promise<T>): Promise<T> {
    const deadline = performance.now() + this.timeout;
    await this.takeTurn();
    try {
      const failures: string[] = [];
      for (const [place, url] of this.urls.entries()) {
        // A frozen server must leave time for those behind it.
        const share = Math.ceil((deadline - performance.now()) / (this.urls.length - place));
        try {
          return await this.attempt(url, Math.max(1, share - 5), work);
        } catch (error) {
          if (isAuthenticationError(error)) throw error;
          failures.push(`${url.href}: ${describeFailure(error)}`);
        }
      }
      throw new UnavailableError(failures.join('; '));
    } finally {
      this.endTurn();
    }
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

  /** The wait has an end, since all who are ahead began earlier and have the same time. */
  private async takeTurn(): Promise<void> {
    if (this.open < MAX_CONNECTIONS) this.open++;
    else await new Promise<void>((resolve) => this.waiting.add(resolve));
  }

  private endTurn(): void {
    const [next] = this.waiting;
    if (next && this.waiting.delete(next)) next();
    else this.open--;
  }
}

/** A result's own text may be no more than its number, and a failed connection's may be empty. */
export function describeFailure(error: unknown): string {
  const { name, code } = error as { name: string; code?: unknown };
  if (typeof code === 'number') return `${name} (${messageOf(error).trim()})`;
  return messageOf(error) || String(code);
}
