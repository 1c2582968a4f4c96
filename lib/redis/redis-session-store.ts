import { UnavailableError } from '../errors.js';
import type {
  SessionChanges,
  SessionStore,
  StoredPage,
  StoredPageQuery,
  StoredSession,
} from '../sessions/session-store.js';
import type { Script } from './connection.js';
import type { Keys } from './keys.js';
import type { Link } from './link.js';
import { SessionIndex, type FoundRecords } from './session-index.js';
import {
  CREATE,
  DELETE,
  DELETE_ALL,
  GET,
  LIST,
  LIST_SUMMARIES,
  UPDATE,
} from './session-scripts.js';

/** Keeps the names of a record's content apart from those of the store's own fields. */
const CONTENT = 'f:';

/** A hash for each record and a sorted set for each tag. Nothing is cached in process. */
export class RedisSessionStore implements SessionStore {
  private readonly prefixes: readonly string[];
  private readonly index: SessionIndex;

  constructor(
    private readonly link: Link,
    private readonly keys: Keys,
  ) {
    this.prefixes = [keys.session, keys.tag];
    this.index = new SessionIndex(link, keys);
  }

  async create(session: StoredSession, limit: number): Promise<void> {
    const { id, tags, createdAt, expiresAt, fields } = session;
    await this.write(CREATE, [
      id,
      lifetimeUntil(expiresAt),
      String(limit),
      ...['tags', tags.map(escapeTag).join('\n')],
      ...['createdAt', String(createdAt), 'expiresAt', String(expiresAt)],
      ...Object.entries(fields).flatMap(([name, value]) => [CONTENT + name, value]),
    ]);
  }

  async get(id: string): Promise<StoredSession | undefined> {
    const hash = (await this.run(GET, id)) as string[] | null;
    return hash ? readRecord(id, hash) : undefined;
  }

  async update(id: string, { expiresAt, fields }: SessionChanges): Promise<boolean> {
    const removed: string[] = [];
    const written = expiresAt === undefined ? [] : ['expiresAt', String(expiresAt)];
    for (const [name, value] of Object.entries(fields)) {
      if (value === null) removed.push(CONTENT + name);
      else written.push(CONTENT + name, value);
    }
    const lifetime = expiresAt === undefined ? '' : lifetimeUntil(expiresAt);
    const args = [id, lifetime, String(removed.length), ...removed, ...written];
    return (await this.write(UPDATE, args)) === 1;
  }

  async delete(id: string): Promise<void> {
    await this.run(DELETE, id);
  }

  list(tag: string): Promise<StoredSession[]> {
    return this.find(LIST, tag);
  }

  listSummaries(tag: string): Promise<StoredSession[]> {
    return this.find(LIST_SUMMARIES, tag);
  }

  async deleteAll(tag: string): Promise<void> {
    await this.run(DELETE_ALL, escapeTag(tag));
  }

  async listPage(query: StoredPageQuery): Promise<StoredPage> {
    const [found, cursor] = await this.index.page(query);
    return { sessions: found.flatMap(([id, hash]) => readIfWhole(id, hash)), cursor };
  }

  private run(script: Script, argument: string): Promise<unknown> {
    return this.link.use((connection) => connection.run(script, [], [...this.prefixes, argument]));
  }

  private async find(script: Script, tag: string): Promise<StoredSession[]> {
    const found = (await this.run(script, escapeTag(tag))) as FoundRecords;
    return found.map(([id, hash]) => readRecord(id, hash));
  }

  private write(script: Script, args: readonly string[]): Promise<unknown> {
    return this.link.use((connection) =>
      connection.write(script, [this.keys.index], (deadline) => [
        ...this.prefixes,
        deadline,
        ...args,
      ]),
    );
  }
}

/** A span and not a time, so that the server's clock need not agree with this one. */
function lifetimeUntil(expiresAt: number): string {
  return String(Math.max(1, Math.ceil(expiresAt - Date.now())));
}

/** As inside a JSON string, which has no line breaks and survives UTF-8 whatever it holds. */
function escapeTag(tag: string): string {
  return JSON.stringify(tag).slice(1, -1);
}

/** A damaged record lets nobody in, and must not keep the others from a list. */
function readIfWhole(id: string, hash: readonly string[]): StoredSession[] {
  try {
    return [readRecord(id, hash)];
  } catch {
    return [];
  }
}

function readRecord(id: string, hash: readonly string[]): StoredSession {
  const own = new Map<string, string>();
  const content: [string, string][] = [];
  for (let i = 0; i < hash.length; i += 2) {
    const [name, value] = [hash[i]!, hash[i + 1]!];
    if (name.startsWith(CONTENT)) content.push([name.slice(CONTENT.length), value]);
    else own.set(name, value);
  }
  const [createdAt, expiresAt] = [Number(own.get('createdAt')), Number(own.get('expiresAt'))];
  if (Number.isNaN(createdAt + expiresAt)) {
    throw new UnavailableError('A session in Redis is damaged.');
  }
  const tags = JSON.parse(`["${own.get('tags')!.replaceAll('\n', '","')}"]`) as string[];
  return { id, tags, createdAt, expiresAt, fields: Object.fromEntries(content) };
}
