import { after, type MaybePromise } from '../foundation/maybe-promise.js';
import type { Login } from '../realms/login.js';
import {
  checkSize,
  hashSecret,
  isSecret,
  newSecret,
  readLogins,
  tags,
  tagsFor,
  versionFor,
  writeLogins,
} from './session-format.js';
import type { SessionStore, StoredSession } from './session-store.js';
import { OpenSession } from './session.js';
import type { SubjectLogin } from './subject-login.js';

export interface SessionSettings {
  readonly idleTimeout: number;
  readonly absoluteTimeout: number;
  readonly maxPerPrincipal: number;
}

/** What `sessionsOf` tells of a session. It holds nothing that would let anyone use it. */
export interface SessionSummary {
  tenant: string | undefined;
  isRemembered: boolean;
  createdAt: Date;
  lastAccessedAt: Date;
  expiresAt: Date;
}

export interface StartedSession {
  /** For the cookie. Only its hash is stored. */
  readonly secret: string;
  readonly login: SubjectLogin;
}

export class Sessions {
  /** A busy session is written this often at most, and not on every request. */
  private readonly touchInterval: number;
  /** A store in this process gives the same fields each time. What is read from them is frozen. */
  private readonly logins = new WeakMap<StoredSession['fields'], [Login, ...Login[]]>();

  constructor(
    private readonly store: SessionStore,
    private readonly settings: SessionSettings,
  ) {
    this.touchInterval = Math.min(1000, settings.idleTimeout / 100);
  }

  /** `series` ties the session to a remember-me token, so that they end together. */
  async start(
    login: Login,
    kind: 'authenticated' | 'remembered',
    series: string | undefined,
  ): Promise<StartedSession> {
    const secret = newSecret();
    const now = Date.now();
    const record: StoredSession = {
      id: hashSecret(secret),
      tags: tagsFor(kind, login, series),
      createdAt: now,
      expiresAt: this.expiryOf(login, now, now),
      fields: {
        version: versionFor(login),
        kind,
        logins: writeLogins([login]),
        seenAt: String(now),
        ...(series !== undefined && { series }),
      },
    };
    checkSize(record.fields);
    await this.store.create(record, this.settings.maxPerPrincipal);
    return { secret, login: this.open(record, [login]) };
  }

  /** Unless `isUse` is off, this also puts off the session's idle time-out. */
  resume(
    secret: string | undefined,
    tenant: string | undefined,
    isUse = true,
  ): MaybePromise<SubjectLogin | undefined> {
    if (!isSecret(secret)) return undefined;
    return after(this.store.get(hashSecret(secret)), (record) => {
      if (!record || record.fields.kind === 'token') return undefined;
      let logins = this.logins.get(record.fields);
      if (!logins) this.logins.set(record.fields, (logins = readLogins(record)));
      const now = Date.now();
      if (logins[0].principals.tenant !== tenant || !this.isLive(record, logins[0], now)) {
        return undefined;
      }
      if (!isUse || now - Number(record.fields.seenAt) < this.touchInterval)
        return this.open(record, logins);
      const touched = this.store.update(record.id, {
        expiresAt: this.expiryOf(logins[0], record.createdAt, now),
        fields: { seenAt: String(now) },
      });
      return after(touched, (exists) => (exists ? this.open(record, logins) : undefined));
    });
  }

  /** Ends it without reading its login, so that a damaged session can be replaced. */
  async end(secret: string | undefined): Promise<void> {
    const record = isSecret(secret) && (await this.store.get(hashSecret(secret)));
    if (record) await new OpenSession(this.store, record).end();
  }

  async of(principal: string): Promise<SessionSummary[]> {
    const records = await this.store.list(tags.principal(principal));
    return records
      .filter(({ fields }) => fields.kind !== 'token')
      .map((record) => ({ record, login: readLogins(record)[0] }))
      .filter(({ record, login }) => this.isLive(record, login, Date.now()))
      .sort((a, b) => a.record.createdAt - b.record.createdAt)
      .map(({ record, login }) => ({
        tenant: login.principals.tenant,
        isRemembered: record.fields.kind === 'remembered',
        createdAt: new Date(record.createdAt),
        lastAccessedAt: new Date(Number(record.fields.seenAt)),
        expiresAt: new Date(record.expiresAt),
      }));
  }

  /** Remember-me tokens included. */
  async endAllOf(principal: string): Promise<void> {
    await this.store.deleteAll(tags.principal(principal));
  }

  /** Grants that came with a login cannot be loaded again, so revoking them ends it. */
  async endThoseWithGrants(principal: string | undefined): Promise<void> {
    await this.store.deleteAll(tags.grants(principal));
  }

  private open(record: StoredSession, logins: readonly Login[]): SubjectLogin {
    const { principals, attributes, grants, expiresAt } = logins[logins.length - 1]!;
    return {
      principals,
      attributes,
      grants,
      expiresAt,
      previous: logins.slice(0, -1),
      isRemembered: record.fields.kind !== 'authenticated',
      session: new OpenSession(this.store, record),
    };
  }

  /** Worked out here, since a store need not drop what has expired, and time-outs may be shortened. */
  private isLive(record: StoredSession, login: Login, now: number): boolean {
    return now < this.expiryOf(login, record.createdAt, Number(record.fields.seenAt));
  }

  private expiryOf(login: Login, createdAt: number, seenAt: number): number {
    const { idleTimeout, absoluteTimeout } = this.settings;
    return Math.min(seenAt + idleTimeout, createdAt + absoluteTimeout, login.expiresAt ?? Infinity);
  }
}
