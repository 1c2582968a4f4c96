import { hash, randomBytes } from 'node:crypto';
import { LimitExceededError, UnavailableError } from '../errors.js';
import { NO_ATTRIBUTES, type Login } from '../identity/login.js';
import { Principals, type LoginLimit, type RealmPrincipal } from '../identity/principals.js';
import type { StoredSession } from './session-store.js';

// What a stored session looks like. Users' stores hold this, so a change needs a new version.

const PLAIN_FORMAT = '1';
/** Format 1 with `limits` in each login. A release that would overlook them refuses this number. */
const LIMITED_FORMAT = '2';
const MAX_SESSION_BYTES = 64 * 1024;
const SECRET = /^[\w-]{43}$/;

const TOKEN_PREFIX = 'shiro_session_';
const MAX_ADDRESS = 64;
const MAX_USER_AGENT = 256;

/** `'remembered'` is a session that a remember-me `'token'` started. */
export type RecordKind = 'authenticated' | 'remembered' | 'token';

export function versionFor({ principals }: Login): string {
  return principals.limits ? LIMITED_FORMAT : PLAIN_FORMAT;
}

/** 256 random bits. */
export function newSecret(): string {
  return randomBytes(32).toString('base64url');
}

export function isSecret(text: string | undefined): text is string {
  return text !== undefined && SECRET.test(text);
}

export function hashSecret(secret: string): string {
  return hash('sha256', secret, 'base64url');
}

export function newSessionToken(): string {
  return TOKEN_PREFIX + newSecret();
}

/** Whether it is meant as one. It may still be garbled. */
export function isSessionToken(text: string): boolean {
  return text.startsWith(TOKEN_PREFIX);
}

export function idOfCookie(value: string | undefined): string | undefined {
  return isSecret(value) ? hashSecret(value) : undefined;
}

/** The prefix is hashed too, so no token leads to a cookie's session, and no cookie to a token's. */
export function idOfToken(token: string): string | undefined {
  return isSessionToken(token) ? hashSecret(token) : undefined;
}

/**
 * The `id` that an app sees. It names the remember-me series too, so that it can still end that
 * when the session has timed out since it was listed.
 */
export function publicIdOf({ id, fields }: StoredSession): string {
  return fields.series === undefined ? id : `${id}.${fields.series}`;
}

export function readPublicId(text: string): { id: string; series: string | undefined } | undefined {
  const [id, series, more] = text.split('.', 3);
  const isWellFormed =
    isSecret(id) && (series === undefined || isSecret(series)) && more === undefined;
  return isWellFormed ? { id, series } : undefined;
}

/** Where a login came from, as the client tells it. */
export interface Client {
  readonly address: string;
  readonly headers: { readonly 'user-agent'?: string | undefined };
}

export function clientFields({ address, headers }: Client): Record<string, string> {
  const userAgent = headers['user-agent'];
  return {
    ...(address && { address: toLine(address, MAX_ADDRESS) }),
    ...(userAgent && { userAgent: toLine(userAgent, MAX_USER_AGENT) }),
  };
}

/** With nothing that steers a terminal. It is copied, since a slice keeps all of its text alive. */
function toLine(text: string, maxLength: number): string {
  return Buffer.from(text.slice(0, maxLength).replace(/[\p{Cc}\p{Cf}]/gu, ' ')).toString();
}

export const tags = {
  principal: (principal: string): string => `principal:${principal}`,
  /** Records that hold grants of their own: those of one principal, or all of them. */
  grants: (principal: string | undefined): string =>
    principal === undefined ? 'grants' : `grants:${principal}`,
  /** A remember-me token, and the sessions that go with it. */
  series: (id: string): string => `series:${id}`,
};

export function tagsFor(kind: RecordKind, login: Login, series: string | undefined): string[] {
  const principals = login.principals.all();
  return [
    // The first tag is the one that `maxPerPrincipal` counts.
    `${kind}:${login.principals.key}`,
    ...principals.map(tags.principal),
    ...(login.grants ? [undefined, ...principals].map(tags.grants) : []),
    ...(series === undefined ? [] : [tags.series(series)]),
  ];
}

interface LoginJson {
  primary: string;
  tenant?: string;
  byRealm: readonly RealmPrincipal[];
  attributes?: Login['attributes'];
  grants?: Login['grants'];
  expiresAt?: number;
  limits?: readonly LoginLimit[];
}

export function writeLogins(logins: readonly Login[]): string {
  return JSON.stringify(
    logins.map(({ principals, attributes, grants, expiresAt }): LoginJson => {
      const { primary, tenant, byRealm, limits } = principals;
      const kept = Object.keys(attributes).length > 0 ? attributes : undefined;
      return { primary, tenant, byRealm, attributes: kept, grants, expiresAt, limits };
    }),
  );
}

/** The real login comes first, then each one assumed through `runAs`. */
export function readLogins(record: StoredSession): [Login, ...Login[]] {
  return readField(record, 'logins', (stored) => {
    const logins = (stored as LoginJson[]).map((json) => ({
      principals: new Principals(json.primary, json.tenant, json.byRealm, limitsOf(json, record)),
      attributes: json.attributes ?? NO_ATTRIBUTES,
      grants: json.grants,
      expiresAt: json.expiresAt,
    }));
    if (logins.length === 0) throw new Error('no login');
    return logins as [Login, ...Login[]];
  });
}

function limitsOf({ limits }: LoginJson, { fields }: StoredSession): LoginJson['limits'] {
  if (fields.version === PLAIN_FORMAT && limits === undefined) return undefined;
  const isList = (list: unknown): boolean =>
    Array.isArray(list) && list.every((each) => typeof each === 'string');
  if (
    limits?.length &&
    limits.every(({ roles, permissions }) => isList(roles) && isList(permissions))
  )
    return limits;
  throw new Error('unreadable limits');
}

/** The hashes of a series' last tokens, each with the time at which it was replaced. */
export function readReplaced(record: StoredSession): [tokenHash: string, at: number][] {
  return readField(record, 'replaced', (stored) =>
    (stored as [string, number][]).map(([tokenHash, at]) => [tokenHash, at]),
  );
}

function readField<T>({ fields }: StoredSession, name: string, read: (stored: unknown) => T): T {
  try {
    if (fields.version !== PLAIN_FORMAT && fields.version !== LIMITED_FORMAT)
      throw new Error('unknown version');
    return read(JSON.parse(fields[name]!, (_, value: unknown) => Object.freeze(value)));
  } catch {
    throw new UnavailableError(
      `A stored session is damaged, or is in neither format ${PLAIN_FORMAT} nor ${LIMITED_FORMAT}, which this release reads.`,
    );
  }
}

function sizeOf(fields: StoredSession['fields']): number {
  let bytes = 0;
  for (const [name, value] of Object.entries(fields)) {
    bytes += Buffer.byteLength(name) + Buffer.byteLength(value);
  }
  return bytes;
}

export function checkSize(fields: StoredSession['fields']): void {
  if (sizeOf(fields) > MAX_SESSION_BYTES) {
    throw new LimitExceededError(
      'A session holds at most 64 KiB, attributes and grants of its login included. Keep large data elsewhere, and its id in the session.',
    );
  }
}
