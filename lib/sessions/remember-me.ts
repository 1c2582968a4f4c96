import { createHmac } from 'node:crypto';
import { quote } from '../errors.js';
import type { Log } from '../foundation/reporter.js';
import type { Login } from '../identity/login.js';
import type { PrincipalPrefixes } from '../realms/principal-prefixes.js';
import {
  checkSize,
  hashSecret,
  isSecret,
  limitFor,
  loginFields,
  newSecret,
  readLogin,
  readReplaced,
  tags,
  tagsFor,
} from './session-format.js';
import type { SessionStore, StoredSession } from './session-store.js';

/** For the browser: a series that stays, and a token that is replaced each time it is used. */
export interface RememberCookie {
  readonly value: string;
  readonly expiresAt: number;
}

export interface Recalled {
  readonly login: Login;
  readonly series: string;
  /** The id that its session had until a `verify` just now, and that requests under way may still bring. */
  readonly movedFrom: string | undefined;
  /** Replaces the token. `false` if the series has ended meanwhile; `true` if it is replaced already. */
  rotate(): Promise<RememberCookie | boolean>;
}

/** How long a replaced token still counts, for requests that the browser had already sent. */
const GRACE = 60_000;
const MAX_REPLACED = 8;

export class RememberMe {
  constructor(
    private readonly store: SessionStore,
    private readonly maxAge: number,
    private readonly maxPerPrincipal: number,
    private readonly prefixes: PrincipalPrefixes,
    private readonly log: Log,
  ) {}

  async issue(login: Login): Promise<{ series: string; cookie: RememberCookie }> {
    const [secret, token] = [newSecret(), newSecret()];
    const id = hashSecret(secret);
    const createdAt = Date.now();
    const expiresAt = Math.min(createdAt + this.maxAge, login.expiresAt ?? Infinity);
    const fields = {
      ...loginFields(login),
      kind: 'token',
      token: hashSecret(token),
      replaced: '[]',
      rotationKey: newSecret(),
    };
    checkSize(fields);
    await this.store.create(
      { id, tags: tagsFor('token', login, id), createdAt, expiresAt, fields },
      limitFor(fields, this.maxPerPrincipal),
    );
    return { series: id, cookie: { value: `${secret}.${token}`, expiresAt } };
  }

  async recall(
    cookie: string | undefined,
    tenant: string | undefined,
  ): Promise<Recalled | undefined> {
    const [secret, token] = split(cookie) ?? [];
    if (!secret || !token) return undefined;
    const record = await this.store.get(hashSecret(secret));
    const now = Date.now();
    if (record?.fields.kind !== 'token' || now >= record.expiresAt) return undefined;
    const login = readLogin(record);
    if (login.principals.tenant !== tenant || !this.prefixes.isCurrent(login.principals))
      return undefined;

    const { id, fields, expiresAt } = record;
    const presented = hashSecret(token);
    const replaced = readReplaced(record).filter(([, at]) => now - at < GRACE);
    if (presented !== fields.token && !replaced.some(([tokenHash]) => tokenHash === presented)) {
      this.log.warn(
        `An old remember-me token of ${quote(login.principals.primary)} was used, so it may have been copied. That login is ended.`,
      );
      await this.store.deleteAll(tags.series(id));
      return undefined;
    }

    const rotate = async (): Promise<RememberCookie | boolean> => {
      // Derived, not drawn, so that parallel requests agree on the next token without a lock.
      const next = createHmac('sha256', fields.rotationKey!).update(token).digest('base64url');
      const changes =
        presented === fields.token
          ? {
              token: hashSecret(next),
              replaced: JSON.stringify([...replaced, [presented, now]].slice(-MAX_REPLACED)),
            }
          : undefined;
      if (!(await this.store.update(id, { fields: changes ?? {} }))) return false;
      const isLatest = changes !== undefined || hashSecret(next) === fields.token;
      return isLatest ? { value: `${secret}.${next}`, expiresAt } : true;
    };
    const movedFrom = now - Number(fields.movedAt) < GRACE ? fields.movedFrom : undefined;
    return { login, series: id, movedFrom, rotate };
  }

  /** For a session that is about to move to a new id. */
  async noteMoved({ id, fields: { series } }: StoredSession): Promise<void> {
    const fields = { movedFrom: id, movedAt: String(Date.now()) };
    if (series !== undefined) await this.store.update(series, { fields });
  }

  /** For a request that may start no session. It lasts only as long as its series does. */
  withoutSession({ login, series }: Recalled): Login {
    const remembered: Login = {
      ...login,
      reread: async () => {
        const record = await this.store.get(series);
        return record && Date.now() < record.expiresAt ? remembered : undefined;
      },
    };
    return remembered;
  }

  /** Ends the token and the sessions that it started. */
  async forget(cookie: string | undefined): Promise<void> {
    const [secret] = split(cookie) ?? [];
    if (secret) await this.store.deleteAll(tags.series(hashSecret(secret)));
  }
}

function split(cookie: string | undefined): string[] | undefined {
  const secrets = cookie?.split('.', 3);
  return secrets?.length === 2 && secrets.every(isSecret) ? secrets : undefined;
}
