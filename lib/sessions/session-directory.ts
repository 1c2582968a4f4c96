import { ConfigurationError } from '../errors.js';
import { realLoginOf, type Login } from '../identity/login.js';
import type { Principals } from '../identity/principals.js';
import { hashSecret, publicIdOf, readLogin, readPublicId, tags } from './session-format.js';
import type { SessionStore, StoredSession } from './session-store.js';
import { endRecord, findRecord } from './open-session.js';
import type { Sessions } from './sessions.js';

/** What a list tells of a session. It holds nothing that would let anyone use it. */
export interface SessionSummary {
  /** For `endSession`. */
  id: string;
  /** Who logged in, also under `runAs`. */
  principal: string;
  tenant: string | undefined;
  isRemembered: boolean;
  /** At the start of the session. Like `userAgent`, it may be any text that the client chose. */
  address: string | undefined;
  userAgent: string | undefined;
  createdAt: Date;
  lastAccessedAt: Date;
  expiresAt: Date;
}

export interface SessionQuery {
  /** From the page before. One that is garbled is a `BadRequestException`. */
  cursor?: string | undefined;
  /** Default: 100. At most 1 000. */
  limit?: number | undefined;
  /** Default: every tenant. */
  tenant?: string | undefined;
}

export interface SessionPage {
  sessions: SessionSummary[];
  /** For the next page. The last has none. */
  cursor?: string;
}

/** Keeps a call to one tenant's sessions, or with `undefined` to those that have no tenant. */
export interface InTenant {
  tenant: string | undefined;
}

export const MAX_PAGE = 1000;
/** How often one page goes back to the store for more, in place of what had ended. */
const MAX_READS = 20;
const CHECK_LENGTH = 8;

/** Lists sessions, and ends one by the id that a list gave. */
export class SessionDirectory {
  constructor(
    private readonly store: SessionStore,
    private readonly sessions: Sessions,
  ) {}

  /** Those whose real user has this principal, and of them the ones that `counts`. */
  async of(principal: string, counts: (user: Principals) => boolean): Promise<SessionSummary[]> {
    const tag = tags.principal(principal);
    const records = await (this.store.listSummaries?.(tag) ?? this.store.list(tag));
    return records
      .toSorted((a, b) => a.createdAt - b.createdAt)
      .flatMap((record) => {
        const login = this.sessions.liveLoginOf(record, 'list');
        return login && counts(realLoginOf(login).principals) ? summarize(record, login) : [];
      });
  }

  /** `from` is what `readCursor` gave. */
  async page(
    from: string | undefined,
    limit: number,
    tenant: string | undefined,
  ): Promise<SessionPage> {
    if (!this.store.listPage) {
      throw new ConfigurationError(
        'listSessions needs one more method of "session.store". Add listPage({ cursor, limit, tenant }), which gives { sessions, cursor }.',
      );
    }
    const sessions: SessionSummary[] = [];
    let cursor = from;
    for (let reads = 0; reads < MAX_READS && sessions.length < limit; reads++) {
      const page = await this.store.listPage({ cursor, limit: limit - sessions.length, tenant });
      for (const record of page.sessions) {
        const login = this.sessions.loginIfReadable(record, 'list');
        if (login && (tenant === undefined || login.principals.tenant === tenant))
          sessions.push(summarize(record, login));
      }
      // A store on SQL may well give null.
      cursor = page.cursor ?? undefined;
      if (cursor === undefined) return { sessions };
    }
    return { sessions, cursor: writeCursor(String(cursor), tenant) };
  }

  /** Gives its login, if it was live. */
  async end(publicId: string, within?: InTenant): Promise<Login | undefined> {
    const { id, series } = readPublicId(publicId) ?? {};
    const session = await findRecord(this.store, id);
    const record = session ?? (series === undefined ? undefined : await this.store.get(series));
    if (!record) return undefined;
    if (within && readLogin(record).principals.tenant !== within.tenant) return undefined;
    if (!session) return void (await this.store.deleteAll(tags.series(record.id)));
    await endRecord(this.store, session);
    return this.sessions.loginIfReadable(session, 'event');
  }
}

function summarize(record: StoredSession, login: Login): SessionSummary {
  const { fields } = record;
  const { primary, tenant } = realLoginOf(login).principals;
  return {
    id: publicIdOf(record),
    principal: primary,
    tenant,
    isRemembered: fields.kind === 'remembered',
    address: fields.address,
    userAgent: fields.userAgent,
    createdAt: new Date(record.createdAt),
    lastAccessedAt: new Date(Number(fields.seenAt)),
    expiresAt: new Date(record.expiresAt),
  };
}

/** Fit for a URL. The check tells a garbled one from an outage of the store; it is no signature. */
function writeCursor(ofStore: string, tenant: string | undefined): string {
  const check = hashSecret(JSON.stringify([ofStore, tenant])).slice(0, CHECK_LENGTH);
  return check + Buffer.from(ofStore).toString('base64url');
}

/** The store's own cursor. `undefined` unless a page of this tenant gave `cursor`. */
export function readCursor(cursor: unknown, tenant: string | undefined): string | undefined {
  if (typeof cursor !== 'string') return undefined;
  const ofStore = Buffer.from(cursor.slice(CHECK_LENGTH), 'base64url').toString();
  return writeCursor(ofStore, tenant) === cursor ? ofStore : undefined;
}
