import type { Principals } from '../identity/principals.js';
import type { Guesses } from '../realms/realm.js';
import type { LoginLimiter } from './login-limiter.js';
import { keyOf } from './login-throttle.js';

/**
 * The counts of one call of `verify`. They are the account's and its secret's, so neither a new address nor
 * a new login gives more guesses. An attempt is counted first, and given back only if it was right.
 */
export class GuessCounts implements Guesses {
  /** Above 0 once a count has turned out to be used up: the milliseconds to wait. */
  wait = 0;
  readonly #limiter: LoginLimiter;
  readonly #keys: string[] = [];

  constructor(limiter: LoginLimiter) {
    this.#limiter = limiter;
  }

  /** By the exact principal, since "ALICE" may be an account that a stranger has made to lock "alice" out. */
  async countForAccount({ primary, tenant }: Principals, isPassword: boolean): Promise<void> {
    // Passwords have a count of their own, so that typing one wrongly uses up no guesses at a code.
    await this.#take(keyOf(primary, tenant, 'factor', isPassword ? 'password' : 'code'));
  }

  readonly countFor = async (secret: string): Promise<void> => {
    await this.#take(keyOf('factor', String(secret)));
    if (this.wait > 0) throw new Error('There have been too many guesses.');
  };

  async giveBack(): Promise<void> {
    await Promise.all(this.#keys.map((key) => this.#limiter.giveBack(key)));
  }

  async #take(key: string): Promise<void> {
    // Two realms may check one guess against the same secret.
    if (this.#keys.includes(key)) return;
    const wait = await this.#limiter.take(key);
    if (wait === 0) this.#keys.push(key);
    this.wait = Math.max(this.wait, wait);
  }
}
