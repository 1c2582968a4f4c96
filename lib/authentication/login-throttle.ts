import { hash } from 'node:crypto';
import { isIPv4, isIPv6 } from 'node:net';
import { foldName } from '../foundation/fold-name.js';
import type { LoginLimiter } from './login-limiter.js';

/** Who is trying which account. */
export function attemptKey(username: string, tenant: string | undefined, address: string): string {
  const account = foldName(username);
  return hash('sha256', JSON.stringify([account, tenant, networkOf(address)]), 'base64url');
}

/** One IPv6 client holds a whole /64, and could otherwise use a new address for each guess. */
function networkOf(address: string): string {
  // What is no address may differ with each request, so all of that counts as one client.
  if (!isIPv6(address)) return isIPv4(address) ? address : '';
  if (address.includes('.')) return address.slice(address.lastIndexOf(':') + 1);
  const [head = [], tail = []] = address.split('::').map((half) => (half ? half.split(':') : []));
  const zeros = new Array<string>(8 - head.length - tail.length).fill('0');
  return [...head, ...zeros, ...tail]
    .slice(0, 4)
    .map((group) => parseInt(group, 16))
    .join(':');
}

/** Limits the failed logins under one key. */
export class LoginThrottle {
  private readonly lastInLine = new Map<string, Promise<unknown>>();

  constructor(private readonly limiter: LoginLimiter) {}

  /**
   * Resolves to the result, or to the milliseconds to wait. Attempts under one key take turns,
   * so a burst of good ones is not counted as failures while they are under way.
   */
  run<Result extends object | string>(
    key: string,
    attempt: () => Promise<Result>,
    isFailure: (resultOrError: unknown) => boolean,
  ): Promise<Result | number> {
    const turn = (this.lastInLine.get(key) ?? Promise.resolve()).then(async () => {
      const wait = await this.limiter.take(key);
      if (wait > 0) return wait;
      let failed = false;
      try {
        const result = await attempt();
        failed = isFailure(result);
        return result;
      } catch (error) {
        failed = isFailure(error);
        throw error;
      } finally {
        if (!failed) await this.limiter.giveBack(key);
      }
    });
    const leave = (): void => {
      if (this.lastInLine.get(key) === done) this.lastInLine.delete(key);
    };
    const done: Promise<void> = turn.then(leave, leave);
    this.lastInLine.set(key, done);
    return turn;
  }
}
