import { isUnavailableError } from '../errors.js';
import type { Login, LoginSession } from '../identity/login.js';
import { checkSize, firstIdOf, loginFields, publicIdOf, tags } from './session-format.js';
import type { SessionChanges, SessionStore, StoredSession } from './session-store.js';

/** One request's view of a stored session. Each attribute is a field, so parallel writes all land. */
export class OpenSession implements LoginSession {
  readonly #store: SessionStore;
  #record: StoredSession;
  /** While writes are under way. It rejects only if the store has failed. */
  #lastWrite: Promise<unknown> | undefined;

  constructor(store: SessionStore, record: StoredSession) {
    this.#store = store;
    this.#record = record;
  }

  get id(): string {
    return publicIdOf(this.#record);
  }

  get recordId(): string {
    return this.#record.id;
  }

  get createdAt(): Date {
    return new Date(this.#record.createdAt);
  }

  field(name: string): string | undefined {
    return this.#record.fields[name];
  }

  getAttribute<T = unknown>(name: string): T | undefined {
    const json = this.#record.fields[`attribute:${name}`];
    return json === undefined ? undefined : (JSON.parse(json) as T);
  }

  async setAttribute(name: string, value: unknown): Promise<boolean> {
    return this.#write({ [`attribute:${name}`]: JSON.stringify(value) ?? null });
  }

  removeAttribute(name: string): Promise<boolean> {
    return this.#write({ [`attribute:${name}`]: null });
  }

  saveLogin(login: Login): Promise<boolean> {
    return this.#write(loginFields(login));
  }

  /** Ends its remember-me token too. */
  end(): Promise<void> {
    return endRecord(this.#store, this.#record);
  }

  /**
   * Writes take turns, so that each is measured with those before it. If the store fails, those that
   * are waiting fail too, or each would wait for a hanging store in its turn.
   */
  #write(changes: Changes): Promise<boolean> {
    const written = Promise.resolve(this.#lastWrite).then(() => this.#writeNow(changes));
    const last = (this.#lastWrite = written.catch((error: unknown) => {
      if (isUnavailableError(error)) throw error;
    }));
    const leave = (): void => {
      if (this.#lastWrite === last) this.#lastWrite = undefined;
    };
    last.catch(() => undefined);
    return written.finally(leave);
  }

  async #writeNow(changes: Changes): Promise<boolean> {
    const { id } = this.#record;
    // Read again, so that the size counts what other requests have added.
    const stored = await this.#store.get(id);
    if (!stored) return false;
    if (!Object.values(changes).includes(null)) checkSize(changed(stored, changes));
    if (!(await this.#store.update(id, { fields: changes }))) return false;
    this.#record = { ...this.#record, fields: changed(this.#record, changes) };
    return true;
  }
}

/**
 * The record that has this id, or that had it at first or until its latest `verify`.
 * For ending a session, and never for resuming one.
 */
export async function findRecord(
  store: SessionStore,
  id: string | undefined,
): Promise<StoredSession | undefined> {
  if (id === undefined) return undefined;
  return (
    (await store.get(id)) ??
    (await store.list(tags.moved(id)))[0] ??
    (await store.list(tags.former(id)))[0]
  );
}

/** Ends a session, its remember-me token, and the record that a `verify` may be moving it to just now. */
export async function endRecord(store: SessionStore, record: StoredSession): Promise<void> {
  const endSeries = async ({ fields: { series } }: StoredSession): Promise<void> => {
    if (series !== undefined) await store.deleteAll(tags.series(series));
  };
  const moved = tags.moved(firstIdOf(record));
  await endSeries(record);
  await store.delete(record.id);
  // A pending login, which has this kind, gets its remember-me token only as it moves.
  if (record.fields.kind === 'token')
    for (const each of await store.list(moved)) await endSeries(each);
  await store.deleteAll(moved);
}

type Changes = SessionChanges['fields'];

function changed({ fields }: StoredSession, changes: Changes): StoredSession['fields'] {
  const entries = Object.entries({ ...fields, ...changes });
  return Object.fromEntries(
    entries.filter((entry): entry is [string, string] => entry[1] !== null),
  );
}
