import { hash, randomBytes } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import type { Revocations } from '../authorization/revocations.js';
import type { MaybePromise } from '../foundation/maybe-promise.js';
import type { Login } from '../identity/login.js';
import { UsernamePasswordToken } from '../realms/tokens.js';
import { isFailure, type LoginDesk, type LoginResult } from './login-desk.js';
import { attemptKey } from './login-throttle.js';

interface Check {
  readonly attempt: string;
  readonly mark: number;
  readonly result: Promise<LoginResult>;
  login?: Login;
}

const BASE64 = /^[A-Za-z0-9+/]+={0,2}$/;
const MAX_CHECKS = 10_000;

/**
 * Basic sends its password with every request, and a password hash is slow on purpose. So a
 * successful check is remembered for `window` milliseconds, under a keyed hash of the credentials.
 */
export class BasicLogins {
  private readonly secret = randomBytes(32).toString('base64');
  private readonly checks: LRUCache<string, Check>;
  /** The latest check of each account from each address. */
  private readonly latest = new Map<string, string>();

  constructor(
    private readonly desk: LoginDesk,
    private readonly window: number,
    private readonly revocations: Revocations,
  ) {
    this.checks = new LRUCache({
      maxSize: MAX_CHECKS,
      sizeCalculation: () => 1,
      dispose: ({ attempt }) => this.latest.delete(attempt),
    });
  }

  /** `encoded` is what follows "Basic " in the header. */
  attempt(encoded: string, tenant: string | undefined, address: string): MaybePromise<LoginResult> {
    // SHA-3 under a secret prefix is a sound keyed hash, and takes one call where HMAC takes an object.
    const key = hash('sha3-256', `${this.secret}${encoded}\n${address}\n${tenant ?? ''}`, 'base64');
    const known = this.checks.get(key);
    if (known && this.isUsable(known)) return known.login ?? known.result;

    const token = decode(encoded);
    if (!token) return { reason: 'incorrect-credentials' };
    token.tenant = tenant;
    const check: Check = {
      attempt: attemptKey(token.username, tenant, address),
      mark: this.revocations.mark,
      result: this.desk.attempt(token, 'basic', address),
    };
    // A guess drops the remembered password, or that would still pass while guesses are throttled.
    this.checks.delete(this.latest.get(check.attempt) ?? key);
    this.checks.set(key, check);
    this.latest.set(check.attempt, key);

    const forget = (): void => {
      if (this.checks.peek(key) === check) this.checks.delete(key);
    };
    check.result.then((result) => (isFailure(result) ? forget() : (check.login = result)), forget);
    return check.result;
  }

  private isUsable({ login, mark }: Check): boolean {
    if (!this.revocations.isComplete) return false;
    // Parallel requests share a check under way, unless something was invalidated since it began.
    if (!login) return mark === this.revocations.mark;
    const now = Date.now();
    const provedAt = login.provedAt!;
    return (
      now >= provedAt &&
      now < Math.min(provedAt + this.window, login.expiresAt ?? Infinity) &&
      !this.revocations.since(mark, login.principals)
    );
  }
}

function decode(encoded: string): UsernamePasswordToken | undefined {
  if (!BASE64.test(encoded)) return undefined;
  const text = Buffer.from(encoded, 'base64').toString('utf8');
  const colon = text.indexOf(':');
  return colon === -1
    ? undefined
    : new UsernamePasswordToken(text.slice(0, colon), text.slice(colon + 1));
}
