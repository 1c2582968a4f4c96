import { LRUCache } from 'lru-cache';
import { bytesOfText } from '../foundation/bytes-of-text.js';
import { CreationOrder } from './creation-order.js';
import type {
  SessionChanges,
  SessionStore,
  StoredPage,
  StoredPageQuery,
  StoredSession,
} from './session-store.js';

const MAX_BYTES = 128 * 1024 * 1024;
// Roughly what the objects and index entries around a session's texts take.
const SESSION_BYTES = 500;
const TAG_BYTES = 150;
const NO_SESSIONS: readonly unknown[] = ['token', 'known-client'];

/** The default store. When it is full, the session that has been idle the longest goes. */
export class MemorySessionStore implements SessionStore {
  /** Ids in the order of their creation. */
  private readonly byTag = new Map<string, Set<string>>();
  private readonly sessions = new LRUCache<string, StoredSession>({
    maxSize: MAX_BYTES,
    sizeCalculation: bytesOf,
    noDisposeOnSet: true,
    dispose: ({ id, tags }) => {
      for (const tag of tags) {
        const ids = this.byTag.get(tag);
        if (ids?.delete(id) && ids.size === 0) this.byTag.delete(tag);
      }
    },
  });
  private readonly order = new CreationOrder(this.sessions);

  create(session: StoredSession, limit: number): void {
    const others = this.list(session.tags[0]!);
    for (const { id } of others.slice(0, Math.max(0, others.length + 1 - limit))) this.delete(id);
    this.sessions.set(session.id, session);
    this.order.add(session.id);
    for (const tag of session.tags) {
      this.byTag.set(tag, (this.byTag.get(tag) ?? new Set<string>()).add(session.id));
    }
  }

  get(id: string): StoredSession | undefined {
    return this.unlessExpired(this.sessions.get(id));
  }

  update(id: string, changes: SessionChanges): boolean {
    const session = this.get(id);
    if (!session) return false;
    const fields = { ...session.fields };
    for (const [name, value] of Object.entries(changes.fields)) {
      if (value === null) delete fields[name];
      else fields[name] = value;
    }
    this.sessions.set(id, {
      ...session,
      fields,
      expiresAt: changes.expiresAt ?? session.expiresAt,
    });
    return true;
  }

  delete(id: string): void {
    this.sessions.delete(id);
  }

  list(tag: string): StoredSession[] {
    const ids = [...(this.byTag.get(tag) ?? [])];
    return ids.flatMap((id) => this.unlessExpired(this.sessions.peek(id)) ?? []);
  }

  deleteAll(tag: string): void {
    for (const id of [...(this.byTag.get(tag) ?? [])]) this.delete(id);
  }

  /** The newest come first. */
  listPage({ cursor, limit, tenant }: StoredPageQuery): StoredPage {
    const sessions: StoredSession[] = [];
    for (const { id, serial } of this.order.before(Number(cursor ?? Infinity))) {
      const session = this.unlessExpired(this.sessions.peek(id));
      if (!session || NO_SESSIONS.includes(session.fields.kind)) continue;
      if (tenant !== undefined && session.fields.tenant !== tenant) continue;
      if (sessions.length === limit) return { sessions, cursor: String(serial + 1) };
      sessions.push(session);
    }
    return { sessions };
  }

  private unlessExpired(session: StoredSession | undefined): StoredSession | undefined {
    if (!session || Date.now() < session.expiresAt) return session;
    this.delete(session.id);
    return undefined;
  }
}

function bytesOf({ tags, fields }: StoredSession): number {
  const texts = [...tags, ...Object.keys(fields), ...Object.values(fields)];
  const objects = SESSION_BYTES + TAG_BYTES * tags.length;
  return texts.reduce((bytes, text) => bytes + bytesOfText(text), objects);
}
