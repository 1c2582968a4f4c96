import { timingSafeEqual } from 'node:crypto';
import { ConfigurationError, LimitExceededError } from '../errors.js';
import { FairQueue } from '../overload/fair-queue.js';
import {
  type Check,
  count,
  describeValue,
  func,
  must,
  oneOf,
  shape,
} from '../foundation/option-checks.js';
import { composeInput, type Account } from './digest-input.js';
import { loadArgon2, loadBcrypt } from './hash-packages.js';
import { hashesAtOnce } from './hash-threads.js';
import { IteratedDigester } from './iterated-digest.js';
import {
  ARGON2_LIMITS,
  type Argon2Cost,
  type Argon2Hash,
  DIGEST_BYTES,
  isWithinLimits,
  type LegacyDigest,
  MAX_ITERATIONS,
  parseStoredHash,
  type StoredHash,
} from './stored-hash.js';

export interface PasswordOptions {
  /** The cost of new hashes. Default: `memoryCost` 19 456 (KiB), `timeCost` 2, `parallelism` 1. */
  argon2?: Partial<Argon2Cost>;
  /** Accepts bare salted digests, as Shiro's `HashedCredentialsMatcher` reads them. */
  legacyDigest?: LegacyDigest;
}

export const MAX_PASSWORD_BYTES = 1024;
const BCRYPT_KEY_BYTES = 72;
/** In an app, clients decide how many calls come, as on a sign-up route. A script may make any number. */
const IN_AN_APP = { maxWaiting: 100_000, verifyTimeout: 30_000 };

// The library's own names for these are const enums, which isolated modules cannot import.
const ARGON2_VARIANTS = { d: 0, i: 1, id: 2 } as const;
const ARGON2_VERSIONS = { 16: 0, 19: 1 } as const;

export const checkPasswordOptions: Check = shape({
  argon2: (value, path) => {
    shape({ memoryCost: count, timeCost: count, parallelism: count })(value, path);
    if (!isWithinLimits(withDefaults(value as Partial<Argon2Cost>))) {
      throw new ConfigurationError(`The option "${path}" must keep to ${ARGON2_LIMITS}.`);
    }
  },
  legacyDigest: shape(
    {
      algorithm: oneOf(...Object.keys(DIGEST_BYTES)),
      iterations: must(
        `a whole number from 1 to ${MAX_ITERATIONS}`,
        (value) => Number.isInteger(value) && Number(value) >= 1 && Number(value) <= MAX_ITERATIONS,
      ),
      encoding: oneOf('hex', 'base64'),
      input: func,
    },
    ['algorithm'],
  ),
});

/** Makes argon2id hashes, and checks a password against those or against older kinds. */
export class PasswordService {
  private cost!: Argon2Cost;
  private legacyDigest: LegacyDigest | undefined;
  private readonly digester = new IteratedDigester();
  private queue!: FairQueue;
  /** Only `verify` has one: a request waits for it, while `hash` may be part of a long import. */
  private verifyTimeout!: number;
  /** Logins take turns with the app's own calls, so that an import does not hold them up. */
  private isForLogin = false;

  constructor(options?: PasswordOptions) {
    this.configure(options, { maxWaiting: Infinity, verifyTimeout: Infinity });
  }

  /**
   * The module's options come late, since the services behind `forRootAsync` may inject this.
   * @internal
   */
  configure(options: PasswordOptions = {}, limits = IN_AN_APP): void {
    checkPasswordOptions(options, 'passwords');
    this.cost = withDefaults(options.argon2);
    this.legacyDigest = options.legacyDigest && { ...options.legacyDigest };
    this.queue = new FairQueue('password hashes', {
      active: hashesAtOnce(),
      waitingPerKey: limits.maxWaiting,
    });
    this.verifyTimeout = limits.verifyTimeout;
  }

  /**
   * Marks the `hash` or `verify` that `call` begins as a login's.
   * @internal
   */
  forLogin<T>(call: () => T): T {
    this.isForLogin = true;
    try {
      return call();
    } finally {
      this.isForLogin = false;
    }
  }

  async hash(password: string): Promise<string> {
    if (typeof password !== 'string') {
      throw new TypeError(`A password must be a string, but it is ${describeValue(password)}.`);
    }
    if (isTooLong(password)) {
      throw new LimitExceededError(`A password may have ${MAX_PASSWORD_BYTES} bytes at most.`);
    }
    const options = { ...this.cost, algorithm: ARGON2_VARIANTS.id };
    return this.queue.run(this.isForLogin ? 'login' : 'hash', async () =>
      (await loadArgon2()).hash(Buffer.from(password), options),
    );
  }

  /**
   * Rejects with a `ConfigurationError` if `stored` cannot be read.
   * `salt` counts only for a bare digest, and `account` only for `legacyDigest.input`.
   */
  async verify(
    password: string,
    stored: string,
    salt?: string | Uint8Array | null,
    account?: Account,
  ): Promise<boolean> {
    if (typeof password !== 'string' || isTooLong(password)) return false;
    const hash = parseStoredHash(stored, this.legacyDigest, salt);
    const check = (): Promise<boolean> => this.matches(password, hash, salt, account);
    return this.queue.run(
      this.isForLogin ? 'login' : 'verify',
      check,
      undefined,
      this.verifyTimeout,
    );
  }

  private async matches(
    password: string,
    hash: StoredHash,
    salt: string | Uint8Array | null | undefined,
    account: Account | undefined,
  ): Promise<boolean> {
    const bytes = Buffer.from(password);
    switch (hash.kind) {
      case 'argon2':
        return timingSafeEqual(await argon2Digest(bytes, hash), hash.digest);
      case 'bcrypt': {
        const bcrypt = await loadBcrypt();
        // bcrypt repeats its key with a NUL between, so "a\0a" would pass for "a".
        return (await bcrypt.verify(bytes, hash.text)) && !bytes.includes(0);
      }
      case 'digest': {
        const input = hash.input
          ? composeInput(hash.input, password, salt ?? '', account)
          : Buffer.concat([hash.salt, bytes]);
        return timingSafeEqual(await this.digester.digest(input, hash), hash.digest);
      }
    }
  }

  /**
   * Whether `stored` is anything but an argon2id hash of at least the configured cost.
   * Pass the `password` that has just matched. bcrypt reads only 72 bytes, so one of that length
   * or more may not be the real password, and then the answer is `false`.
   */
  needsUpgrade(stored: string, password?: string): boolean {
    let hash;
    try {
      hash = parseStoredHash(stored);
    } catch {
      return true;
    }
    if (hash.kind === 'bcrypt') return Buffer.byteLength(password ?? '') < BCRYPT_KEY_BYTES;
    return (
      hash.kind !== 'argon2' ||
      !stored.startsWith('$argon2id$v=19$') ||
      hash.memoryCost < this.cost.memoryCost ||
      hash.memoryCost * hash.timeCost < this.cost.memoryCost * this.cost.timeCost
    );
  }
}

export function isTooLong(password: string): boolean {
  return password.length > MAX_PASSWORD_BYTES || Buffer.byteLength(password) > MAX_PASSWORD_BYTES;
}

/** The defaults are OWASP's recommendation for argon2id. */
function withDefaults(cost: Partial<Argon2Cost> = {}): Argon2Cost {
  const { memoryCost = 19_456, timeCost = 2, parallelism = 1 } = cost;
  return { memoryCost, timeCost, parallelism };
}

async function argon2Digest(password: Buffer, hash: Argon2Hash): Promise<Buffer> {
  const argon2 = await loadArgon2();
  return argon2.hashRaw(password, {
    algorithm: ARGON2_VARIANTS[hash.variant],
    version: ARGON2_VERSIONS[hash.version],
    memoryCost: hash.memoryCost,
    timeCost: hash.timeCost,
    parallelism: hash.parallelism,
    salt: hash.salt,
    outputLen: hash.digest.length,
  });
}
