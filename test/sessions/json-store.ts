import type { SessionChanges, SessionStore, StoredSession } from 'nestjs-shiro';

/** A store as an app would write one. It keeps JSON text, and never drops what has expired. */
export class JsonStore implements SessionStore {
  readonly rows = new Map<string, string>();
  /** The name and arguments of every call. */
  readonly calls: [method: string, ...args: unknown[]][] = [];
  /** Runs before each call, to fail it or to do something first. */
  before: ((method: string) => unknown) | undefined;

  get records(): StoredSession[] {
    return [...this.rows.values()].map((row) => JSON.parse(row));
  }

  put(record: StoredSession) {
    this.rows.set(record.id, JSON.stringify(record));
  }

  /** Does something just before the next call of one method. */
  once(method: string, action: () => unknown) {
    this.before = (called) => {
      if (called !== method) return undefined;
      this.before = undefined;
      return action();
    };
  }

  async create(session: StoredSession, limit: number) {
    await this.enter('create', session, limit);
    this.put(session);
    for (const { id } of this.tagged(session.tags[0]).slice(0, -limit)) this.rows.delete(id);
  }

  async get(id: string) {
    await this.enter('get', id);
    return this.read(id);
  }

  async update(id: string, changes: SessionChanges) {
    await this.enter('update', id, changes);
    const record = this.read(id);
    if (!record) return false;
    const merged = Object.entries({ ...record.fields, ...changes.fields });
    const fields = Object.fromEntries(merged.filter(([, value]) => value !== null));
    this.put({ ...record, fields, expiresAt: changes.expiresAt ?? record.expiresAt });
    return true;
  }

  async delete(id: string) {
    await this.enter('delete', id);
    this.rows.delete(id);
  }

  async list(tag: string) {
    await this.enter('list', tag);
    return this.tagged(tag);
  }

  async deleteAll(tag: string) {
    await this.enter('deleteAll', tag);
    for (const { id } of this.tagged(tag)) this.rows.delete(id);
  }

  /** As on SQL: in the order of the ids, with the last one as the cursor. */
  async listPage({ cursor = '', limit }) {
    await this.enter('listPage', cursor, limit);
    const ids = [...this.rows.keys()]
      .filter((id) => id > cursor)
      .sort()
      .slice(0, limit);
    return { sessions: ids.map((id) => this.read(id)), cursor: (ids[limit - 1] ?? null) as any };
  }

  private read(id: string) {
    const row = this.rows.get(id);
    return row === undefined ? undefined : JSON.parse(row);
  }

  private tagged(tag: string) {
    return this.records.filter(({ tags }) => tags.includes(tag));
  }

  private async enter(method: string, ...args: unknown[]) {
    this.calls.push([method, ...args]);
    await this.before?.(method);
  }
}
