import { hash } from 'node:crypto';
import { foldName } from '../foundation/fold-name.js';
import { networkOf } from './network.js';
import type { Account, KnownClients } from '../sessions/known-clients.js';
import type { LoginLimiter } from './login-limiter.js';
import type { LoginClient } from './login-queue.js';

/** Who is trying which account. */
export function attemptKey({ username, tenant }: Account, address: string): string {
  return keyOf(foldName(username), tenant, networkOf(address));
}

function keyOf(...parts: (string | undefined)[]): string {
  return hash('sha256', JSON.stringify(parts), 'base64url');
}

/** For `throttle.maxAccountFailures`. */
export interface AccountLimit {
  readonly limiter: LoginLimiter;
  readonly known: KnownClients;
}

/** Takes back a failure that was counted ahead. */
type GiveBack = () => Promise<unknown>;

/** Limits the failed logins for one account from one address, and if asked to, from all addresses. */
export class LoginThrottle {
  constructor(
    private readonly perAddress: LoginLimiter,
    private readonly perAccount: AccountLimit | undefined,
  ) {}

  /** Counts an attempt as a failure. Resolves to the milliseconds to wait if it may not go ahead. */
  async take(account: Account, client: LoginClient): Promise<GiveBack | number> {
    const ofAddress = await takeFrom(this.perAddress, attemptKey(account, client.address));
    if (typeof ofAddress === 'number' || !this.perAccount) return ofAddress;
    let ofAccount: GiveBack | number | undefined;
    try {
      const taken = (ofAccount = await takeForAccount(this.perAccount, account, client));
      return typeof taken === 'number' ? taken : () => Promise.all([ofAddress(), taken()]);
    } finally {
      if (typeof ofAccount !== 'function') await ofAddress();
    }
  }

  noteSuccess(account: Account, { address }: LoginClient): void {
    this.perAccount?.known.add(account, 'address', networkOf(address));
  }
}

/**
 * Anyone can use up the count that all clients share. A browser or an address from which the account
 * has logged in before then has a further count, which a stranger cannot reach.
 */
async function takeForAccount(
  { limiter, known }: AccountLimit,
  account: Account,
  { address, browser }: LoginClient,
): Promise<GiveBack | number> {
  const { username, tenant } = account;
  let taken = await takeFrom(limiter, keyOf(foldName(username), tenant, 'anyone'));
  for (const [kind, id] of [
    ['browser', browser],
    ['address', networkOf(address)],
  ] as const) {
    if (typeof taken !== 'number' || !id || !(await known.has(account, kind, id))) continue;
    // By the exact name, since "ALICE" may be an account that a stranger has made for the purpose.
    const further = await takeFrom(limiter, keyOf(username, tenant, kind));
    taken = typeof further === 'number' ? Math.min(taken, further) : further;
  }
  return taken;
}

async function takeFrom(limiter: LoginLimiter, key: string): Promise<GiveBack | number> {
  const wait = await limiter.take(key);
  return wait > 0 ? wait : () => limiter.giveBack(key);
}
