import { hash } from 'node:crypto';
import { foldName } from '../foundation/fold-name.js';
import type { Principals } from '../identity/principals.js';
import type { Account, KnownClients } from '../sessions/known-clients.js';
import type { LoginLimiter } from './login-limiter.js';
import type { LoginClient, LoginQueue } from './login-queue.js';
import { isFailedGuess } from './modular-realm-authenticator.js';
import { networkOf } from './network.js';

/** Who is trying which account. */
export function attemptKey({ username, tenant }: Account, address: string): string {
  return keyOf(foldName(username), tenant, networkOf(address));
}

export function keyOf(...parts: (string | undefined)[]): string {
  return hash('sha256', JSON.stringify(parts), 'base64url');
}

/** A check that has passed, and for whom. */
export interface Passed {
  readonly login: { readonly principals: Principals };
}

/** For `throttle.maxAccountFailures`. */
export interface AccountLimit {
  readonly limiter: LoginLimiter;
  readonly known: KnownClients;
  readonly queue: LoginQueue;
}

/** Limits the failed logins for one account from one address, and if asked to, from all addresses. */
export class LoginThrottle {
  constructor(
    private readonly perAddress: LoginLimiter,
    private readonly perAccount: AccountLimit | undefined,
  ) {}

  /** `check` gives a string for a failure. Resolves to its result, or to the milliseconds to wait. */
  run<Result extends Passed | string | number>(
    account: Account,
    client: LoginClient,
    check: () => Promise<Result>,
  ): Promise<Result | number> {
    return counted(this.perAddress, attemptKey(account, client.address), async () => {
      if (!this.perAccount) return check();
      const { limiter, known, queue } = this.perAccount;
      const key = await accountKey(known, account, client);
      const result = await queue.underCount(key, client, () => counted(limiter, key, check));
      if (typeof result === 'object')
        known.add(account, result.login.principals.primary, 'address', networkOf(client.address));
      return result;
    });
  }
}

/** An account has three counts. A stranger can use up only the one that is for anyone. */
async function accountKey(
  known: KnownClients,
  account: Account,
  { address, browser }: LoginClient,
): Promise<string> {
  const { username, tenant } = account;
  const [isKnownBrowser, isKnownAddress] = await Promise.all([
    known.has(account, 'browser', browser),
    known.has(account, 'address', networkOf(address)),
  ]);
  // By the exact name, since "ALICE" may be an account that a stranger has made for the purpose.
  if (isKnownBrowser) return keyOf(username, tenant, 'browser');
  if (isKnownAddress) return keyOf(username, tenant, 'address');
  return keyOf(foldName(username), tenant, 'anyone');
}

/** Counts the attempt before it is made, so that a burst gets no extra guesses. */
async function counted<Result>(
  limiter: LoginLimiter,
  key: string,
  check: () => Promise<Result>,
): Promise<Result | number> {
  const wait = await limiter.take(key);
  if (wait > 0) return wait;
  const result = await check().catch(async (error: unknown) => {
    if (!isFailedGuess(error)) await limiter.giveBack(key);
    throw error;
  });
  if (typeof result !== 'string') await limiter.giveBack(key);
  return result;
}
