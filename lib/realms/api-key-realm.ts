import { hash, randomBytes } from 'node:crypto';
import { types } from 'node:util';
import { ConfigurationError } from '../errors.js';
import { idText } from '../foundation/id-text.js';
import type { MaybePromise } from '../foundation/maybe-promise.js';
import {
  describeUnlessOnly,
  describeValue,
  func,
  shape,
  text,
  tokenHeader,
} from '../foundation/option-checks.js';
import { readOwner } from '../identity/key-owner.js';
import { hasExpired, type Login } from '../identity/login.js';
import type { NamedRealm } from './named-realms.js';
import type { PrincipalInput } from '../identity/principals.js';
import type { AuthenticationInfo, LimitTo, Realm } from './realm.js';
import { BearerToken, type AuthenticationToken } from './tokens.js';

/** What the app keeps about a key of `createApiKey()`, which knows nothing of its owner. */
export interface ApiKeyInfo {
  /** Its owner, whose grants it has. */
  principal: PrincipalInput;
  limitTo?: LimitTo | null;
  /** A date, or milliseconds since 1970. */
  expiresAt?: Date | number | null;
  /** It works in requests of this tenant only. */
  tenant?: string | null;
  /** They become `subject.attributes`, as to tell which key it was. */
  attributes?: Record<string, unknown>;
}

/** What the app keeps about a key of `createApiKey(subject)`. */
export interface OwnedKeyInfo extends Omit<ApiKeyInfo, 'principal' | 'tenant'> {
  /** As `createApiKey` gave it. */
  owner: string;
}

/** `Info` is what `find` gives: an `OwnedKeyInfo`, an `ApiKeyInfo`, or either. */
export interface ApiKeyRealmOptions<Info = ApiKeyInfo> {
  /** Asked for each request. Give nothing for a key that is unknown or revoked. */
  find(hash: string): MaybePromise<Info | null | undefined>;
  /** A header that is read on every route. Keys also come wherever a bearer token does. */
  header?: string;
  /** For keys that have no `owner`: the name of the realm that their principals belong to. */
  ownerRealm?: string;
  /** Default: `'ApiKeyRealm'`. */
  name?: string;
}

const PREFIX = 'shiro_key_';
/** For a key that has an `owner`. A release that would overlook the owner refuses this form. */
const OWNED = `${PREFIX}2_`;
const KEY = new RegExp(`^(?:${PREFIX}|${OWNED})[\\w-]{43}$`);
const FIELDS = ['owner', 'principal', 'limitTo', 'expiresAt', 'tenant', 'attributes'];

/** The key under which the realm's answer carries the login that made an API key. */
export const MAKER = Symbol.for('nestjs-shiro.key-maker');

export interface KeyAnswer extends AuthenticationInfo<PrincipalInput> {
  readonly [MAKER]?: Login | undefined;
}

const checkOptions = shape({ find: func, header: tokenHeader, ownerRealm: text, name: text }, [
  'find',
]);

export function newKey(hasOwner: boolean): { key: string; hash: string } {
  const key = (hasOwner ? OWNED : PREFIX) + randomBytes(32).toString('base64url');
  return { key, hash: hashKey(key) };
}

/** Whether the token is a key that was made with an `owner`, and must not count without it. */
export function needsOwner(token: AuthenticationToken): boolean {
  const key: unknown = (token as BearerToken).token;
  return typeof key === 'string' && key.length === OWNED.length + 43 && key.startsWith(OWNED);
}

/** Whether it is meant as one. It may still be garbled. */
export function isApiKey(value: unknown): boolean {
  return typeof value === 'string' && value.startsWith(PREFIX);
}

/** In hex, which a column that ignores case compares correctly. 256 random bits need no slow hash. */
function hashKey(key: string): string {
  return hash('sha256', key, 'hex');
}

/** A key that came in a header of its own, and so is only for the realms that name that header. */
export class KeyInHeader extends BearerToken {
  constructor(
    key: string,
    readonly header: string,
  ) {
    super(key);
  }
}

/** Logs in the keys of `createApiKey`. It grants nothing: the other realms do, for the key's owner. */
export class ApiKeyRealm implements Realm {
  readonly name: string;
  /** @internal */
  readonly header: string | undefined;
  /** @internal */
  readonly ownerRealm: string | undefined;
  readonly #options: ApiKeyRealmOptions<OwnedKeyInfo | ApiKeyInfo>;

  constructor(options: ApiKeyRealmOptions<OwnedKeyInfo | ApiKeyInfo>) {
    checkOptions(options, 'ApiKeyRealm');
    this.name = options.name ?? 'ApiKeyRealm';
    this.header = options.header;
    this.ownerRealm = options.ownerRealm;
    this.#options = options;
  }

  supports(token: AuthenticationToken): boolean {
    if (token instanceof KeyInHeader) return token.header === this.header?.toLowerCase();
    return token.kind === 'bearer' && isApiKey((token as BearerToken).token);
  }

  async getAuthenticationInfo({
    token: key,
    tenant,
  }: BearerToken): Promise<AuthenticationInfo<PrincipalInput> | null> {
    const found = KEY.test(key) ? await this.#options.find(hashKey(key)) : undefined;
    if (found === undefined || found === null) return null;
    checkFound(found);
    const { owner, limitTo, attributes, expiresAt, ...given } = found as Found;
    const maker = owner == null ? undefined : makerOf(owner);
    const tenants = [
      ...(maker ? [maker.principals.tenant] : []),
      ...(maker && given.tenant == null ? [] : [idText(given.tenant)]),
    ];
    if (tenants.some((each) => each !== tenant) || (maker && hasExpired(maker))) return null;
    const principal = (given.principal ?? maker?.principals.primary)!;
    const info = { principal, limitTo, attributes, expiresAt: expiresAt?.valueOf() };
    return { ...info, verified: true, ...(maker && { [MAKER]: maker }) };
  }
}

type Found = Partial<OwnedKeyInfo & ApiKeyInfo>;

function makerOf(owner: unknown): Login {
  const maker = typeof owner === 'string' ? readOwner(owner) : undefined;
  if (maker) return maker;
  throw new ConfigurationError(
    'The "find" of an ApiKeyRealm gave an "owner" that this release cannot read. Give the whole text that createApiKey(subject) gave, from a column that does not cut it short.',
  );
}

/** The realms that log users in. A key is not a user of its own, but acts for one of theirs. */
export function realmsOfUsers(realms: readonly NamedRealm[]): NamedRealm[] {
  return realms.filter(
    ({ realm }) => realm.getAuthenticationInfo !== undefined && !(realm instanceof ApiKeyRealm),
  );
}

export function keyRealmsOf(realms: readonly NamedRealm[]): ApiKeyRealm[] {
  return realms.flatMap(({ realm }) => (realm instanceof ApiKeyRealm ? realm : []));
}

/** A row given whole may say `revoked`, `scopes` or `expires_at`, and none of those would count. */
function checkFound(found: Found): void {
  const wrong = (what: string, fix: string): ConfigurationError =>
    new ConfigurationError(`The "find" of an ApiKeyRealm gave ${what}. Give ${fix}.`);
  const misfit = describeUnlessOnly(FIELDS, found);
  if (misfit !== undefined) throw wrong(misfit, `{ ${FIELDS.join(', ')} }, or nothing`);
  const { expiresAt, tenant } = found;
  if (expiresAt != null && typeof expiresAt !== 'number' && !types.isDate(expiresAt))
    throw wrong(`${describeValue(expiresAt)} as "expiresAt"`, 'a Date, or milliseconds since 1970');
  if (tenant != null && !idText(tenant))
    throw wrong(`${describeValue(tenant)} as "tenant"`, 'a non-empty string, or null');
}
