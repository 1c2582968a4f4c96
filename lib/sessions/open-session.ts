import type { Login } from '../identity/login.js';
import { checkSize, publicIdOf, tags, writeLogins } from './session-format.js';
import type { SessionStore, StoredSession } from './session-store.js';

/** The session of a user who has logged in. Guests have none. */
export interface Session {
  /** As in `sessionsOf`, and for `endSession`. Nobody can log in with it. */
  readonly id: string;
  readonly createdAt: Date;
  /** A copy of the value, as it was when this request began or last set it. */
  getAttribute<T = unknown>(name: string): T | undefined;
  /** Stores the value as JSON. Resolves to `false`, with nothing stored, if the session has ended. */
  setAttribute(name: string, value: unknown): Promise<boolean>;
  removeAttribute(name: string): Promise<boolean>;
}

/** One request's view of a stored session. Each attribute is a field, so parallel writes all land. */
export class OpenSession implements Session {
  readonly #store: SessionStore;
  #record: StoredSession;
  #lastWrite: Promise<unknown> = Promise.resolve();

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
    return this.#write(`attribute:${name}`, JSON.stringify(value));
  }

  removeAttribute(name: string): Promise<boolean> {
    return this.#write(`attribute:${name}`, undefined);
  }

  saveLogins(logins: readonly Login[]): Promise<boolean> {
    return this.#write('logins', writeLogins(logins));
  }

  /** Ends its remember-me token too. */
  async end(): Promise<void> {
    const { series } = this.#record.fields;
    if (series !== undefined) await this.#store.deleteAll(tags.series(series));
    await this.#store.delete(this.#record.id);
  }

  /** Writes take turns, so that each is measured with those before it. */
  #write(name: string, value: string | undefined): Promise<boolean> {
    const written = this.#lastWrite.then(() => this.#writeNow(name, value));
    this.#lastWrite = written.catch(() => undefined);
    return written;
  }

  async #writeNow(name: string, value: string | undefined): Promise<boolean> {
    const { id } = this.#record;
    // Read again, so that the size counts what other requests have added.
    const stored = await this.#store.get(id);
    if (!stored) return false;
    if (value !== undefined) checkSize({ ...stored.fields, [name]: value });
    if (!(await this.#store.update(id, { fields: { [name]: value ?? null } }))) return false;

    const fields = { ...this.#record.fields };
    if (value === undefined) delete fields[name];
    else fields[name] = value;
    this.#record = { ...this.#record, fields };
    return true;
  }
}
