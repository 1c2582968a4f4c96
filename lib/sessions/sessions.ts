import { isUnavailableError } from '../errors.js';
import { after, attempt, type MaybePromise } from '../foundation/maybe-promise.js';
import {
  runAsLineOf,
  type Login,
  type LoginSession,
  type PendingLogin,
  type ProvedLogin,
} from '../identity/login.js';
import type { PrincipalPrefixes } from '../realms/principal-prefixes.js';
import {
  factorFields,
  pendingFields,
  readPending,
  wholeFields,
  type Pending,
} from './factor-fields.js';
import {
  checkSize,
  clientFields,
  hashSecret,
  isSession,
  limitFor,
  loginFields,
  readListedLogin,
  readLogin,
  tags,
  tagsFor,
  type Client,
} from './session-format.js';
import type { SessionStore, StoredSession } from './session-store.js';
import { endRecord, findRecord, OpenSession } from './open-session.js';

export interface SessionSettings {
  readonly idleTimeout: number;
  readonly absoluteTimeout: number;
  readonly maxPerPrincipal: number;
}

/** What a filter keeps with the session that it starts. Unlike an attribute, the app cannot change it. */
export interface SessionExtras {
  readonly tags: readonly string[];
  readonly fields: Readonly<Record<string, string>>;
}

export interface NewSession {
  readonly kind: 'authenticated' | 'remembered';
  /** Ties the session to a remember-me token, so that they end together. */
  readonly series?: string | undefined;
  readonly client: Client;
  readonly extras?: SessionExtras | undefined;
  /** For a pending login, which gets its remember-me token only once it is whole. */
  readonly rememberMe?: boolean;
}

export interface StartedSession {
  /** Unset while it is `pending`. */
  readonly login: Login | undefined;
  readonly pending: PendingLogin | undefined;
  /** Unless it is used before then. */
  readonly expiresAt: number;
}

/** How many sessions are ended at a time. */
const BATCH = 100;
/** How long a login may wait for its factor. */
const PENDING_FOR = 5 * 60_000;

export class Sessions {
  /** A busy session is written this often at most, and not on every request. */
  private readonly touchInterval: number;
  /** A store in this process gives the same fields each time. What is read from them is frozen. */
  private readonly logins = new WeakMap<StoredSession['fields'], Login>();

  constructor(
    private readonly store: SessionStore,
    private readonly settings: SessionSettings,
    private readonly prefixes: PrincipalPrefixes,
  ) {
    this.touchInterval = Math.min(1000, settings.idleTimeout / 100);
  }

  /** `secret` is what the cookie or token will hold. Only its hash is stored. */
  async start(
    secret: string,
    { login, needs }: ProvedLogin,
    { kind, series, client, extras, rememberMe = false }: NewSession,
  ): Promise<StartedSession> {
    const { tenant } = login.principals;
    const isPending = needs.length > 0;
    const record = {
      id: hashSecret(secret),
      tags: [...tagsFor(isPending ? 'pending' : kind, login, series), ...(extras?.tags ?? [])],
      createdAt: Date.now(),
      fields: {
        ...extras?.fields,
        ...loginFields(login),
        ...(kind === 'authenticated' && factorFields(login.factors)),
        ...(isPending ? pendingFields({ needs, rememberMe }) : { kind }),
        ...(series !== undefined && { series }),
        ...(tenant !== undefined && { tenant }),
        ...clientFields(client),
      },
    };
    checkSize(record.fields);
    return this.create(record, login);
  }

  /** Stores a record of `login`. `replaced` of the user's others are about to go, and need no room. */
  async create(
    given: Omit<StoredSession, 'expiresAt'>,
    login: Login,
    replaced = 0,
  ): Promise<StartedSession> {
    const { id, createdAt } = given;
    const now = Date.now();
    const pending = readPending(given.fields);
    const expiresAt = Math.min(
      this.expiryOf(login, createdAt, now),
      pending ? createdAt + PENDING_FOR : Infinity,
    );
    // No spread: one that adds a field gives each record a hidden class of its own in V8, which
    // would take half as much memory again in the default store.
    const fields = Object.assign({}, given.fields, { seenAt: String(now) });
    const record = { id, tags: given.tags, createdAt, expiresAt, fields };
    const limit = limitFor(record.fields, this.settings.maxPerPrincipal);
    await this.store.create(record, limit + replaced);
    return {
      login: pending ? undefined : inSession(login, new OpenSession(this.store, record)),
      pending: pending && { recordId: id, principals: login.principals, needs: pending.needs },
      expiresAt,
    };
  }

  /**
   * Unless `isUse` is off, this also puts off the session's idle time-out. A pending login is a guest's,
   * and is only noted on `request`.
   */
  resume(
    id: string | undefined,
    tenant: string | undefined,
    isUse = true,
    request?: { pending: PendingLogin | undefined },
  ): MaybePromise<Login | undefined> {
    if (id === undefined) return undefined;
    return after(this.store.get(id), (record) => {
      const pending = record && request && this.livePendingOf(record);
      if (pending && pending.login.principals.tenant === tenant)
        request.pending = {
          recordId: id,
          principals: pending.login.principals,
          needs: pending.needs,
        };
      const login = record && (this.logins.get(record.fields) ?? this.readAndKeep(record));
      const now = Date.now();
      if (!login || login.principals.tenant !== tenant || !this.isLive(record, login, now))
        return undefined;
      const opened = inSession(login, new OpenSession(this.store, record));
      if (!isUse || now - Number(record.fields.seenAt) < this.touchInterval) return opened;
      const touched = this.store.update(record.id, {
        expiresAt: this.expiryOf(login, record.createdAt, now),
        fields: { seenAt: String(now) },
      });
      return after(touched, (exists) => (exists ? opened : undefined));
    });
  }

  /** Gives its login for the event, if it was live. A damaged session ends too, so that it can be replaced. */
  async end(id: string | undefined): Promise<Login | undefined> {
    const record = await findRecord(this.store, id);
    if (!record) return undefined;
    await endRecord(this.store, record);
    return this.loginIfReadable(record, 'event');
  }

  /** The login of a record, if that is a session and has not timed out. A list needs only its user. */
  liveLoginOf(record: StoredSession, purpose: 'list' | 'event'): Login | undefined {
    const login = this.read(record, purpose === 'list' ? readListedLogin : readLogin);
    return login && this.isLive(record, login, Date.now()) ? login : undefined;
  }

  /** A damaged record lets nobody in, and must stop neither a logout nor a list of the others. */
  loginIfReadable(record: StoredSession, purpose: 'list' | 'event'): Login | undefined {
    try {
      return this.liveLoginOf(record, purpose);
    } catch (error) {
      if (isUnavailableError(error)) return undefined;
      throw error;
    }
  }

  /** Set if the record is a login that still waits for a factor. Its `login` must admit nobody. */
  livePendingOf(record: StoredSession): (Pending & { readonly login: Login }) | undefined {
    const pending = readPending(record.fields);
    if (!pending || Date.now() >= record.createdAt + PENDING_FOR) return undefined;
    const login = this.liveLoginOf({ ...record, fields: wholeFields(record.fields) }, 'event');
    return login && { ...pending, login };
  }

  /** Remember-me tokens included. */
  async endAllOf(principal: string): Promise<void> {
    await this.store.deleteAll(tags.principal(principal));
  }

  /** Grants that came with a login cannot be loaded again, so revoking them ends it. */
  async endThoseWithGrants(principal: string | undefined): Promise<void> {
    await this.store.deleteAll(tags.grants(principal));
  }

  /** The same for one tenant, and for the logins that have none. No tag names a session's tenant. */
  async endThoseWithGrantsIn(tenant: string): Promise<void> {
    const { store } = this;
    const tag = tags.grants(undefined);
    const records = await (store.listSummaries?.(tag) ?? store.list(tag));
    const due = records.filter((record) => (tenantIfReadable(record) ?? tenant) === tenant);
    const end = async (record: StoredSession): Promise<void> => {
      // By its series, a remember-me token ends together with any session that it has just started.
      if (record.fields.kind === 'token') await store.deleteAll(tags.series(record.id));
      await endRecord(store, record);
    };
    for (let start = 0; start < due.length; start += BATCH)
      await Promise.all(due.slice(start, start + BATCH).map(end));
  }

  private readAndKeep(record: StoredSession): Login | undefined {
    const login = this.read(record, readLogin);
    if (login) this.logins.set(record.fields, login);
    return login;
  }

  private read(record: StoredSession, reader: typeof readLogin): Login | undefined {
    if (!isSession(record)) return undefined;
    const login = reader(record);
    // Its tags have the old spelling, so `logoutEverywhere` could not end it by the new one.
    if (!runAsLineOf(login).every(({ principals }) => this.prefixes.isCurrent(principals)))
      return undefined;
    return login;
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

function tenantIfReadable(record: StoredSession): string | undefined {
  return attempt(
    () => readListedLogin(record).principals.tenant,
    () => undefined,
  ) as string | undefined;
}

/** A session that a key has started is read from the store from then on, and not by the key. */
function inSession(login: Login, session: LoginSession): Login {
  // This runs for each request. A spread that adds fields would give each copy a hidden class of
  // its own in V8, which slows all code that reads it. A new field does not compile until it is here.
  return {
    principals: login.principals,
    provedBy: login.provedBy,
    provedAt: login.provedAt,
    factors: login.factors,
    attributes: login.attributes,
    grants: login.grants,
    expiresAt: login.expiresAt,
    parents: login.parents,
    previous: login.previous && inSession(login.previous, session),
    joined: login.joined,
    session,
    reread: undefined,
  } satisfies Record<keyof Login, unknown>;
}
