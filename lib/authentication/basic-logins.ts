import { hash, randomBytes } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import type { Revocations } from '../authorization/revocations.js';
import { after, type MaybePromise } from '../foundation/maybe-promise.js';
import type { Login } from '../identity/login.js';
import { UsernamePasswordToken } from '../realms/tokens.js';
import { isFailure, type LoginDesk, type LoginResult } from './login-desk.js';
import type { LoginClient } from './login-queue.js';
import { attemptKey } from './login-throttle.js';

interface Check {
  readonly attempt: string;
  /** That of the revocations, when it began. */
  readonly mark: number;
  readonly result: Promise<LoginResult>;
  /** Those who wait for it. It is dropped only if all have left. */
  readonly clients: LoginClient[];
  login?: Login;
  isDropped?: boolean;
}

export interface BasicCredentials {
  /** What follows "Basic " in the header. */
  readonly encoded: string;
  readonly tenant: string | undefined;
  readonly address: string;
  /** Asked only if no remembered check serves. */
  client(): LoginClient;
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

  attempt(credentials: BasicCredentials): MaybePromise<LoginResult> {
    return after(this.revocations.untilHeard(), () => this.recallOrCheck(credentials));
  }

  private recallOrCheck(credentials: BasicCredentials): MaybePromise<LoginResult> {
    const { encoded, address, tenant = '' } = credentials;
    // SHA-3 under a secret prefix is a sound keyed hash, and takes one call where HMAC takes an object.
    const key = hash('sha3-256', `${this.secret}${encoded}\n${address}\n${tenant}`, 'base64');
    const known = this.checks.get(key);
    if (known && !known.login && !known.isDropped) return this.joinEarlier(known, key, credentials);
    return known?.login && this.isRecent(known.login) && this.isUnrevoked(known, known.login)
      ? known.login
      : this.begin(key, credentials);
  }

  /**
   * Parallel requests share the check that is under way. It began before this request, so it may miss
   * an invalidation in between. Whether that was this user's is known only once the check has ended.
   */
  private async joinEarlier(
    check: Check,
    key: string,
    credentials: BasicCredentials,
  ): Promise<LoginResult> {
    const { isComplete, mark } = this.revocations;
    const result = await join(check, credentials);
    if (isComplete && mark === check.mark) return result;
    if (!isFailure(result) && this.isUnrevoked(check, result)) return result;
    // Any other check began after this request came. All who have waited share it.
    const next = this.checks.get(key);
    return next && next !== check && !next.isDropped
      ? join(next, credentials)
      : this.begin(key, credentials);
  }

  private begin(key: string, credentials: BasicCredentials): MaybePromise<LoginResult> {
    const { encoded, tenant, address } = credentials;
    const token = decode(encoded);
    if (!token) return { reason: 'incorrect-credentials' };
    token.tenant = tenant;
    const first = credentials.client();
    const clients = [first];
    const attempt = attemptKey({ username: token.username, tenant }, address);
    const { mark } = this.revocations;
    const state = { attempt, mark, clients, isDropped: false };
    const hasLeft = (): boolean => (state.isDropped = clients.every((each) => each.hasLeft()));
    const result = this.desk.attempt(token, 'basic', { ...first, hasLeft });
    const check: Check = Object.assign(state, { result });
    // A guess drops the remembered password, or that would still pass while guesses are throttled.
    this.checks.delete(this.latest.get(attempt) ?? key);
    this.checks.set(key, check);
    this.latest.set(attempt, key);

    const settle = (outcome?: LoginResult): void => {
      // A remembered check must not keep their requests in memory.
      clients.length = 0;
      if (outcome && !isFailure(outcome)) check.login = outcome;
      else if (this.checks.peek(key) === check) this.checks.delete(key);
    };
    result.then(settle, () => settle());
    return result;
  }

  private isRecent({ provedAt = NaN, expiresAt = Infinity }: Login): boolean {
    const now = Date.now();
    return now >= provedAt && now < Math.min(provedAt + this.window, expiresAt);
  }

  private isUnrevoked({ mark }: Check, { principals }: Login): boolean {
    return this.revocations.isComplete && !this.revocations.since(mark, principals);
  }
}

function join({ clients, result }: Check, credentials: BasicCredentials): Promise<LoginResult> {
  clients.push(credentials.client());
  return result;
}

function decode(encoded: string): UsernamePasswordToken | undefined {
  if (!BASE64.test(encoded)) return undefined;
  const text = Buffer.from(encoded, 'base64').toString('utf8');
  const colon = text.indexOf(':');
  return colon === -1
    ? undefined
    : new UsernamePasswordToken(text.slice(0, colon), text.slice(colon + 1));
}
