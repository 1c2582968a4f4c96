import { hash, randomBytes } from 'node:crypto';
import { LimitExceededError, UnavailableError } from '../errors.js';
import { assumeAgain } from '../identity/derive-login.js';
import { fromLoginJson, toLoginJson, type LoginJson } from '../identity/login-json.js';
import { runAsLineOf, type Login } from '../identity/login.js';
import { readFactors } from './factor-fields.js';
import type { StoredSession } from './session-store.js';

// What a stored session looks like. Users' stores hold this, so a change needs a new version.

// A login is stored in the lowest format that holds all of it. So an older release still reads what
// it can, and refuses a login whose restriction it would overlook.
const PLAIN_FORMAT = '1';
/** Format 1 with `limits` in each login. */
const LIMITED_FORMAT = '2';
/** Format 2 with `parents` or a prefixed principal, and in which `limits` may be missing. */
const DERIVED_FORMAT = '3';
const FORMATS = [PLAIN_FORMAT, LIMITED_FORMAT, DERIVED_FORMAT];
const MAX_SESSION_BYTES = 64 * 1024;
/** Beside that, since a `limitTo` may have 10 000 entries. */
const MAX_LIMIT_BYTES = 1024 * 1024;
const MAX_LARGE_SESSIONS = 10;
/** For a list, a `logins` field that is longer than this is cut down to its user. */
export const MAX_LISTED_LOGINS = 1024;
/**
 * The start of the real login. A quote inside a JSON string is escaped, so it cannot end in one.
 * `SUMMARIZING` in `redis/session-scripts.ts` makes the same cut inside Redis, and the two must agree.
 */
const LISTED_USER = /^\[(.*?,"byRealm":.*?\])\}?,\{?"[a-zA-Z]+":/s;
const SECRET = /^[\w-]{43}$/;

const TOKEN_PREFIX = 'shiro_session_';
const MAX_ADDRESS = 64;
const MAX_USER_AGENT = 256;

const REMEMBERED = { provedBy: 'remember-me', provedAt: undefined, factors: undefined } as const;

/** The names of fields, and starts of tags, that a realm's `storedAs` could otherwise clash with. */
export const OWN_FIELDS = [
  ...['version', 'kind', 'logins', 'user', 'series', 'tenant', 'address', 'factors', 'pending'],
  ...['token', 'replaced', 'known'],
];

/** `'remembered'` is a session that a remember-me `'token'` started. */
export type RecordKind = 'authenticated' | 'remembered' | 'token' | 'pending';

/** False for a pending login, and for a kind that a later release has written. */
export function isSession({ fields: { kind } }: StoredSession): boolean {
  return kind === 'authenticated' || kind === 'remembered';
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
export function publicIdOf(record: StoredSession): string {
  const [id, { series }] = [firstIdOf(record), record.fields];
  return series === undefined ? id : `${id}.${series}`;
}

/** `verify` moves a session to a new id. It goes on being listed and ended by its first. */
export function firstIdOf({ id, tags: own }: StoredSession): string {
  const start = tags.moved('');
  // A store of the app's may leave them out, since nothing but `verify` needs them.
  return own?.find((tag) => tag.startsWith(start))?.slice(start.length) ?? id;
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
  /** A record's first tag. `maxPerPrincipal` counts those that share it. */
  counted: (kind: RecordKind, { principals }: Login): string => `${kind}:${principals.key}`,
  principal: (principal: string): string => `principal:${principal}`,
  /** Records that hold grants of their own: those of one principal, or all of them. */
  grants: (principal: string | undefined): string =>
    principal === undefined ? 'grants' : `grants:${principal}`,
  /** What has become of the session that first had this id. */
  moved: (firstId: string): string => `moved:${firstId}`,
  /** What has become of the session that had this id until its latest `verify`. */
  former: (id: string): string => `former:${id}`,
  /** A remember-me token, and the sessions that go with it. */
  series: (id: string): string => `series:${id}`,
};

export function tagsFor(kind: RecordKind, login: Login, series: string | undefined): string[] {
  const principals = login.principals.all();
  return [
    tags.counted(kind, login),
    ...principals.map(tags.principal),
    ...(login.grants ? [undefined, ...principals].map(tags.grants) : []),
    ...(series === undefined ? [] : [tags.series(series)]),
  ];
}

export function loginFields(login: Login): { version: string; logins: string } {
  const line = runAsLineOf(login);
  return { version: versionFor(line), logins: JSON.stringify(line.map(toLoginJson)) };
}

function versionFor(line: readonly Login[]): string {
  const isDerived = ({ parents, principals }: Login): boolean =>
    parents !== undefined || principals.byRealm.some((entry) => entry[2] !== undefined);
  if (line.some(isDerived)) return DERIVED_FORMAT;
  return line[0]!.principals.limits ? LIMITED_FORMAT : PLAIN_FORMAT;
}

/** With its `runAs`, if any, and without its session. */
export function readLogin(record: StoredSession): Login {
  const { kind, version } = record.fields;
  const proof =
    kind === 'authenticated'
      ? ({
          provedBy: 'login',
          provedAt: record.createdAt,
          factors: readFactors(record.fields),
        } as const)
      : REMEMBERED;
  return readField(record, 'logins', (stored) => {
    const line = stored as LoginJson[];
    if (version === LIMITED_FORMAT && !line.every(({ limits }) => limits))
      throw new Error('no limits');
    return line.map((json) => fromLoginJson(json, proof)).reduce(assumeAgain);
  });
}

/**
 * For a list, which shows only who logged in. In place of a long `logins`, a store may give `user`:
 * the start of the real login. What this gives lacks that login's restrictions, and must admit nobody.
 */
export function readListedLogin(record: StoredSession): Login {
  const { logins = '' } = record.fields;
  const start = logins.length > MAX_LISTED_LOGINS ? LISTED_USER.exec(logins)?.[1] : undefined;
  const { user = start && `${start}}` } = record.fields;
  if (user === undefined) return readLogin(record);
  return readField({ ...record, fields: { ...record.fields, user } }, 'user', (stored) => {
    const json = { ...(stored as LoginJson), expiresAt: record.expiresAt };
    return fromLoginJson(json, REMEMBERED);
  });
}

/** The hashes of a series' last tokens, each with the time at which it was replaced. */
export function readReplaced(record: StoredSession): [tokenHash: string, at: number][] {
  return readField(record, 'replaced', (stored) =>
    (stored as [string, number][]).map(([tokenHash, at]) => [tokenHash, at]),
  );
}

function readField<T>({ fields }: StoredSession, name: string, read: (stored: unknown) => T): T {
  try {
    if (!FORMATS.includes(fields.version!)) throw new Error('unknown version');
    return read(JSON.parse(fields[name]!, (_, value: unknown) => Object.freeze(value)));
  } catch {
    throw new UnavailableError(
      `A stored session is damaged, or is in none of the formats ${FORMATS.join(', ')}, which this release reads.`,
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

/** How many records its user may have. One user's large ones must not fill the store. */
export function limitFor(fields: StoredSession['fields'], maxPerPrincipal: number): number {
  const isLarge = sizeOf(fields) > MAX_SESSION_BYTES;
  return isLarge ? Math.min(maxPerPrincipal, MAX_LARGE_SESSIONS) : maxPerPrincipal;
}

export function checkSize(fields: StoredSession['fields']): void {
  const bytes = sizeOf(fields);
  if (bytes <= MAX_SESSION_BYTES) return;
  const ofLimits = (JSON.parse(fields.logins!) as LoginJson[]).reduce(
    (sum, { limits }) => sum + (limits ? Buffer.byteLength(JSON.stringify(limits)) : 0),
    0,
  );
  if (ofLimits > MAX_LIMIT_BYTES) {
    throw new LimitExceededError(
      'A session holds at most 1 MiB of "limitTo", which counts once more for each runAs. Shorten it with wildcards or lists, as in "doc:read:1,2,3".',
    );
  }
  if (bytes - ofLimits > MAX_SESSION_BYTES) {
    throw new LimitExceededError(
      'A session holds at most 64 KiB, attributes and grants of its login included. Keep large data elsewhere, and its id in the session.',
    );
  }
}
